import { writeFileSync } from 'node:fs';
import { createServer } from 'node:http';
import { join } from 'node:path';
import { Duplex } from 'node:stream';
import { createPosthorn, definePlugin, memoryStore } from 'posthorn';
import { server } from 'posthorn/server';
import { describe, expect, test } from 'vitest';
import { tempDir } from '../../support/process.js';
import { createHorn } from './fixtures.js';
import { serve } from './mock-provider.js';

const message = { to: 'ada@example.com', text: 'Hello' };
const vaultOf = definePlugin({ id: 'vault', apiVersion: 1, setup: ({ vault }) => vault });

describe('keys', () => {
  test('are shown once, and stored as a hash', async () => {
    const { horn } = createHorn({}, { plugins: [vaultOf] });
    const { secret, ...key } = await horn.server.keys.create({ name: 'app', accounts: ['work'], operations: ['*'] });
    expect(secret).toMatch(/^phk_[\w-]{28}$/);
    expect(await horn.server.keys.list()).toEqual([key]);
    expect(JSON.stringify(await horn.vault.get('server.keys', key.id))).not.toContain(secret.slice(12));
  });

  test('of format 1 still open, and those of a later format are refused', async () => {
    const { horn, request } = await serve({}, { plugins: [vaultOf] });
    const key = 'phk_0123abcdAAAAAAAAAAAAAAAAAAAA';
    const hash = '383f4ba8bc3422223599b1705d6b3a1efce2c0e29f2de959990feee284cd1cb0';
    const record = { version: 1, name: 'old', accounts: ['work'], operations: ['send'], hash, createdAt: 0 };
    await horn.vault.update('server.keys', '0123abcd', () => record);
    expect((await request('/v1/courier/work/send', message, { key })).status).toBe(200);
    await horn.vault.update('server.keys', '0123abcd', () => ({ ...record, version: 2 }));
    await expect(horn.server.keys.list()).rejects.toMatchObject({ code: 'store-version' });
    expect((await request('/v1/courier/work/send', message, { key })).status).toBe(500);
  });

  test('need a free name, accounts and operations that exist', async () => {
    const { keys } = (await serve()).horn.server;
    const valid = { name: 'app', accounts: ['work'], operations: ['send'] };
    await expect(keys.create({ ...valid, name: 'key0' })).rejects.toMatchObject({ code: 'conflict' });
    await expect(keys.create({ ...valid, accounts: [] })).rejects.toThrow(/accounts/);
    await expect(keys.create({ ...valid, operations: ['sned'] })).rejects.toThrow(/"sned"/);
    await expect(keys.revoke('app')).rejects.toMatchObject({ code: 'not-found' });
  });

  test('are needed on loopback too, and stop working when revoked', async () => {
    const { request, horn, secret, seen, logs } = await serve();
    const send = async (key) => (await request('/v1/courier/work/send', message, { key })).status;
    const near = secret.slice(0, -1) + (secret.endsWith('A') ? 'B' : 'A');
    for (const key of ['', 'phk_', near, secret.slice(0, 12)]) expect(await send(key)).toBe(401);
    for (const path of ['/v1/accounts', '/v1/outbox', '/v1/outbox/1', '/metrics']) {
      expect((await request(path, undefined, { key: '' })).headers.get('www-authenticate')).toBe('Bearer');
    }
    expect(await send(secret)).toBe(200);
    expect((await horn.server.keys.revoke('key0')).revokedAt).toBeInstanceOf(Date);
    expect(await send(secret)).toBe(401);
    expect(seen.mail).toHaveLength(1);
    expect(JSON.stringify(logs)).not.toContain(secret.slice(12, -1));
  });

  test('reach only their accounts, operations and jobs', async () => {
    const { request, keyFor } = await serve();
    const key = await keyFor(['work'], ['send']);
    const status = async (path, body = undefined) => (await request(path, body, { key })).status;
    expect(await status('/v1/courier/work/echo', { name: 'a' })).toBe(403);
    expect(await status('/v1/courier/home/send', message)).toBe(403);
    expect(await status('/v1/courier/nobody/send', message)).toBe(403);
    const queue = async (path, body, options = {}) =>
      (await request(`/v1/courier/${path}?at=2099-01-01T00:00:00Z`, body, options)).json.id;
    const own = await queue('work/send', message, { key });
    for (const id of [await queue('home/send', message), await queue('work/fail', {}), 'none']) {
      expect([await status(`/v1/outbox/${id}`), await status(`/v1/outbox/${id}/cancel`, '')]).toEqual([404, 404]);
    }
    expect((await request('/v1/outbox', undefined, { key })).json.items.map(({ id }) => id)).toEqual([own]);
    expect(await status('/v1/outbox?account=home')).toBe(403);
    expect((await request('/v1/outbox', undefined, { key: await keyFor(['work', 'x'], ['*']) })).status).toBe(400);
  });
});

describe('a remote caller', () => {
  test.each(['', '?at=2099-01-01T00:00:00Z'])('cannot name a file or a URL (%j)', async (query) => {
    const { request, seen, horn, port } = await serve();
    const path = join(tempDir(), 'private.txt');
    writeFileSync(path, 'To: ada@example.com\r\n\r\nprivate');
    const send = async (body) => (await request(`/v1/courier/work/send${query}`, body)).json.error.code;
    const url = `http://127.0.0.1:${port()}/health`;
    expect(await send({ ...message, attachments: [{ path }] })).toBe('forbidden');
    expect(await send({ ...message, attachments: [{ path: `${path}.missing` }] })).toBe('forbidden');
    expect(await send({ ...message, attachments: [{ path: url }] })).toBe('forbidden');
    expect(await send({ raw: { path } })).toBe('forbidden');
    expect(await send({ ...message, attachments: [{ href: url }] })).toBe('invalid-input');
    expect(await send({ ...message, html: { path } })).toBe('invalid-input');
    expect(await send({ ...message, attachments: [{ content: { path } }] })).toBe('invalid-input');
    expect([seen.mail, (await horn.outbox.list()).items]).toEqual([[], []]);
  });

  test('has no route to a token', async () => {
    const { request } = await serve();
    for (const path of [
      '/v1/accounts/work',
      '/v1/accounts/work/token',
      '/v1/courier/work/token',
      '/v1/oauth/work/request',
    ]) {
      expect([(await request(path)).status, (await request(path, {})).status]).toEqual([404, 404]);
    }
  });

  test.each([
    [false, 403],
    [true, 200],
  ])('off loopback without TLS, with allowPlaintext %s, gets %i', async (allowPlaintext, status) => {
    const { horn, secret } = await serve({ allowPlaintext });
    // A stream stands in for the socket, as a test cannot count on the machine having another address.
    const reply = await new Promise((resolve) => {
      const socket = new Duplex({ read() {}, write: (chunk) => resolve(String(chunk)) });
      createServer(horn.server.handler).emit('connection', Object.assign(socket, { localAddress: '192.0.2.1' }));
      socket.push(`GET /v1/accounts HTTP/1.1\r\nHost: a\r\nAuthorization: Bearer ${secret}\r\n\r\n`);
    });
    expect(reply).toContain(`HTTP/1.1 ${status}`);
  });
});

test('the plugin asks for the outbox', () => {
  expect(() => createPosthorn({ plugins: [server()], store: memoryStore() })).toThrow(/requires the plugin "outbox"/);
});
