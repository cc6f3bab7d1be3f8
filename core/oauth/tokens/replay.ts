import { PosthornError } from '../../errors/posthorn-error.js';

const NEVER_SENT = ['invalid-config', 'unsupported', 'login-required'];

/**
 * Whether a failed refresh may have used up its refresh token. Where tokens are single-use, sending that one again can
 * be taken for theft, which ends the access token too (RFC 9700 §4.14.2).
 */
export const mayHaveSpentToken = (error: unknown): error is PosthornError =>
  error instanceof PosthornError && error.delivery !== 'not-sent' && !NEVER_SENT.includes(error.code);
