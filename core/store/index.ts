export { memoryStore } from './memory-store.js';
export { type SqliteStore, type SqliteStoreOptions, sqliteStore } from './sqlite-store.js';
export type { Store, StoreEntry, StoreKey } from './store.js';
export type { Vault } from './vault.js';
