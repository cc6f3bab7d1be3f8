import { defineProvider, PosthornError, type Provider, parseOrThrow } from '../../core/plugin-entry.js';
import { underlyingClient } from './api/client.js';
import { explain } from './api/errors.js';
import { KnownLimits } from './api/limits.js';
import { dms } from './dm/read.js';
import { sendDm } from './dm/send.js';
import { optionsSchema, presetsAt, settingsSchema, type TwitterOptions } from './options.js';
import { home, mentions, search, timeline } from './read/lists.js';
import { get, lookup, me, user, users } from './read/lookups.js';
import { identifyUser, readMe } from './read/users.js';
import { watch } from './read/watch.js';
import { stream } from './stream/connection.js';
import { addRules, deleteRules, rules } from './stream/rules.js';
import type { TwitterClient, TwitterExtras } from './twitter-client.js';
import { deletePost, edit, post, postThread } from './write/operations.js';
import { repost, undoRepost } from './write/reposts.js';

export type { RateLimit } from './api/limits.js';
export type { TwitterOptions } from './options.js';
export type { Post } from './read/posts.js';
export type { User } from './read/users.js';
export { weightedLength } from './text/length.js';
export { splitText } from './text/split.js';
export type { TwitterClient, TwitterExtras } from './twitter-client.js';
export type * from './types.js';
export { checkPost } from './write/check.js';

const operations = {
  post,
  thread: postThread,
  edit,
  delete: deletePost,
  repost,
  undoRepost,
  sendDm,
  dms,
  me,
  user,
  users,
  get,
  lookup,
  search,
  timeline,
  mentions,
  home,
  watch,
  stream,
  rules,
  addRules,
  deleteRules,
};

/** The plugin that {@link twitter} returns. */
export interface TwitterProvider extends Provider<'twitter', typeof operations, typeof settingsSchema, TwitterExtras> {
  /** Names the type of `horn.twitter(account)` for the type checker. It is never set. */
  readonly '~client'?: TwitterClient;
}

/**
 * Creates the plugin that posts to and reads from X, through API v2.
 *
 * @example
 * const horn = createPosthorn({ plugins: [twitter({ clientId })] });
 * await horn.accounts.login('bot', { provider: 'twitter' });
 * @throws `invalid-config` if an option is wrong.
 */
export function twitter(options: TwitterOptions = {}): TwitterProvider {
  const { endpoints, pacing = false, ...app } = parseOrThrow(optionsSchema, options, 'invalid-config', 'twitter()');
  const presetOf = presetsAt(endpoints);
  return defineProvider({
    id: 'twitter',
    apiVersion: 1,
    settings: settingsSchema,
    operations,
    checkAccount({ grant }) {
      if (grant !== 'password' && grant !== 'service-account') return;
      throw new PosthornError('invalid-input', `X takes no ${grant.replace('-', ' ')}`, {
        hint: 'Sign in with accounts.login, or pass tokens or appOnly.',
      });
    },
    oauth(account) {
      const preset = presetOf(account);
      const scopes = account.settings.dms ? preset.scopes?.concat('dm.read', 'dm.write') : preset.scopes;
      return { ...app, preset, scopes: account.grant === 'app' ? [] : scopes };
    },
    origins: (account) => presetOf(account).apiOrigins ?? [],
    pacing: () => pacing,
    explain,
    identifyUser,
    probe: async (context) => (context.account.grant === 'app' ? {} : { address: (await readMe(context)).username }),
    extend: (run): TwitterExtras => ({
      limits: () =>
        run(async ({ shared, account }) => shared(KnownLimits).of(account.name), { name: 'limits', effect: 'read' }),
      client: ({ signal } = {}) => underlyingClient(run, signal),
    }),
  });
}
