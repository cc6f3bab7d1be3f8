import { copyFileSync } from 'node:fs';
import { join } from 'node:path';
import { createPosthorn, type Store, sqliteStore } from 'posthorn';
import { outbox } from 'posthorn/outbox';
import { expect, onTestFinished } from 'vitest';
import { root, tempDir } from '../../support/process.js';
import { digest, mockProvider } from './mock-provider.js';
import { mockService } from './mock-service.js';

export const FIXTURE_KEY = 'fixture key';

export function closing(store: Store) {
  onTestFinished(() => store.close());
  return store;
}

export function sqliteFixture(format = 1) {
  const path = join(tempDir(), 'posthorn.db');
  copyFileSync(join(root, `test/fixtures/outbox-${format}.db`), path);
  return { path, store: closing(sqliteStore({ path, key: FIXTURE_KEY })) };
}

export async function open(store: Store) {
  const service = await mockService();
  const seen: unknown[] = [];
  const plugins = [mockProvider(service.url, seen), outbox({ retentionMs: Number.MAX_SAFE_INTEGER })] as const;
  const horn = createPosthorn({ store, plugins });
  onTestFinished(() => horn.close());
  return { horn, box: horn.outbox, service, seen };
}

/** The fixtures hold a job in each state, whose key is that state. The thread was cut off during its second post. */
export async function expectWhole(store: Store) {
  const { horn, box, service, seen } = await open(store);
  expect(await horn.accounts.token('Zoë')).toBe('fixture-access');
  const { items } = await box.list();
  expect(items.map(({ state }) => state)).toEqual(['sending', 'queued', 'cancelled', 'unknown', 'failed', 'sent']);
  for (const job of items) expect(job.key).toBe(job.state);
  expect(items[1]?.dueAt).toEqual(new Date('2025-06-01T00:00:00Z'));
  expect(items[4]?.error).toMatchObject({ status: 400, delivery: 'not-sent' });
  const again = await box.add('Zoë', 'shout', { text: 'sent' }, { key: 'sent' });
  expect(again).toMatchObject({ id: items[5]?.id, output: { id: '1', at: new Date('2030-01-01T00:00:00Z') } });
  expect(await box.get('queued')).toEqual(items[1]);

  service.script['/look'] = [{ state: 'sent' }];
  await box.retry(items[4]?.id ?? '');
  await box.drain();
  expect(service.texts().sort()).toEqual(['3', 'failed', 'queued']);
  expect(service.delivered.find(({ text }) => text === 'queued')?.files).toEqual([digest('file')]);
  expect(seen).toContainEqual({ when: new Date(5), big: 2n ** 70n });
  expect(await box.counts()).toMatchObject({ sent: 4, unknown: 1, cancelled: 1 });
}
