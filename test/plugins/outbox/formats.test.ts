import { expect, test } from 'vitest';
import { querySqlite } from './fixtures.js';
import { expectWhole, open, sqliteFixture } from './stored-formats.js';

test.each([1, 2])('the SQLite fixture of format %i opens whole', (format) => expectWhole(sqliteFixture(format).store));

test("every owner sees format 1's jobs, and a repeat of their keys adds nothing", async () => {
  const { box } = await open(sqliteFixture().store);
  const owner = 'printer';
  const own = await box.add('Zoë', 'shout', { text: 'new' }, { owner });
  const { items } = await box.list({ owner });
  expect(items.map(({ id }) => id)).toContain(own.id);
  expect([items.length, (await box.list({ owner: 'other' })).items.length]).toEqual([7, 6]);
  expect((await box.add('Zoë', 'shout', { text: 'sent' }, { key: 'sent', owner })).state).toBe('sent');
  expect((await box.cancel('queued', { owner })).state).toBe('cancelled');
});

test("format 1's jobs do not leave from another mailbox that takes their account's name", async () => {
  const { horn, box, service } = await open(sqliteFixture().store);
  await horn.accounts.logout('Zoë');
  await horn.accounts.add('Zoë', {
    provider: 'courier',
    address: 'other@example.test',
    tokens: { accessToken: 'other' },
  });
  await box.drain();
  expect([(await box.get('queued')).waitingFor, service.requests]).toEqual(['mailbox', []]);
});

test('two processes can migrate at once', async () => {
  const { path, store } = sqliteFixture();
  const boxes = [await open(store), await open(store)];
  expect(await Promise.all(boxes.map(async ({ box }) => (await box.counts()).queued))).toEqual([1, 1]);
  expect(querySqlite(path, 'SELECT format FROM outbox_meta')).toEqual([2]);
});

test('a newer SQLite outbox is refused', async () => {
  const { path, store } = sqliteFixture();
  querySqlite(path, 'UPDATE outbox_meta SET format = 3');
  await expect((await open(store)).box.drain()).rejects.toMatchObject({ code: 'store-version' });
});
