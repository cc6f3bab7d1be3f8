import { z } from 'zod';

/** A sign-in between its two halves, as plain JSON. It holds secrets: keep it on the server, and use it once. */
export interface PendingLogin {
  /** Comes back in the redirect. For OAuth 1.0a it is the request token. */
  state: string;
  /** The request carried no `state`, so none comes back. */
  stateOmitted?: boolean | undefined;
  /** The redirect URI that was sent, which the token request must send too. */
  redirectUri?: string | undefined;
  /** The scopes that were asked for. */
  scopes?: string[] | undefined;
  /** The PKCE secret (RFC 7636). */
  codeVerifier?: string | undefined;
  /** The value that the id_token must contain. */
  nonce?: string | undefined;
  /** The request token's secret, in OAuth 1.0a. */
  tokenSecret?: string | undefined;
}

const text = z.string().optional();

export const pendingLoginSchema = z.object({
  state: z.string().min(1),
  stateOmitted: z.boolean().optional(),
  redirectUri: text,
  scopes: z.array(z.string()).optional(),
  codeVerifier: text,
  nonce: text,
  tokenSecret: text,
}) satisfies z.ZodType<PendingLogin>;

/** A redirect: its URL, a request's path, a line that someone pasted, or the fields of a posted form. */
export type Callback = string | URL | URLSearchParams;

export function callbackParams(callback: Callback): URLSearchParams {
  // A terminal wraps a long line, and people copy the quotes or brackets around it.
  const line = String(callback).replace(/\s+/g, '');
  const bare = /^["'<].*["'>]$/.test(line) ? line.slice(1, -1) : line;
  const [beforeHash = ''] = bare.split('#', 1);
  return new URLSearchParams(beforeHash.slice(beforeHash.indexOf('?') + 1));
}

// When the user refuses, X names the request token in `denied`.
const stateIn = (params: URLSearchParams): string | undefined =>
  params.get('oauth_token') ?? params.get('denied') ?? params.get('state') ?? undefined;

export const stateOf = (callback: Callback): string | undefined => stateIn(callbackParams(callback));

/** Whether a redirect belongs to this sign-in, with a code or an error. */
export function matchesLogin(params: URLSearchParams, pending: PendingLogin): boolean {
  const decided = ['code', 'error', 'oauth_verifier', 'denied'].some((name) => params.has(name));
  return decided && (pending.stateOmitted === true || stateIn(params) === pending.state);
}
