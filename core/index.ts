/** The zod that Posthorn validates with, so that a plugin needs no other dependency and its types match. */
export { z } from 'zod';
export * from './accounts/index.js';
export * from './content/index.js';
export { abortError } from './errors/abort.js';
export { toPosthornError } from './errors/amend.js';
export type { ErrorCode } from './errors/codes.js';
export {
  type Delivery,
  hasErrorCode,
  type Json,
  PosthornError,
  type PosthornErrorOptions,
} from './errors/posthorn-error.js';
export { parseOrThrow } from './errors/validation.js';
export * from './http/index.js';
export * from './import/index.js';
export * from './instance/index.js';
export * from './mail/index.js';
export * from './oauth/index.js';
export * from './plugin/index.js';
export type { Clock } from './runtime/clock.js';
export type { Logger } from './runtime/logger.js';
export * from './store/index.js';
export * from './text/index.js';
