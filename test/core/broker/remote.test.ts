import { createReadStream, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { Readable } from 'node:stream';
import { PosthornError } from 'posthorn';
import { connectPosthorn } from 'posthorn/broker';
import { describe, expect, test } from 'vitest';
import { tempDir } from '../../support/process.js';
import { exposed } from './exposed.js';
import { aborted, eventually, listen } from './fixtures.js';

const failureOf = (call) =>
  call.then(
    () => expect.unreachable(),
    (error) => (error instanceof PosthornError ? error.toJSON() : expect.unreachable()),
  );

test('results have the types that they have in-process', async () => {
  const remote = await (await exposed()).connect();
  const order = { count: 3, price: null, urgent: false, due: new Date(5), note: '', tags: [], grid: [[1], [], [2, 3]] };
  const result = await remote.shop('store').order({ ...order, path: 'not-a-file' });
  expect(result).toStrictEqual({ ...order, path: 'not-a-file' });
  expect(await remote.shop('store').mirror(undefined)).toBeUndefined();

  const { head, body } = await remote.courier('work').download({ size: 100_000 });
  expect([head, body instanceof Readable]).toEqual([Buffer.from([0, 255]), true]);
  expect(Buffer.concat(await body.toArray()).toString()).toBe('x'.repeat(100_000));
});

test('a path is read where the client runs; streams and progress work too', async () => {
  const remote = await (await exposed()).connect();
  const path = join(tempDir(), 'a.bin');
  writeFileSync(path, '\0\r\n');
  const progress: unknown[] = [];
  const files = [{ path }, { content: createReadStream(path) }, { content: 'aGk=', encoding: 'base64' as const }];
  expect(await remote.shop('store').upload({ files }, { onProgress: (step) => void progress.push(step) })).toEqual([
    { name: 'a.bin', bytes: Buffer.from('\0\r\n') },
    { bytes: Buffer.from('\0\r\n') },
    { bytes: Buffer.from('hi') },
  ]);
  expect(progress).toEqual([{ bytes: 1, total: 2 }]);
});

test.each([
  ['a wrong type', (horn) => horn.shop('store').order({ count: '3', note: Buffer.from('a') })],
  ['a bad address', (horn) => horn.mail('work').send({ to: 'nobody', text: 'Hi' })],
  ['no object', (horn) => horn.mail('work').send('Hi')],
  ['no such account', (horn) => horn.mail('none').send({ to: 'ada@example.com' })],
  ['another provider’s account', (horn) => horn.shop('work').order()],
  ['an account with no mail', (horn) => horn.mail('store').send({ to: 'ada@example.com' })],
  ['a missing file', (horn) => horn.shop('store').upload({ files: [{ path: 'no-such-file' }] })],
  ['a missing stream', (horn) => horn.shop('store').upload({ files: [{ content: createReadStream('no-such-file') }] })],
  ['an abort', (horn) => horn.mail('work').send({ to: 'ada@example.com' }, { signal: AbortSignal.abort() })],
  [
    'a provider’s own failure',
    (horn) =>
      horn
        .courier('work')
        .fail({ code: 'busy', retryable: true, retryAfterMs: 5, status: 429, details: { a: [1, null] } }),
  ],
])('%s returns the error that it returns in-process', async (_, call) => {
  const { horn, connect } = await exposed();
  expect(await failureOf(call(await connect()))).toEqual(await failureOf(call(horn)));
});

test('supports answers as in-process', async () => {
  const remote = await (await exposed()).connect();
  const asked = [remote.mail('work').supports('send'), remote.mail('work').supports('list')];
  expect(await Promise.all([...asked, remote.shop('store').supports('order')])).toEqual([true, false, true]);
  expect(await failureOf(remote.mail('work').folders())).toMatchObject({ code: 'unsupported' });
});

test('a list pages, and keeps to its limit or its default', async () => {
  const { numbers } = (await (await exposed()).connect()).courier('work');
  expect(await numbers({ limit: 2 }).page()).toEqual({ items: [1, 2], cursor: '2' });
  expect(await numbers({ limit: 4, cursor: '2' }).toArray()).toEqual([3, 4, 5]);
  expect(await numbers().toArray()).toEqual([1, 2]);
});

describe('a stream', () => {
  test('lets its loop make calls, and ends at the server when the loop is left', async () => {
    const { connect, seen } = await exposed();
    const courier = (await connect({ connections: 1 })).courier('work');
    const names: string[] = [];
    for await (const { tick } of courier.ticks({ count: 3, stay: true })) {
      if (names.push((await courier.echo({ name: `n${tick}` })).name) === 3) break;
    }
    expect(names).toEqual(['n1', 'n2', 'n3']);
    await eventually(() => expect(seen.streamsOpen).toBe(0));
  });

  test('ends when its key is revoked, and does not run ahead of its reader', async () => {
    const { connect, horn, seen } = await exposed();
    const ticks = (await connect()).courier('work').ticks({ count: 1000, padding: 100_000 });
    const read = async () => {
      for await (const { tick } of ticks) if (tick === 1) await horn.server.keys.revoke('key0');
    };
    expect(await failureOf(read())).toMatchObject({ code: 'unauthorized' });
    expect(seen.ticks).toBeLessThan(1000);
  });

  test('is told that the server is stopping', async () => {
    const { connect, running } = await exposed();
    const read = async () => {
      for await (const _ of (await connect()).courier('work').ticks({ count: 1, stay: true })) void running.close();
    };
    expect(await failureOf(read())).toMatchObject({ code: 'closed', retryable: true });
  });
});

test('calls run side by side, and an abort reaches only its own provider call', async () => {
  const { connect, seen } = await exposed();
  const courier = (await connect()).courier('work');
  const controller = new AbortController();
  const first = failureOf(courier.wait({ signal: controller.signal }));
  await eventually(() => expect(seen.waiting).toHaveLength(1));
  const second = courier.wait();
  await eventually(() => expect(seen.waiting).toHaveLength(2));
  controller.abort();
  await aborted(seen.waiting[0]?.signal);
  seen.waiting[1]?.finish();
  expect([await first, await second]).toEqual([
    expect.objectContaining({ code: 'aborted', delivery: undefined }),
    'done',
  ]);
});

test('close lets a delivery finish, and refuses later calls', async () => {
  const { connect, seen } = await exposed();
  const remote = await connect();
  const send = () => remote.mail('work').send({ to: 'ada@example.com', text: 'Hi' });
  const [receipt] = await Promise.all([send(), remote.close()]);
  expect([receipt.id, await failureOf(send())]).toMatchObject(['m1', { code: 'closed', delivery: 'not-sent' }]);
  expect(seen.mail).toHaveLength(1);
});

test('a request over the server’s limit is too-large and not sent', async () => {
  const remote = await (await exposed({ limits: { maxRequestBytes: 10_000 } })).connect();
  const sent = remote.mail('work').send({ to: 'ada@example.com', text: 'x'.repeat(20_000) });
  expect(await failureOf(sent)).toMatchObject({ code: 'too-large', delivery: 'not-sent' });
});

test('connecting needs a key, a Posthorn server, and TLS to another machine', async () => {
  const { port } = (await listen()).server;
  expect(await failureOf(connectPosthorn({ port, key: '' }))).toMatchObject({ code: 'invalid-config' });
  expect(await failureOf(connectPosthorn({ port, key: 'k' }))).toMatchObject({ code: 'unsupported' });
  // The aborted signal keeps this from dialling even if the check were missing.
  const elsewhere = connectPosthorn({ host: 'posthorn.invalid', key: 'k', signal: AbortSignal.abort() });
  expect((await failureOf(elsewhere)).message).toMatch(/without TLS/);
});
