import { describe, expect, test } from 'vitest';
import { exposed } from '../../core/broker/exposed.js';
import { auth, dated, greet, identity, opening, serveSmtp } from './device.js';
import { messages } from './fixtures.js';
import { accountPassword, serve } from './mock-provider.js';

const message = { to: 'ada@example.com', text: 'Hello' };
const send = '/v1/courier/work/send';
const later = `${send}?at=2099-01-01T00:00:00Z`;

async function giveName(horn, name, address) {
  if (await horn.accounts.get(name)) await horn.accounts.logout(name);
  await horn.accounts.add(name, { provider: 'courier', address, password: `${accountPassword}-new` });
}

describe('a key keeps to its mailbox', () => {
  test('over HTTP, and works again once the name leads back', async () => {
    const { horn, request, keyFor, seen } = await serve();
    const key = await keyFor(['work'], ['*']);
    await giveName(horn, 'work', 'zoe@example.com');
    for (const [path, body] of [
      [send, message],
      [later, message],
      ['/v1/courier/work/numbers', {}],
      ['/v1/courier/work/ticks', { count: 1 }],
    ] as const) {
      expect(await request(path, body, { key })).toMatchObject({
        status: 403,
        json: { error: { code: 'wrong-mailbox' } },
      });
    }
    expect((await request('/v1/accounts', undefined, { key })).json.items).toEqual([]);
    await giveName(horn, 'work', 'work@example.com');
    expect((await request(send, message, { key })).status).toBe(200);
    expect(seen.mail).toMatchObject([{ from: 'work@example.com' }]);
  });

  test('over SMTP, at each step, and a check says so', async () => {
    const { horn, port, keyFor } = await serveSmtp();
    const key = await keyFor(['work'], ['send']);
    const { say } = await greet(port(1), ['work', key]);
    for (const line of opening) await say(line);
    await giveName(horn, 'work', 'zoe@example.com');
    expect(await say(dated)).toMatch(/^554 .*another mailbox/);
    expect(await say(opening[0])).toMatch(/^550 .*another mailbox/);
    expect(await (await greet(port(1))).say(auth('work', key))).toMatch(/^535 .*another mailbox/);
    expect((await horn.outbox.list()).items).toEqual([]);
    expect(messages(await horn.server.check(), 'warning')).toEqual([expect.stringMatching(/"key1".*another mailbox/)]);
  });

  test('over MidWare', async () => {
    const { horn, byHand, keyFor } = await exposed();
    const key = await keyFor(['work'], ['send']);
    await giveName(horn, 'work', 'zoe@example.com');
    const sent = await byHand('MAIL.SEND', [key, 'work'], ['to', 'ada@example.com']);
    expect(sent.named).toMatchObject({ code: 'wrong-mailbox', delivery: 'not-sent' });
    expect((await byHand('OPERATIONS.FIND', [key, 'work'], ['operation', 'send'])).named.code).toBe('wrong-mailbox');
  });

  test('that it first found, if it is older than its account', async () => {
    const { horn, request, keyFor } = await serve();
    const key = await keyFor(['new'], ['send']);
    const status = async () => (await request('/v1/courier/new/send', message, { key })).status;
    expect(await status()).toBe(404);
    await giveName(horn, 'new', 'first@example.com');
    expect(await status()).toBe(200);
    await giveName(horn, 'new', 'second@example.com');
    expect(await status()).toBe(403);
  });

  test('unless it is for all accounts, though its jobs do', async () => {
    const { horn, request, seen } = await serve({ worker: false });
    await request(send, message, { headers: { 'idempotency-key': 'one' } });
    await giveName(horn, 'work', 'zoe@example.com');
    await horn.outbox.drain();
    expect((await request(send, message)).status).toBe(200);
    expect(seen.mail).toMatchObject([{ from: 'zoe@example.com' }]);
    expect((await request('/v1/outbox/one')).json.waitingFor).toBe('mailbox');
  });
});

describe('a key for its account’s own senders', () => {
  const ownKey = async (horn) =>
    (await horn.server.keys.create({ name: 'own', accounts: ['work'], operations: ['send'], ownSenders: true })).secret;
  const raw = (headers) => ({ raw: `${headers}\r\nTo: ada@example.com\r\n\r\nHello` });

  test('refuses another sender wherever it is named', async () => {
    const { horn, request, seen } = await serve();
    const key = await ownKey(horn);
    const boss = 'boss@example.com';
    for (const body of [
      { ...message, from: boss },
      { ...message, sender: boss },
      { ...message, headers: { 'Resent-From': boss } },
      { ...message, envelope: { from: boss, to: message.to } },
      raw(`From: ${boss}`),
      raw(`From: work@example.com\r\nfrom : ${boss}`),
      raw(`From: work@example.com,\r\n ${boss}`),
      raw(`From: <work@example.com> <${boss}>`),
      raw('From: boss'),
      raw(`Sender: ${boss}`),
    ]) {
      for (const path of [send, later]) {
        expect((await request(path, body, { key })).json.error?.message, JSON.stringify(body)).toMatch(
          /may not send as/,
        );
      }
    }
    expect([seen.mail, (await horn.outbox.list()).items]).toEqual([[], []]);
  });

  test('takes the account’s address, an alias, or no sender', async () => {
    const { horn, request, seen } = await serve();
    const key = await ownKey(horn);
    seen.aliases = ['sales@example.com'];
    for (const body of [
      message,
      { ...message, from: '"Me @ work" <WORK@example.com>' },
      raw('From: Sales <sales@example.com>'),
    ]) {
      expect((await request(send, body, { key })).status, JSON.stringify(body)).toBe(200);
    }
  });

  test('holds over SMTP and MidWare', async () => {
    const { horn, port } = await serveSmtp();
    const { submit } = await greet(port(1), ['work', await ownKey(horn)]);
    const as = (from) => [`MAIL FROM:<${from}>`, ...opening.slice(1)];
    expect(await submit(dated, as('boss@example.com'))).toMatch(/^550 .*may not send as/);
    expect(await submit(`From: boss@example.com\r\n${dated}`, as('work@example.com'))).toMatch(
      /^554 .*may not send as/,
    );
    expect(await submit(`From: root\r\n${identity}\r\n.`, as('root'))).toMatch(/^250/);

    const midware = await exposed();
    const records = [
      ['to', 'ada@example.com'],
      ['from', 'boss@example.com'],
    ];
    const { named } = await midware.byHand('MAIL.SEND', [await ownKey(midware.horn), 'work'], ...records);
    expect(named).toMatchObject({ code: 'forbidden', delivery: 'not-sent' });
  });
});
