import assert from 'node:assert/strict';
import { randomUUID } from 'node:crypto';
import { createPosthorn, type Store, type StoreEntry } from '../../core/plugin-entry.js';
import type { TestCase } from './case.js';

type Check = (store: Store, collection: string) => Promise<void>;

const RACERS = 20;
// More than one page of any store that reads in pages.
const MANY = 520;

async function entriesOf(store: Store, collection?: string): Promise<StoreEntry[]> {
  const found: StoreEntry[] = [];
  for await (const entry of store.entries(collection)) found.push(entry);
  return found;
}

const CHECKS: Readonly<Record<string, Check>> = {
  async 'makes, replaces and deletes an entry'(store, collection) {
    assert.equal(await store.get(collection, 'a'), undefined);
    assert.equal(await store.swap(collection, 'a', undefined, 'one'), true);
    assert.equal(await store.swap(collection, 'a', 'one', 'two'), true);
    assert.equal(await store.get(collection, 'a'), 'two');
    assert.equal(await store.swap(collection, 'a', 'two', undefined), true);
    assert.equal(await store.get(collection, 'a'), undefined);
  },

  async 'changes nothing unless the value is the expected one'(store, collection) {
    assert.equal(await store.swap(collection, 'a', 'one', 'two'), false, 'replaced an entry that does not exist');
    assert.equal(await store.swap(collection, 'a', undefined, undefined), true);
    await store.swap(collection, 'a', undefined, 'one');
    for (const expected of [undefined, 'ONE', 'one ']) {
      assert.equal(await store.swap(collection, 'a', expected, 'two'), false, `took ${expected} for one`);
      assert.equal(await store.swap(collection, 'a', expected, undefined), false, `took ${expected} for one`);
    }
    assert.equal(await store.get(collection, 'a'), 'one');
  },

  async 'lets exactly one of many racing swaps win'(store, collection) {
    for (let round = 0; round < 3; round++) {
      const expected = await store.get(collection, 'a');
      const values = Array.from({ length: RACERS }, () => randomUUID());
      const won = await Promise.all(values.map((value) => store.swap(collection, 'a', expected, value)));
      assert.equal(won.filter(Boolean).length, 1, 'swap is not atomic');
      assert.equal(await store.get(collection, 'a'), values[won.indexOf(true)]);
    }
  },

  async 'keeps ids, collections and values exactly'(store, collection) {
    const ids = ['a', 'A', 'a ', 'é', 'e', "'; --", '%', '_', '../x', '__proto__', '📯', 'x'.repeat(256)];
    for (const id of ids) assert.equal(await store.swap(collection, id, undefined, `of ${id}`), true, id);
    const large = 'x'.repeat(200_000);
    await store.swap(`${collection}2`, 'a', undefined, large);
    for (const id of ids) assert.equal(await store.get(collection, id), `of ${id}`);
    assert.equal(await store.get(`${collection}2`, 'a'), large);
    assert.deepEqual((await entriesOf(store, collection)).map(({ id }) => id).sort(), ids.toSorted());
    const ours = (await entriesOf(store)).filter((entry) => entry.collection.startsWith(collection));
    assert.equal(ours.length, ids.length + 1);
  },

  async 'lists each of many entries once while they are being changed'(store, collection) {
    const ids = Array.from({ length: MANY }, (_, index) => String(index));
    for (const id of ids) await store.swap(collection, id, undefined, 'old');
    const seen: string[] = [];
    for await (const { id, value } of store.entries(collection)) {
      assert.ok(seen.push(id) <= MANY, 'an entry was listed twice');
      if (seen.length % 10 === 0) assert.equal(await store.swap(collection, id, value, 'new'), true);
    }
    assert.deepEqual(seen.sort(), ids.sort());
  },

  async 'keeps an entry until it expires, and tells when that is'(store, collection) {
    const expiresAt = Date.now() + 3_600_000;
    await store.swap(collection, 'a', undefined, 'one', { expiresAt });
    await store.swap(collection, 'b', undefined, 'two', { expiresAt: Date.now() - 1 });
    await store.swap(collection, 'c', undefined, 'three', { expiresAt });
    const kept = (await entriesOf(store, collection)).find(({ id }) => id === 'a');
    assert.deepEqual({ ...kept }, { collection, id: 'a', value: 'one', expiresAt });
  },

  async 'opens again after close'(store, collection) {
    await store.swap(collection, 'a', undefined, 'one');
    await store.close();
    await store.close();
    assert.equal(await store.get(collection, 'a'), 'one');
  },

  async 'adds up reservations, if it takes them'(store, bucket) {
    const hourMs = 3_600_000;
    const aheadMs = await Promise.all([1, 2, 3].map(async () => store.reserve?.(bucket, hourMs)));
    const hours = aheadMs.flatMap((ms) => (ms === undefined ? [] : Math.round(ms / hourMs))).sort();
    assert.deepEqual(hours, store.reserve ? [1, 2, 3] : []);
  },

  async 'holds an account, with no secret in clear'(store, name) {
    const accessToken = randomUUID();
    const horn = createPosthorn({ plugins: [], store });
    await horn.accounts.add(name, { provider: 'oauth', preset: 'github', tokens: { accessToken } });
    await horn.close();
    const again = createPosthorn({ plugins: [], store });
    assert.equal(await again.accounts.token(name), accessToken);
    assert.ok(!JSON.stringify(await entriesOf(store)).includes(accessToken));
    await again.accounts.logout(name);
    await again.close();
  },
};

/** The checks that every `Store` must pass. `open` is called for each, and may give a store that holds other entries. */
export function storeSuite(open: () => Store | Promise<Store>): TestCase[] {
  return Object.entries(CHECKS).map(([name, check]) => ({
    name,
    async run() {
      const store = await open();
      const collection = `test-${randomUUID()}`;
      try {
        await check(store, collection);
        // They are not encrypted, so a key rotation would take them for damage.
        for (const entry of await entriesOf(store)) {
          if (entry.collection.startsWith(collection))
            await store.swap(entry.collection, entry.id, entry.value, undefined);
        }
      } finally {
        await store.close();
      }
    },
  }));
}
