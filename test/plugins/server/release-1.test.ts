import { createHash } from 'node:crypto';
import { definePlugin } from 'posthorn';
import { expect, test } from 'vitest';
import { mockProvider } from '../outbox/mock-provider.js';
import { mockService } from '../outbox/mock-service.js';
import { sqliteFixture } from '../outbox/stored-formats.js';
import { start } from './fixtures.js';

const vaultOf = definePlugin({ id: 'vault', apiVersion: 1, setup: ({ vault }) => vault });

/** A server on release 1's stored account and jobs. */
async function upgraded() {
  const plugins = [mockProvider((await mockService()).url, []), vaultOf];
  const { horn, port } = await start(
    { hosts: [{ port: 0 }], worker: false },
    { plugins, store: sqliteFixture().store },
  );
  let keys = 0;
  /** Stores a key as release 1 did, and gives a client that uses it. */
  const oldKey = async (accounts, operations) => {
    const id = `0000000${keys++}`;
    const secret = `phk_${id}${'A'.repeat(20)}`;
    const hash = createHash('sha256').update(secret).digest('hex');
    await horn.vault.update('server.keys', id, () => ({
      version: 1,
      name: id,
      accounts,
      operations,
      hash,
      createdAt: 0,
    }));
    return async (path, body = undefined, headers = {}) => {
      const response = await fetch(`http://127.0.0.1:${port()}/v1${path}`, {
        method: body ? 'POST' : 'GET',
        body: JSON.stringify(body),
        headers: { authorization: `Bearer ${secret}`, ...headers },
      });
      return { status: response.status, json: JSON.parse(await response.text()) };
    };
  };
  const giveName = async (name, address) => {
    if (await horn.accounts.get(name)) await horn.accounts.logout(name);
    await horn.accounts.add(name, { provider: 'courier', address, tokens: { accessToken: address } });
  };
  return { horn, oldKey, giveName };
}

test('a key of release 1 works until its account’s name passes to another mailbox', async () => {
  const { oldKey, giveName } = await upgraded();
  const [used, unused] = [await oldKey(['Zoë'], ['shout']), await oldKey(['Zoë'], ['shout'])];
  expect((await used('/courier/Zoë/shout', { text: 'Hi' })).status).toBe(200);
  await giveName('Zoë', 'other@example.test');
  for (const ask of [used, unused]) {
    expect((await ask('/courier/Zoë/shout', { text: 'Hi' })).json.error.code).toBe('wrong-mailbox');
  }
});

test('a key of release 1 whose account is added later keeps to the mailbox that it first finds', async () => {
  const { oldKey, giveName } = await upgraded();
  const ask = await oldKey(['new'], ['shout']);
  await giveName('new', 'first@example.test');
  expect((await ask('/courier/new/shout', { text: 'Hi' })).status).toBe(200);
  await giveName('new', 'second@example.test');
  expect((await ask('/courier/new/shout', { text: 'Hi' })).status).toBe(403);
});

test('jobs of release 1 go by a key’s accounts and operations, also in bulk', async () => {
  const { horn, oldKey } = await upgraded();
  const { items } = await horn.outbox.list();
  const shouts = items.filter(({ operation }) => operation === 'shout').map(({ id }) => id);
  const [shouter, stranger, watcher] = [
    await oldKey(['Zoë'], ['shout']),
    await oldKey(['other'], ['*']),
    await oldKey(['Zoë'], ['metrics']),
  ];
  expect((await shouter('/outbox')).json.items.map(({ id }) => id)).toEqual(shouts);
  const repeat = await shouter('/courier/Zoë/shout', { text: 'sent' }, { 'idempotency-key': 'sent' });
  expect(repeat.json).toMatchObject({ id: items.at(-1)?.id, state: 'sent' });
  for (const ask of [stranger, watcher]) {
    expect((await ask('/outbox')).json.items).toEqual([]);
    expect([(await ask('/outbox/failed')).status, (await ask(`/outbox/${shouts[0]}`)).status]).toEqual([404, 404]);
    expect((await ask('/outbox/retry', {})).json).toEqual({ count: 0 });
  }
  expect((await shouter('/outbox/retry', {})).json).toEqual({ count: 1 });
});
