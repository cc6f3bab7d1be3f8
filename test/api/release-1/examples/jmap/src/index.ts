import { type AccountDraft, defineProvider, type MailOperations, mailOperations, type Provider } from 'posthorn';
import { get, list } from './reading.js';
import { confirm, discard, prepare, send } from './sending.js';
import { settings } from './session.js';

function originsOf(account: AccountDraft): string[] {
  const { url, origins = [] } = settings.parse(account.settings);
  return [url, ...origins].map((address) => new URL(address).origin);
}

/** Sends and reads mail at any JMAP server (RFC 8620, RFC 8621), with an API token or a password. */
export function jmap(): Provider<'jmap', MailOperations, typeof settings> {
  return defineProvider({
    id: 'jmap',
    apiVersion: 1,
    settings,
    operations: mailOperations({ send, prepare, confirm, discard, list, get }),
    origins: originsOf,
    // The least that RFC 8620 §2 suggests for maxConcurrentRequests.
    pacing: () => ({ concurrency: 4 }),
  });
}
