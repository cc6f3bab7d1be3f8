import { ACCOUNTS } from '../../core/accounts/record.js';
import { memoryStore, type Store } from '../../core/index.js';

/**
 * Reads accounts from a snapshot, and writes them through. Commands that run at once, each with a sandbox of its own,
 * would otherwise read each other's tokens, which only the sandbox that issued them accepts.
 */
export async function withAccountSnapshot(shared: Store): Promise<Store> {
  const snapshot = memoryStore();
  for await (const { id, value } of shared.entries(ACCOUNTS)) await snapshot.swap(ACCOUNTS, id, undefined, value);
  const storeOf = (collection?: string): Store => (collection === ACCOUNTS ? snapshot : shared);
  return {
    get: (collection, id) => storeOf(collection).get(collection, id),
    entries: (collection) => storeOf(collection).entries(collection),
    async swap(collection, id, expected, next, options) {
      const swapped = await storeOf(collection).swap(collection, id, expected, next, options);
      // If another command writes in between, its record stays. The next command signs in again in either case.
      if (swapped && collection === ACCOUNTS) await shared.swap(ACCOUNTS, id, await shared.get(ACCOUNTS, id), next);
      return swapped;
    },
    key: () => shared.key(),
    close: () => shared.close(),
  };
}
