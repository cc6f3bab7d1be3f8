export { AccessControl, mayRun, mayUse, onlyAccount } from './access-control.js';
export { AccountDirectory } from './directory.js';
export { describesServer, forClient } from './failure.js';
export { probeStore } from './health.js';
export { type ApiKey, type ApiKeyOptions, type ApiKeys, activeKeys, createKeys, type StoredKey } from './keys.js';
export { type Limits, limitsSchema, type ServerLimits } from './limits.js';
export { changedMailboxes, type MailboxId } from './mailboxes.js';
