import type { Account, Scopes } from '../../../core/plugin-entry.js';

const READ_SCOPES = ['tweet.read', 'users.read'] as const;
export const WRITE_SCOPES = [...READ_SCOPES, 'tweet.write'] as const;
export const MEDIA_SCOPES = [...WRITE_SCOPES, 'media.write'] as const;
export const DM_READ_SCOPES = [...READ_SCOPES, 'dm.read'] as const;
export const DM_WRITE_SCOPES = [...READ_SCOPES, 'dm.write'] as const;

export const readScopes = ({ grant }: Account): Scopes => (grant === 'app' ? [] : READ_SCOPES);

export const needsUser = ({ grant }: Account): string | undefined =>
  grant === 'app' ? 'an app-only account acts for no user' : undefined;

/** A pasted bearer token has no known scopes and may be the app's, so X is left to judge it. */
export const needsApp = ({ grant, scopes }: Account): string | undefined =>
  grant === 'oauth1' || (grant === 'user' && scopes) ? 'X allows it to app-only accounts alone' : undefined;
