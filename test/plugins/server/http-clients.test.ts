import { memoryStore } from 'posthorn';
import { describe, expect, test, vi } from 'vitest';
import { get, movableClock } from './fixtures.js';
import { dial, serve } from './mock-provider.js';

const work = '/v1/courier/work';
const head = (secret, operation, more) =>
  `POST ${work}/${operation} HTTP/1.1\r\nHost: a\r\nAuthorization: Bearer ${secret}\r\n${more}\r\n\r\n`;
const connections = async (request) => /^posthorn_connections (\d+)/m.exec((await request('/metrics')).text)?.[1];

describe('limits', () => {
  test('a body that is too large is refused, declared or not, and one without end is cut', async () => {
    const { request, port, secret } = await serve({ limits: { maxRequestBytes: 1000, handshakeTimeoutMs: 2000 } });
    expect((await request(`${work}/echo`, { name: 'x'.repeat(989) })).status).toBe(200);
    expect((await request(`${work}/echo`, { name: 'x'.repeat(990) })).status).toBe(413);
    const { socket, until, closed } = dial(port());
    socket.write(head(secret, 'echo', 'Transfer-Encoding: chunked'));
    const feeding = setInterval(() => socket.write(`200\r\n${' '.repeat(0x200)}\r\n`), 5);
    expect(await until(/too-large/)).toContain('HTTP/1.1 413');
    await closed;
    clearInterval(feeding);
  });

  test('one key cannot fill the memory with unfinished requests, or hold up another', async () => {
    const { request, port, secret, keyFor } = await serve({ limits: { maxRequestBytes: 1000 } });
    const holders = Array.from({ length: 4 }, () => dial(port()).socket);
    for (const socket of holders) socket.write(head(secret, 'echo', 'Content-Length: 1000') + ' '.repeat(999));
    const status = async (key) => (await request(`${work}/echo`, { name: 'a' }, { key })).status;
    await vi.waitFor(async () => expect(await status(secret)).toBe(429), 30_000);
    expect(await status(await keyFor(['*'], ['*']))).toBe(200);
    for (const socket of holders) socket.destroy();
    await vi.waitFor(async () => expect(await status(secret)).toBe(200), 30_000);
  });

  test('each key has its own rate, which recovers', async () => {
    const clock = movableClock();
    const { request, keyFor } = await serve({ limits: { requestsPerMinute: 1 } }, { clock });
    expect((await request('/v1/accounts')).status).toBe(200);
    const refused = await request('/v1/accounts');
    expect(refused).toMatchObject({ status: 429, json: { error: { code: 'rate-limited', delivery: 'not-sent' } } });
    expect((await request('/v1/accounts', undefined, { key: await keyFor(['*'], ['*']) })).status).toBe(200);
    clock.aheadMs = Number(refused.headers.get('retry-after')) * 1000;
    expect((await request('/v1/accounts')).status).toBe(200);
  });

  test('a silent client is cut, but not one that waits for a slow provider', async () => {
    const { port, secret, seen } = await serve({ limits: { idleTimeoutMs: 1000 } });
    const waiting = dial(port());
    waiting.socket.write(head(secret, 'wait', 'Content-Length: 0'));
    await vi.waitFor(() => expect(seen.waiting).toHaveLength(1), 30_000);
    const [silent, stalled] = [dial(port()), dial(port())];
    stalled.socket.write(`${head(secret, 'echo', 'Content-Length: 9')}{`);
    await Promise.all([silent.closed, stalled.closed]);
    seen.waiting[0].finish();
    expect(await waiting.until(/"done"/)).toContain('HTTP/1.1 200');
  });

  test('a wrong limit or option is refused by name', async () => {
    await expect(serve({ limits: { maxConnections: 0 } })).rejects.toThrow(/limits\.maxConnections/);
    await expect(serve({ allowPlainText: true })).rejects.toThrow(/allowPlainText/);
  });
});

describe('a client that goes', () => {
  test('at any point of its request sends nothing and leaves nothing', async () => {
    const { port, secret, seen, request, logs } = await serve();
    // Cut after the brace, the body would still be JSON.
    const body = '{"to":"ada@example.com"}    ';
    const whole = head(secret, 'send', `Content-Length: ${body.length}`) + body;
    for (let length = whole.length - 1; length > 0; length -= 7) {
      const { socket, closed } = dial(port());
      socket.write(whole.slice(0, length), () => (length % 2 ? socket.resetAndDestroy() : socket.end()));
      await closed;
    }
    await vi.waitFor(async () => expect(await connections(request)).toBe('1'), 30_000);
    expect([seen.mail, logs.filter(({ level }) => level === 'error')]).toEqual([[], []]);
  });

  test('frees its share even if it goes before its body is read', async () => {
    const { port, secret, request } = await serve({ limits: { maxRequestBytes: 100 } });
    for (let turn = 0; turn < 10; turn++) {
      const { socket, closed } = dial(port());
      socket.write(head(secret, 'echo', 'Content-Length: 100') + ' '.repeat(99), () => socket.resetAndDestroy());
      await closed;
    }
    await vi.waitFor(async () => expect((await request(`${work}/echo`, { name: 'a' })).status).toBe(200), 30_000);
  });

  test('aborts its call', async () => {
    const { port, secret, seen } = await serve();
    const { socket } = dial(port());
    socket.write(head(secret, 'wait', 'Content-Length: 0'));
    await vi.waitFor(() => expect(seen.waiting).toHaveLength(1), 30_000);
    socket.destroy();
    await vi.waitFor(() => expect(seen.waiting[0].signal.aborted).toBe(true), 30_000);
  });

  test('in the middle of a download harms no other', async () => {
    const { port, secret, request } = await serve();
    const { socket, until } = dial(port());
    socket.write(`${head(secret, 'download', 'Content-Length: 17')}{"size":20000000}`);
    await until(/eHh4/);
    socket.destroy();
    await vi.waitFor(async () => expect(await connections(request)).toBe('1'), 30_000);
  });
});

describe('stopping', () => {
  test('refuses new connections, ends idle ones and lets a call finish', async () => {
    const { port, request, seen, running } = await serve({ limits: { stopTimeoutMs: 600_000 } });
    const bound = port();
    const [unused, used] = [dial(bound), dial(bound)];
    used.socket.write('GET /health HTTP/1.1\r\nHost: a\r\n\r\n');
    await used.until(/"ok"/);
    const reply = request(`${work}/wait`, {});
    await vi.waitFor(() => expect(seen.waiting).toHaveLength(1), 30_000);
    const closing = running.close();
    await Promise.all([unused.closed, used.closed]);
    await expect(get(bound, '/health')).rejects.toThrow(/ECONNREFUSED/);
    seen.waiting[0].finish();
    expect(await reply).toMatchObject({ status: 200, json: 'done' });
    await closing;
  });

  test('aborts a call that outlasts stopTimeoutMs', async () => {
    const { request, seen, horn } = await serve({ limits: { stopTimeoutMs: 20 } });
    const reply = request(`${work}/wait`, {}).catch(() => 'cut');
    await vi.waitFor(() => expect(seen.waiting).toHaveLength(1), 30_000);
    await horn.close();
    expect([await reply, seen.waiting[0].signal.aborted]).toEqual(['cut', true]);
    await expect(horn.server.start()).rejects.toMatchObject({ code: 'closed' });
  });

  test('allows another start, which running does not', async () => {
    const { horn, running } = await serve();
    await expect(horn.server.start()).rejects.toMatchObject({ code: 'conflict' });
    await running.close();
    const { report } = await horn.server.start();
    expect((await get(report.hosts[0].endpoints[0].port, '/health')).status).toBe(200);
  });
});

test('health needs no key, and fails with the store', async () => {
  const store = memoryStore();
  const { request } = await serve({ worker: false }, { store });
  expect(await request('/health', undefined, { key: '' })).toMatchObject({ status: 200, json: { status: 'ok' } });
  const broken = vi.spyOn(store, 'get').mockRejectedValue(new Error('/srv/private is gone'));
  const reply = await request('/health', undefined, { key: '' });
  broken.mockRestore();
  expect([reply.status, reply.text.includes('/srv')]).toEqual([503, false]);
});
