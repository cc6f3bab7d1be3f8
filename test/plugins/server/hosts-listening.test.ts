import { once } from 'node:events';
import { mkdirSync, symlinkSync, writeFileSync } from 'node:fs';
import { Agent } from 'node:https';
import { connect } from 'node:net';
import { join } from 'node:path';
import { Duplex } from 'node:stream';
import { setTimeout as delay } from 'node:timers/promises';
import { describe, expect, onTestFinished, test, vi } from 'vitest';
import { createAuthority } from '../../support/certificates.js';
import { tempDir } from '../../support/process.js';
import { createHorn, freePort, get, handshake, messages, start } from './fixtures.js';

const root = await createAuthority();
const ca = root.cert;
const a = { tag: 'a', names: ['a.test'], ...(await root.issue(['a.test', '127.0.0.1'], { keyType: 'rsa' })) };
const b = { tag: 'b', names: ['b.test', 'bücher.test'], ...(await root.issue(['b.test', 'xn--bcher-kva.test'])) };
const handlers = { a: (_, response) => response.end('a'), b: (_, response) => response.end('b') };
const both = (ports, changes = {}) => ({
  hosts: [
    { ...a, ...ports },
    { ...b, ...ports, ...changes },
  ],
  handlers,
});
const commonName = (socket) => socket.getPeerCertificate().subject.CN;

function open(port) {
  const socket = connect(port, '127.0.0.1').on('error', () => {});
  onTestFinished(() => void socket.destroy());
  return socket;
}
const closed = (socket) => new Promise((resolve) => socket.resume().on('close', resolve));

describe('hosts on one port', () => {
  test.each(['TLSv1.2', 'TLSv1.3'])(
    'show their own certificates over %s, whatever their kinds of key',
    async (maxVersion) => {
      const { tlsPort } = await start(both({ tlsPort: 0 }));
      const shown = async (servername) =>
        commonName(await handshake(tlsPort(), { servername, maxVersion, rejectUnauthorized: false }));
      expect(await shown('a.test')).toBe('a.test');
      expect(await shown('B.test')).toBe('b.test');
      expect(await shown('xn--bcher-kva.test')).toBe('b.test');
      expect(await shown('other.test')).toBe('a.test');
      expect(await shown(undefined)).toBe('a.test');
    },
  );

  test('are picked by SNI, else by the Host header, else the first', async () => {
    const { port, tlsPort } = await start(both({ port: 0, tlsPort: 0 }));
    expect((await get(tlsPort(), '/', { ca, servername: 'b.test', headers: { host: 'a.test' } })).text).toBe('b');
    const bare = { ca, servername: '', checkServerIdentity: () => undefined, headers: { host: 'b.test' } };
    expect((await get(tlsPort(), '/', bare)).text).toBe('b');
    expect((await get(port(), '/', { headers: { host: 'B.test.:80' } })).text).toBe('b');
    expect((await get(port(), '/', { headers: { host: 'other.test' } })).text).toBe('a');
  });

  test('keep their own security levels, and never go below TLS 1.2', async () => {
    const { tlsPort } = await start({
      hosts: [
        { ...a, tlsPort: 0, security: 'none' },
        { ...b, tlsPort: 0, security: 'high' },
      ],
    });
    const old = (servername, ciphers) => handshake(tlsPort(), { ca, servername, ciphers, maxVersion: 'TLSv1.2' });
    expect((await old('a.test', 'AES128-SHA')).getCipher().name).toBe('AES128-SHA');
    await expect(old('b.test', 'ECDHE-ECDSA-AES128-SHA')).rejects.toThrow(/handshake failure/);
    const tls11 = { ca, minVersion: 'TLSv1', maxVersion: 'TLSv1.1', ciphers: 'DEFAULT:@SECLEVEL=0' };
    await expect(handshake(tlsPort(), tls11)).rejects.toThrow(/protocol version/);
  });

  test('find the name in a hello that arrives in pieces', async () => {
    const { tlsPort } = await start(both({ tlsPort: 0 }));
    const raw = open(tlsPort()).setNoDelay(true);
    let first = true;
    const socket = new Duplex({
      read() {},
      async write(chunk, _, done) {
        const record = (part) => Buffer.concat([chunk.subarray(0, 3), Buffer.of(part.length >> 8, part.length), part]);
        const bytes = first ? Buffer.concat([record(chunk.subarray(5, 7)), record(chunk.subarray(7))]) : chunk;
        first = false;
        for (const part of [bytes.subarray(0, 3), bytes.subarray(3, 40), bytes.subarray(40)]) {
          raw.write(part);
          await delay(5);
        }
        done();
      },
    });
    raw.on('data', (chunk) => socket.push(chunk));
    expect(commonName(await handshake(0, { socket, ca, servername: 'b.test' }))).toBe('b.test');
  });

  test('on different addresses answer only on their own', async () => {
    const port = await freePort();
    await start({
      hosts: [
        { tag: 'a', port },
        { tag: 'b', port, addresses: ['127.0.0.2', '127.0.0.3'] },
      ],
      handlers,
    });
    const texts = await Promise.all([1, 2, 3].map(async (n) => (await get(port, '/', { host: `127.0.0.${n}` })).text));
    expect(texts).toEqual(['a', 'b', 'b']);
  });
});

describe('a recheck', () => {
  async function reloading(options = {}) {
    const path = join(tempDir(), 'a.pem');
    const replace = async (name) => writeFileSync(path, Object.values(await root.issue([name, '127.0.0.1'])).join(''));
    await replace('first.test');
    const started = await start({ hosts: [{ tlsPort: 0, cert: path }], rootCa: ca, ...options });
    return { ...started, path, replace, served: async () => commonName(await handshake(started.tlsPort(), { ca })) };
  }

  test('takes up a new certificate and drops no connection', async () => {
    const { running, tlsPort, replace, served } = await reloading();
    const agent = new Agent({ keepAlive: true, ca });
    await get(tlsPort(), '/health', { ca, agent });
    await replace('second.test');
    expect((await running.recheck()).hosts[0].certificate.subject).toBe('CN=second.test');
    expect(await served()).toBe('second.test');
    expect(await get(tlsPort(), '/health', { ca, agent })).toMatchObject({ status: 200, reused: true });
  });

  test('keeps the old certificate when the file is bad, and logs it', async () => {
    const { running, path, served, logs } = await reloading();
    writeFileSync(path, '-----BEGIN CERTIFICATE-----\nMII');
    expect(messages(await running.recheck(), 'error')).toEqual([expect.stringContaining('damaged')]);
    expect(await served()).toBe('first.test');
    expect(logs).toContainEqual(expect.objectContaining({ level: 'error', host: 'Host1' }));
  });

  test('comes by itself', async () => {
    const { replace, served } = await reloading({ recheckMs: 20 });
    await replace('second.test');
    await vi.waitFor(async () => expect(await served()).toBe('second.test'), 20_000);
  });
});

describe('.well-known and redirects', () => {
  test('only files inside the folder are served, even on a host that redirects', async () => {
    const dir = tempDir();
    mkdirSync(join(dir, 'public/sub'), { recursive: true });
    writeFileSync(join(dir, 'public/sub/a b.json'), '{}');
    writeFileSync(join(dir, 'public/.hidden'), 'private');
    writeFileSync(join(dir, 'outside'), 'private');
    symlinkSync(join(dir, 'outside'), join(dir, 'public/link'));
    const { port } = await start({
      hosts: [{ port: 0, wellKnownPath: join(dir, 'public'), redirect: { url: 'https://a.test' } }],
    });
    const found = await get(port(), '/.well-known/sub/a%20b.json');
    expect(found).toMatchObject({ status: 200, text: '{}', headers: { 'content-type': 'application/json' } });
    for (const path of ['..%2foutside', '..%5coutside', 'link', '.hidden', 'sub', '', '%00', '%zz', 'none']) {
      expect([path, (await get(port(), `/.well-known/${path}`)).status]).toEqual([path, 404]);
    }
    expect((await get(port(), '/.well-known/../outside')).status).toBe(301);
  });

  test.each([
    [{ url: 'https://a.test:8443' }, '/x/y?z=1', 301, 'https://a.test:8443/x/y?z=1'],
    [{ url: 'https://a.test/', status: 308 }, '/.//other.test/x', 308, 'https://a.test//other.test/x'],
    [{ url: 'https://a.test/home', status: 302 }, '/x?z=1', 302, 'https://a.test/home'],
  ])('%j redirects plain requests only', async (redirect, path, status, location) => {
    const { port, tlsPort } = await start({ hosts: [{ ...a, port: 0, tlsPort: 0, redirect }] });
    expect(await get(port(), path)).toMatchObject({ status, headers: { location } });
    expect((await get(tlsPort(), '/health', { ca })).status).toBe(200);
  });
});

describe('connections', () => {
  test.each(['maxConnections', 'maxConnectionsPerAddress'])('past %s are refused until one ends', async (limit) => {
    const { port } = await start({ hosts: [{ port: 0 }], limits: { [limit]: 1 } });
    const holder = open(port());
    holder.write('GET /health HTTP/1.1\r\nHost: a\r\n\r\n');
    await once(holder, 'data');
    await expect(get(port(), '/health')).rejects.toMatchObject({ code: 'ECONNRESET' });
    holder.destroy();
    await vi.waitFor(async () => expect((await get(port(), '/health')).status).toBe(200), 20_000);
  });

  test('that stall or speak another protocol are cut', async () => {
    const { port, tlsPort } = await start({
      hosts: [{ ...a, port: 0, tlsPort: 0 }],
      limits: { handshakeTimeoutMs: 100 },
    });
    const openings = [
      [tlsPort(), ''],
      [tlsPort(), '\x16\x03\x01\x02\x00\x01'],
      [tlsPort(), '\x16\x03\x01\x00\x04\x01\x00\x00\x00'],
      [tlsPort(), 'GET / HTTP/1.1\r\n\r\n'],
      [port(), 'GET /health HTTP/1.1\r\nHost: a'],
    ];
    const sockets = openings.map(([to, text]) => {
      const socket = open(to);
      socket.write(text, 'latin1');
      return socket;
    });
    await Promise.all(sockets.map(closed));
    expect(sockets.every((socket) => socket.destroyed)).toBe(true);
  });

  test('a port that is taken fails the start, and leaves the others free', async () => {
    const [taken, free] = [(await start({ hosts: [{ port: 0 }] })).port(), await freePort()];
    const { horn } = createHorn({ hosts: [{ port: free }, { port: taken }] });
    await expect(horn.server.start()).rejects.toThrow(`Cannot listen on port ${taken} of 127.0.0.1`);
    await expect(get(free, '/health')).rejects.toThrow(/ECONNREFUSED/);
  });

  test('a check listens on nothing', async () => {
    const port = await freePort();
    expect((await createHorn({ hosts: [{ port }] }).horn.server.check()).ok).toBe(true);
    await expect(get(port, '/health')).rejects.toThrow(/ECONNREFUSED/);
  });
});
