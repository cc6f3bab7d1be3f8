import { type AccountDraft, defineProvider, type HttpResponse, OAuthUri, PosthornError, z } from 'posthorn';
import { deletePost, post, posts, whoAmI } from './statuses.js';

/** The app that you registered at your server, under Preferences → Development. */
export interface MastodonOptions {
  /** The server of accounts that name none, such as `mastodon.social`. */
  server?: string | undefined;
  clientId?: string | undefined;
  clientSecret?: string | undefined;
  /** @defaultValue `http://localhost:8080/mastodon/` */
  redirectUri?: string | undefined;
}

const SCOPES = ['read:accounts', 'read:statuses', 'write:statuses', 'write:media'];

/** Posts to Mastodon. */
export function mastodon({ server: home, ...app }: MastodonOptions = {}) {
  const server = z.string().min(1).meta({ description: 'The Mastodon server, such as mastodon.social' });
  // The default is stored with the account, so that its token never follows a changed option to another server.
  const settings = z.strictObject({ server: server.optional().pipe(home ? server.default(home) : server) });
  const presetOf = (account: AccountDraft): OAuthUri => OAuthUri.mastodon(settings.parse(account.settings).server);
  return defineProvider({
    id: 'mastodon',
    apiVersion: 1,
    settings,
    operations: { post, posts, deletePost },
    oauth: (account) => ({
      // An app belongs to one server, and no other may see its secret.
      ...((!home || account.settings.server === home) && app),
      preset: presetOf(account),
      scopes: SCOPES,
    }),
    origins: (account) => presetOf(account).apiOrigins ?? [],
    // 300 requests in 5 minutes.
    pacing: () => ({ unitsPerMinute: 60 }),
    explain,
    identify: async (context) => (await whoAmI(context)).username,
  });
}

/** Mastodon sends no `Retry-After`, but the time at which the limit resets. */
function explain({ status, headers }: HttpResponse): PosthornError | undefined {
  const waitMs = Date.parse(String(headers['x-ratelimit-reset'])) - Date.parse(headers.date ?? '');
  if (status !== 429 || !(waitMs >= 0)) return undefined;
  return new PosthornError('rate-limited', "Mastodon's rate limit is used up", {
    retryable: true,
    retryAfterMs: waitMs,
  });
}
