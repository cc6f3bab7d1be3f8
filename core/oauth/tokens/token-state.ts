import type { ScopeList } from './resources.js';
import type { Tokens } from './tokens.js';

/** An access token. Times are milliseconds since 1970. */
export interface Access {
  accessToken?: string | undefined;
  expiresAt?: number | undefined;
  issuedAt?: number | undefined;
}

/** The tokens of one grant. An account's record has these fields, and documents them as part of the stored format. */
export interface TokenState {
  loginId: string;
  /** `user` is refreshed with the refresh token. Any other grant is requested again. */
  grant: string;
  scopes?: ScopeList;
  refreshToken?: string | undefined;
  refusal?: string | undefined;
  refreshInDoubt?: boolean | undefined;
  refreshTokenKept?: boolean | undefined;
  access: Access;
  resources?: Record<string, Access> | undefined;
}

export const resourceKey = (resource: readonly string[]): string => `for ${resource.toSorted().join(' ')}`;

/** `resource` is the scopes of another resource than the grant's own. */
export const accessOf = (state: TokenState, resource: ScopeList): Access =>
  (resource ? state.resources?.[resourceKey(resource)] : state.access) ?? {};

export const toAccess = (tokens: Tokens, now: number): Access => ({
  accessToken: tokens.accessToken || undefined,
  expiresAt: tokens.expiresAt?.getTime(),
  issuedAt: now,
});

export const lacksRefreshToken = (state: TokenState): boolean => state.grant === 'user' && !state.refreshToken;

/** The margin is at most half of the token's life, or a short-lived token would be refreshed on every call. */
export function refreshTime({ accessToken, expiresAt, issuedAt = -Infinity }: Access, marginMs: number): number {
  if (accessToken === undefined) return 0;
  return expiresAt === undefined ? Infinity : expiresAt - Math.min(marginMs, (expiresAt - issuedAt) / 2);
}
