import { resolve } from 'node:path';
import {
  type Container,
  defineToken,
  PosthornError,
  SQLITE_IN_MEMORY,
  type Store,
  tokens,
} from '../../../core/plugin-entry.js';
import type { Queue } from './queue.js';
import { SqliteQueue } from './sqlite-queue.js';

/** A store that keeps jobs itself provides its queue under this token. */
export const queueToken = defineToken<Queue>('posthorn.outbox.queue');

// Instances that share a memory store share its jobs, as they would through a file.
const inMemory = new WeakMap<Store, Queue>();

export const sqlitePathOf = (store: Store): string | undefined =>
  store.kind === 'sqlite' && 'path' in store && typeof store.path === 'string' ? store.path : undefined;

/** The queue that goes with a store. It opens nothing. */
export function queueFor(container: Container, path: string | undefined): Queue {
  if (path !== undefined) return new SqliteQueue(resolve(path));
  if (container.isRegistered(queueToken, true)) return container.resolve(queueToken);
  const store = container.resolve(tokens.store);
  const own = sqlitePathOf(store);
  if (own !== undefined) return new SqliteQueue(own);
  if (store.kind === 'memory') {
    const queue = inMemory.get(store) ?? new SqliteQueue(SQLITE_IN_MEMORY);
    inMemory.set(store, queue);
    return queue;
  }
  throw new PosthornError('invalid-config', 'The outbox cannot keep its jobs in a Store of your own', {
    hint: 'Give it a SQLite file with outbox({ path }), or use sqliteStore() or postgres(). A wrapper of those must pass on kind, path and provide.',
  });
}
