import { once } from 'node:events';
import { createServer, type IncomingHttpHeaders } from 'node:http';
import type { AddressInfo } from 'node:net';
import { inspect } from 'node:util';
import { createPosthorn, memoryStore } from 'posthorn';
import { outbox } from 'posthorn/outbox';
import { defineOperation, defineProvider, type OperationContext, z } from 'posthorn/plugin';
import { twitter } from 'posthorn/twitter';
import { expect, onTestFinished, test, vi } from 'vitest';
import { failureOf } from '../mock-service.js';

const KEY = 'key-that-works';
const post = (context: OperationContext, url = '/pin') => context.request({ method: 'POST', url, effect: 'deliver' });

/** A service that takes `KEY` in any header, and echoes the keys that it refuses. */
async function start(declared = {}, run: (context: OperationContext) => Promise<unknown> = post) {
  const seen: { url?: string; headers: IncomingHttpHeaders }[] = [];
  const load = { now: 0, most: 0 };
  const server = createServer(({ url, headers }, response) => {
    seen.push({ url, headers });
    if (url === '/drop') return void response.destroy();
    const given = String(headers['x-key'] ?? headers.authorization);
    load.most = Math.max(load.most, ++load.now);
    setTimeout(() => {
      load.now--;
      response.writeHead(url === '/busy' ? 429 : given.endsWith(KEY) ? 200 : 401).end(given);
    }, 5);
  }).listen(0, '127.0.0.1');
  await once(server, 'listening');
  const port = (server.address() as AddressInfo).port;
  const pin = defineOperation({
    summary: 'Pin',
    effect: 'deliver',
    input: z.strictObject({}),
    output: z.object({}),
    run: (_input, context) => run(context).then(() => ({})),
  });
  const origins = () => [`http://127.0.0.1:${port}`];
  const board = defineProvider({ id: 'board', apiVersion: 1, origins, operations: { pin }, ...declared });
  const logged: unknown[] = [];
  const log = (...entry: unknown[]) => void logged.push(entry);
  const horn = createPosthorn({
    plugins: [board, twitter(), outbox()],
    store: memoryStore(),
    retry: { baseDelayMs: 1 },
    logger: { debug: log, info: log, warn: log, error: log },
  });
  onTestFinished(async () => {
    await horn.close();
    server.close().closeAllConnections();
  });
  const add = (apiKey?: string, more = {}) => horn.accounts.add('club', { provider: 'board', apiKey, ...more });
  return { horn, add, seen, load, logged, port, club: horn.board('club') };
}

const inOwnHeader = { apiKey: { header: 'X-Key' } };

test.each([
  [inOwnHeader, [KEY, undefined]],
  [{ apiKey: { header: 'Authorization', prefix: 'Token ' } }, [undefined, `Token ${KEY}`]],
  [{}, [undefined, `Bearer ${KEY}`]],
])('a key is sent as %o declares', async (declared, expected) => {
  const { add, club, seen } = await start(declared);
  expect(await add(`${KEY}\n`)).toMatchObject({ grant: 'password', hasApiKey: true });
  await club.pin();
  expect(seen.map(({ headers }) => [headers['x-key'], headers.authorization])).toEqual([expected]);
});

test('a key goes to no other origin, nor with auth: false, nor out through token()', async () => {
  const { horn, add, club, seen, port } = await start(inOwnHeader, (context) =>
    context.request({ url: '/open', auth: false, accept: [401] }),
  );
  await add(KEY);
  await expect(horn.accounts.request('club', { url: `http://localhost:${port}/` })).rejects.toMatchObject({
    code: 'forbidden',
  });
  await expect(horn.accounts.token('club')).rejects.toMatchObject({ code: 'unsupported' });
  await club.pin();
  expect(seen).toHaveLength(1);
  expect(inspect(seen)).not.toContain(KEY);
});

test('a wrong key is tried once, shows nowhere, and is not met with advice to sign in', async () => {
  const { horn, add, club, seen, logged } = await start(inOwnHeader);
  const account = await add('mistyped-secret');
  const error = await failureOf(club.pin());
  expect(error).toMatchObject({ code: 'auth-failed', delivery: 'not-sent', hint: expect.stringContaining('API key') });
  expect(error.hint).not.toMatch(/sign/i);
  expect(seen).toHaveLength(1);
  const shown = [error, account, logged, horn, await horn.accounts.list(), await horn.accounts.diagnose('club')];
  expect(inspect(shown, { depth: 20 })).not.toContain('mistyped-secret');
});

test('a key that is missing, unfit for a header, one of two credentials or for an OAuth provider is refused', async () => {
  const { horn, add } = await start(inOwnHeader);
  for (const [adding, message] of [
    [() => add(undefined), 'exactly one kind'],
    [() => add(KEY, { password: 'p' }), 'exactly one kind'],
    [() => add(' '), 'apiKey'],
    [() => add('one\r\nx-other: two'), 'printable ASCII'],
    [() => horn.accounts.add('bot', { provider: 'twitter', apiKey: KEY }), 'takes no apiKey'],
  ] as const) {
    await expect(adding()).rejects.toMatchObject({ code: 'invalid-input', message: expect.stringContaining(message) });
  }
});

test.each([{}, { address: 'club@example.com' }])('a job outlasts two new keys, with %o', async (first) => {
  const { horn, add, seen } = await start(inOwnHeader);
  await add('first-wrong-key', first);
  const { id } = await horn.outbox.add('club', 'pin', {});
  await horn.outbox.start();
  await vi.waitUntil(async () => (await horn.outbox.get(id)).error?.code === 'auth-failed', { timeout: 20_000 });
  await add('second-wrong-key');
  await add(KEY);
  await vi.waitUntil(async () => (await horn.outbox.get(id)).state === 'sent', { timeout: 20_000 });
  expect(seen.filter(({ headers }) => headers['x-key'] === KEY)).toHaveLength(1);
});

test('requests inside an attempt use its slot, one at a time', async () => {
  const { add, club, seen, load } = await start({ pacing: () => ({ concurrency: 1 }) }, (context) =>
    context.attempt(() => Promise.all([post(context), post(context)])),
  );
  await add(KEY);
  await Promise.all([club.pin(), club.pin(), club.pin()]);
  expect([seen.length, load.most]).toEqual([6, 1]);
});

test.each([
  ['a lost response', '/drop', (context) => context.attempt(() => post(context, '/drop'), { effect: 'read' })],
  ['a later refusal', '/pin', (context) => context.attempt(() => post(context).then(() => post(context, '/busy')))],
])('an attempt does not repeat a delivery inside it after %s', async (_, url, run) => {
  const { add, club, seen } = await start({ pacing: () => ({ concurrency: 1 }) }, run);
  await add(KEY);
  expect(await failureOf(club.pin())).toMatchObject({ delivery: 'unknown' });
  expect(seen.filter((request) => request.url === url)).toHaveLength(1);
});
