export { memoryStore } from './memory-store.js';
export { SqliteConnection, type SqliteHooks } from './sqlite-connection.js';
export { SQLITE_IN_MEMORY, type SqliteStatements } from './sqlite-statements.js';
export { type SqliteStore, type SqliteStoreOptions, sqliteStore } from './sqlite-store.js';
export type { Store, StoreEntry, StoreKey } from './store.js';
export type { Vault } from './vault.js';
