import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { createPosthorn, defineProvider, memoryStore } from 'posthorn';
import { exposeProviders, RequestBroker } from 'posthorn/broker';
import { expect, test } from 'vitest';
import { exposed, shop } from '../../core/broker/exposed.js';
import { bufferOf, Echo, eventually } from '../../core/broker/fixtures.js';
import { loopbackCertificate } from '../../support/certificates.js';
import { tempDir } from '../../support/process.js';
import { accountPassword } from './mock-provider.js';

const to = ['to', 'ada@example.com'];

test('a provider call needs a key that covers its account and operation', async () => {
  const { byHand, keyFor, horn, seen } = await exposed();
  const key = await keyFor(['work'], ['send']);
  const codeOf = async (...request: [string, ...unknown[]]) => (await byHand(...request)).named.code;
  expect(await codeOf('COURIER.SEND')).toBe('unauthorized');
  expect(await codeOf('OPERATIONS.LIST', ['wrong'])).toBe('unauthorized');
  for (const account of ['home', 'none', '']) expect(await codeOf('MAIL.SEND', [key, account], to)).toBe('forbidden');
  expect(await codeOf('COURIER.NUMBERS', [key, 'work'])).toBe('forbidden');
  expect(await codeOf('OPERATIONS.FIND', [key, 'home'], ['operation', 'send'])).toBe('forbidden');
  expect((await byHand('COURIER.SEND', [key, 'work'], to)).status).toBe(200);
  await horn.server.keys.revoke('key1');
  expect(await codeOf('COURIER.SEND', [key, 'work'], to)).toBe('unauthorized');
  expect(seen.mail).toHaveLength(1);
});

test('a caller cannot have a file of the server read, nor see its faults or secrets', async () => {
  const { byHand, secret, seen, logs } = await exposed();
  const path = join(tempDir(), 'private.txt');
  writeFileSync(path, 'To: ada@example.com\r\n\r\nPrivate');
  for (const records of [[to, ['attachments', 'path', path]], [['raw.path', path]]]) {
    const { named } = await byHand('COURIER.SEND', [secret, 'work'], ...records);
    expect(named).toMatchObject({ code: 'forbidden', delivery: 'not-sent' });
  }
  const crashed = await byHand('COURIER.FAIL', [secret, 'work']);
  expect(crashed).toMatchObject({ status: 500, named: { code: 'internal', message: 'The server could not do it' } });
  expect(JSON.stringify(logs)).toContain('/srv/private');
  for (const hidden of [secret, accountPassword]) expect(JSON.stringify([logs, crashed])).not.toContain(hidden);
  expect(seen.mail).toEqual([]);
});

test('a key is held to its rate', async () => {
  const remote = await (await exposed({ limits: { requestsPerMinute: 1 } })).connect();
  await expect(remote.shop('store').order()).rejects.toMatchObject({ code: 'rate-limited', retryable: true });
});

test('a key is held to its bytes in hand, which are freed when a call ends', async () => {
  const { byHand, secret, seen } = await exposed({ limits: { maxRequestBytes: 1000 } });
  const large = () => byHand('COURIER.TICKS', [secret, 'work'], ['count', '0'.repeat(900)], ['stay', 1]);
  for (let count = 0; count < 5; count++) {
    expect((await byHand('SHOP.ORDER', [secret, 'store'], ['note', 'x'.repeat(900)])).status).toBe(200);
  }
  void Promise.allSettled([large(), large(), large(), large()]);
  await eventually(() => expect(seen.streamsOpen).toBe(4));
  expect((await large()).named.code).toBe('rate-limited');
});

test('a TLS host serves the typed client, and your own objects need no key', async () => {
  const { ca, cert, key } = await loopbackCertificate();
  const broker = new RequestBroker().register('ECHO', Echo);
  const hosts = [{ protocol: 'midware', port: 0, tlsPort: 0, cert, key }];
  const { connect, tlsPort, byHand } = await exposed({ hosts, broker });
  const remote = await connect({ port: tlsPort(), tls: { ca } });
  expect(await remote.shop('store').order({ count: 1 })).toEqual({ count: 1 });
  await expect(connect({ port: tlsPort(), tls: true })).rejects.toMatchObject({ code: 'tls' });
  expect((await byHand('ECHO', ['a'])).records).toEqual([['a']]);
});

test.each([
  [false, false, 'tls-required'],
  [true, false, undefined],
  [false, true, undefined],
])(
  'from another machine, with TLS %s and allowPlaintext %s, the refusal is %s',
  async (encrypted, allowPlaintext, code) => {
    const broker = new RequestBroker();
    const { secret } = await exposed({ broker, allowPlaintext });
    const connection = { remoteAddress: '192.0.2.1', encrypted, tag: undefined, state: new Map() };
    const { response } = await broker.execute('SHOP.ORDER', bufferOf([secret, 'store'], ['count', 1]), { connection });
    expect(Object.fromEntries(response).code).toBe(code);
  },
);

test('without the server plugin, only an authorize that says true lets a call through', async () => {
  await using horn = createPosthorn({ plugins: [shop], store: memoryStore() });
  await horn.accounts.add('store', { provider: 'shop', password: 'of-the-store' });
  const broker = new RequestBroker();
  exposeProviders(broker, horn, { authorize: ({ key, operation }) => key === 'open' && operation === 'order' });
  const status = async (code, key) => (await broker.execute(code, bufferOf([key, 'store']))).status;
  expect([await status('SHOP.ORDER', 'open'), await status('SHOP.ORDER', 'shut')]).toEqual([200, 400]);
  expect(await status('SHOP.MIRROR', 'open')).toBe(400);
});

test('operations whose names differ only in case are refused', async () => {
  const { order } = shop.operations;
  const twins = defineProvider({ id: 'twins', apiVersion: 1, operations: { getId: order, getID: order } });
  await using horn = createPosthorn({ plugins: [twins], store: memoryStore() });
  expect(() => exposeProviders(new RequestBroker(), horn, { authorize: () => true })).toThrow(/TWINS.GETID/);
});
