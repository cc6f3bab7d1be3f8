import { PosthornError } from '../../../core/plugin-entry.js';
import type { FollowRecord } from '../records.js';
import type { Services } from '../services.js';
import { mailSource } from './mail.js';
import { pollSource } from './poll.js';
import { type Source, takes } from './source.js';
import { streamSource } from './stream.js';

/** Chooses the cheapest way in which a provider's `watch` can be followed. It makes no request. */
export function openSource(
  services: Services,
  account: string,
  { provider, folder, mailbox }: Pick<FollowRecord, 'provider' | 'folder' | 'mailbox'>,
  signal: AbortSignal,
): Source {
  const watch = services.providers.installed.get(provider)?.operations.watch;
  if (!watch || !('stream' in watch) || !takes(watch, 'cursor')) {
    throw new PosthornError('unsupported', `"${account}" cannot be followed: ${provider} has no watch that resumes`, {
      hint: 'The provider must be installed, with a stream named watch that takes a cursor.',
    });
  }
  if (folder !== undefined && !takes(watch, 'folder')) {
    throw new PosthornError('unsupported', `${provider} has no folders to follow`, { hint: 'Leave out folder.' });
  }
  const target = { services, account, watch, folder, options: { mailbox, signal } };
  if (watch.contract === 'mail') return mailSource(target);
  return watch.poll ? pollSource(target, watch.poll.bind(watch)) : streamSource(target);
}
