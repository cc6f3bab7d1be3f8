import type { Vault } from '../../../core/plugin-entry.js';
import { keysCollection } from './key-record.js';

/**
 * Rejects if the store cannot be read. A process keeps the data keys that it has opened, so only a record that a
 * rotation has encrypted again shows that its own key is no longer the store's.
 */
export async function probeStore(vault: Vault): Promise<void> {
  for await (const _ of vault.entries(keysCollection)) break;
  await vault.update('server.health', 'probe', (probe) => probe ?? {});
}
