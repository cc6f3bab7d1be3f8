// `posthorn/plugin`: all of the package root, and what only the authors of plugins need.

export { untilAborted } from './errors/abort.js';
export { amend } from './errors/amend.js';
export { openTunnel, type TunnelOptions } from './http/proxy.js';
export * from './index.js';
export type { BackendUpdate, BackendUpdateResult } from './mail/backend.js';
export { mayBeReport } from './mail/report/signs.js';
export { type SendOnlyBackend, type SendOnlyOperations, sendOnlyOperations } from './mail/send-only.js';
export type * from './plugin/push.js';
export { type ServiceTokens, tokens } from './plugin/tokens.js';
export { type ProviderAccess, providerAccess } from './provider-access.js';
export { backOff, sleep } from './runtime/backoff.js';
export { closedError } from './runtime/closed.js';
export {
  type Container,
  container,
  defineToken,
  type ServiceKey,
  type ServiceProvider,
  type Token,
} from './runtime/container.js';
export { SqliteConnection, type SqliteHooks } from './store/sqlite-connection.js';
export { SQLITE_IN_MEMORY, type SqliteStatements } from './store/sqlite-statements.js';
