import { PosthornError } from '../errors/posthorn-error.js';
import { grantAssertion, type JwtBearerOptions } from './assertions.js';
import { type Client, isOAuth1, joinScopes, withHooks } from './client.js';
import { revokeSigned } from './flows/oauth1-flow.js';
import { withVerifiedClaims } from './id-token.js';
import { maskOnInspect } from './mask-on-inspect.js';
import { postForm, requestTokens } from './token-endpoint.js';
import type { Tokens } from './tokens/tokens.js';

/** What any grant takes. */
export interface GrantOptions {
  /** The scopes to ask for, in place of the default ones. */
  scopes?: readonly string[] | undefined;
  /** Aborts the call. A refresh of the tokens held still finishes, so that a rotated token is not lost. */
  signal?: AbortSignal | undefined;
}

/** No id_token is checked here: refusing one would throw away a refresh token that has just been rotated. */
export function refresh(client: Client, refreshToken: string, { scopes, signal }: GrantOptions): Promise<Tokens> {
  return withHooks(client, 'refresh', async () => {
    const fields = { grant_type: 'refresh_token', refresh_token: refreshToken, scope: joinScopes(client, scopes) };
    const tokens = await requestTokens(client, 'refresh', fields, signal);
    return maskOnInspect({ ...tokens, refreshToken: tokens.refreshToken ?? refreshToken, idToken: undefined });
  });
}

export function clientCredentials(client: Client, { scopes, signal }: GrantOptions): Promise<Tokens> {
  const fields = { grant_type: 'client_credentials', scope: joinScopes(client, scopes) };
  return withHooks(client, 'token', () => requestTokens(client, 'app', fields, signal));
}

export function password(
  client: Client,
  options: GrantOptions & { username: string; password: string },
): Promise<Tokens> {
  const { username, password, scopes, signal } = options;
  const fields = { grant_type: 'password', username, password, scope: joinScopes(client, scopes) };
  return withHooks(client, 'token', async () =>
    withVerifiedClaims(client, await requestTokens(client, 'password', fields, signal), { scopes }, signal),
  );
}

export function jwtBearer(client: Client, options: JwtBearerOptions): Promise<Tokens> {
  return withHooks(client, 'token', async () => {
    const assertion = await grantAssertion(client, options);
    const fields = { grant_type: 'urn:ietf:params:oauth:grant-type:jwt-bearer', assertion };
    return requestTokens(client, 'assertion', fields, options.signal);
  });
}

/** RFC 7009. Revoking the refresh token ends the grant; some services leave the access token alive, so it goes too. */
export async function revoke(
  client: Client,
  tokens: Partial<Tokens>,
  signal: AbortSignal | undefined,
): Promise<boolean> {
  const { accessToken, refreshToken, tokenSecret } = tokens;
  if (client.preset.revoke === undefined || !(accessToken || refreshToken)) return false;
  const url = new URL(client.preset.revoke);
  if (isOAuth1(client)) return revokeSigned(client, url, { token: accessToken, tokenSecret }, signal);
  const post = (token: string, hint: string): Promise<unknown> =>
    postForm(client, url, new URLSearchParams({ token, token_type_hint: hint }), 'revoke', signal).catch((error) => {
      // Google answers 400 for a token that is already revoked, which is the wanted state.
      if (!(error instanceof PosthornError && error.details?.error === 'invalid_token')) throw error;
    });
  if (refreshToken) await post(refreshToken, 'refresh_token');
  if (accessToken) {
    await post(accessToken, 'access_token').catch((error: unknown) => {
      // RFC 7009 §2 requires support for refresh tokens only.
      if (!refreshToken) throw error;
    });
  }
  return true;
}
