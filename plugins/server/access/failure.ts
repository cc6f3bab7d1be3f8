import { type Logger, PosthornError, type PosthornErrorOptions } from '../../../core/plugin-entry.js';

/** Makes the error for a request that is turned away before any call, and counts it. */
export type Refuse = (code: string, message: string, options: PosthornErrorOptions) => PosthornError;

export const describesServer = (code: string): boolean =>
  /^(internal|invalid-(config|plugin)|key-(missing|wrong)|store-.*)$/.test(code);

/** What a client is told of a failure. Anything unforeseen goes to the log only, since it may describe the server. */
export function forClient(error: unknown, logger: Logger): PosthornError {
  if (error instanceof PosthornError && !describesServer(error.code)) return error;
  logger.error({ error: error instanceof Error ? error.message : String(error) }, 'request failed');
  return new PosthornError('internal', 'The server could not do it', {
    hint: 'The server’s log has the cause.',
    delivery: error instanceof PosthornError ? error.delivery : undefined,
  });
}
