import { PosthornError, type PosthornErrorOptions } from './posthorn-error.js';
import { messageOf } from './redact.js';

/** A copy with some facts changed. Errors are never changed in place, since several calls may share one. */
export function amend(error: PosthornError, changes: PosthornErrorOptions): PosthornError {
  const copy = new PosthornError(error.code, error.message, { ...error.toJSON(), cause: error.cause, ...changes });
  copy.stack = error.stack;
  return copy;
}

/** Returns the error itself if it is a `PosthornError`, else an `internal` one with it as the cause. */
export const toPosthornError = (error: unknown): PosthornError =>
  error instanceof PosthornError
    ? error
    : new PosthornError('internal', messageOf(error), {
        hint: 'This is a fault in Posthorn, a plugin or a callback; the cause has its stack.',
        cause: error,
      });
