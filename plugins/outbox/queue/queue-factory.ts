import { resolve } from 'node:path';
import { type Logger, PosthornError, SQLITE_IN_MEMORY, type Store } from '../../../core/index.js';
import type { Queue } from './queue.js';

import { SqliteQueue } from './sqlite-queue.js';

const offered = new WeakMap<Store, (logger: Logger) => Queue>();

/** Says where the jobs of a store's instances go. */
export const offerQueue = (store: Store, make: (logger: Logger) => Queue): void => void offered.set(store, make);

export const sqlitePathOf = (store: Store): string | undefined =>
  store.kind === 'sqlite' && 'path' in store && typeof store.path === 'string' ? store.path : undefined;

/** The queue that goes with a store. It opens nothing. */
export function queueFor(store: Store, path: string | undefined, logger: Logger): Queue {
  if (path !== undefined) return new SqliteQueue(resolve(path));
  const make = offered.get(store);
  if (make) return make(logger);
  const own = sqlitePathOf(store);
  if (own !== undefined) return new SqliteQueue(own);
  if (store.kind === 'memory') {
    const queue = new SqliteQueue(SQLITE_IN_MEMORY);
    offerQueue(store, () => queue);
    return queue;
  }
  throw new PosthornError('invalid-config', 'The outbox cannot keep its jobs in a Store of your own', {
    hint: 'Give it a SQLite file with outbox({ path }), or use sqliteStore() or postgres().',
  });
}
