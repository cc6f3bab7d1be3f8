import { join } from 'node:path';
import { createPosthorn, memoryStore, sqliteStore } from 'posthorn';
import { describe, expect, test, vi } from 'vitest';
import { exposed } from '../../core/broker/exposed.js';
import { tempDir } from '../../support/process.js';
import { greet, serveSmtp } from './device.js';
import { movableClock, start } from './fixtures.js';
import { dial, serve } from './mock-provider.js';

test('/health is 503 once another process has rotated the key', async () => {
  const path = join(tempDir(), 'posthorn.db');
  const [key, next] = ['a', 'b'].map((letter) => `posthorn-key-${letter.repeat(43)}`);
  const { port } = await start({ hosts: [{ port: 0 }], worker: false }, { store: sqliteStore({ path, key }) });
  const health = async () => (await fetch(`http://127.0.0.1:${port()}/health`)).status;
  await using admin = createPosthorn({ plugins: [], store: sqliteStore({ path, key }) });
  await admin.accounts.rotateKey(next);
  expect([await health(), await health()]).toEqual([503, 503]);
});

test('with many accounts, a request reads only those that it concerns', async () => {
  const [store, clock] = [memoryStore(), movableClock()];
  const { horn, port, keyFor, secret, request } = await serveSmtp({}, {}, { store, clock });
  const add = (name) => horn.accounts.add(name, { provider: 'courier', address: `${name}@example.com`, password: 'p' });
  for (let number = 0; number < 200; number++) await add(`a${number}`);
  const key = await keyFor(['a7', 'a8'], ['send']);
  const entries = vi.spyOn(store, 'entries');
  const scans = () => entries.mock.calls.filter(([collection]) => collection === 'accounts').length;
  const counted = async () => /accounts\{status="ready"\} (\d+)/.exec((await request('/metrics')).text)?.[1];

  for (const login of [
    ['a7', key],
    ['A8@example.com', key],
    ['a9', secret],
  ])
    await greet(port(1), login);
  expect((await request('/v1/accounts', undefined, { key })).json.items).toMatchObject([
    { name: 'a7' },
    { name: 'a8' },
  ]);
  expect(scans()).toBe(0);

  expect(await counted()).toBe('202');
  await add('late');
  await greet(port(1), ['a9@example.com', secret]);
  expect([await counted(), scans()]).toEqual(['202', 1]);
  clock.aheadMs = 5 * 60_000;
  expect(await counted()).toBe('203');
});

describe('memory', () => {
  const post = (port, secret, length) => {
    const client = dial(port);
    client.socket.write(
      `POST /v1/courier/work/echo HTTP/1.1\r\nHost: a\r\nAuthorization: Bearer ${secret}\r\nContent-Length: ${length}\r\n\r\n`,
    );
    return client;
  };
  const large = JSON.stringify({ name: 'x'.repeat(300_000) });

  /** Two uploads that are each past the budget and lack their last byte. */
  async function twoUploads(limits) {
    const served = await serve({ limits: { maxBufferedBytes: 1000, ...limits } });
    const keys = [served.secret, await served.keyFor(['*'], ['*'])];
    const uploads = keys.map((key) => post(served.port(), key, large.length));
    for (const { socket } of uploads) socket.write(large.slice(0, -1));
    return { ...served, uploads };
  }

  test('large requests take turns, and small ones pass them', async () => {
    const { uploads, request } = await twoUploads({});
    expect((await request('/v1/courier/work/echo', { name: 'small' })).status).toBe(200);
    for (const { socket } of uploads) socket.write('}');
    for (const { until } of uploads) expect(await until(/\r\n/)).toContain(' 200 ');
  });

  test('a request that waits too long is asked to come back, whichever key holds the memory', async () => {
    const { uploads } = await twoUploads({ handshakeTimeoutMs: 1000 });
    const reply = await Promise.any(uploads.map(({ until }) => until(/under way/)));
    expect(reply).toMatch(/^HTTP\/1.1 429.*retry-after: 1.*The server has too many bytes/is);
  });

  test('a text has a lower limit than a file, unless the request’s limit is set', async () => {
    const text = 'é'.repeat(2 * 1024 * 1024 + 1);
    const body = { to: 'ada@example.com', text, html: text };
    const later = '/v1/courier/work/send?at=2099-01-01T00:00:00Z';
    const { request } = await serve();
    expect(await request(later, body)).toMatchObject({ status: 413, text: expect.stringContaining('maxTextBytes') });
    expect((await request(later, { to: body.to, attachments: [{ content: text + text }] })).status).toBe(202);
    expect((await (await serve({ limits: { maxRequestBytes: 2 ** 24 } })).request(later, body)).status).toBe(202);

    const { byHand, secret } = await exposed({ limits: { maxTextBytes: 4 } });
    expect((await byHand('MAIL.SEND', [secret, 'work'], ['to', body.to], ['text', 'Hello'])).named.code).toBe(
      'too-large',
    );
  });
});
