import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { Duplex } from 'node:stream';
import { connect } from 'node:tls';
import fc from 'fast-check';
import { expect, test } from 'vitest';
import { createHorn, get } from '../plugins/server/fixtures.js';
import { dial, serve } from '../plugins/server/mock-provider.js';
import { createAuthority } from '../support/certificates.js';
import { tempDir } from '../support/process.js';

const runs = { numRuns: Number(process.env.FUZZ_RUNS ?? 150), seed: Number(process.env.FUZZ_SEED ?? 1) };
const timeoutMs = 60_000 + runs.numRuns * 100;
const root = await createAuthority();
const pair = await root.issue();

/** The bytes with a few of them changed, and perhaps cut short. */
const damaged = (whole: Buffer) =>
  fc
    .tuple(fc.array(fc.tuple(fc.nat(whole.length - 1), fc.nat(255)), { maxLength: 4 }), fc.nat(whole.length * 3))
    .map(([changes, length]) => {
      const bytes = Buffer.from(whole);
      for (const [at, value] of changes) bytes[at] = value;
      return bytes.subarray(0, length);
    });

test('a body is read as JSON.parse reads it, or refused as the client’s fault', { timeout: timeoutMs }, async () => {
  const { request } = await serve({ limits: { requestsPerMinute: 1e9 } });
  const name = fc
    .array(fc.constantFrom('\\', '"', '['.repeat(70), '{', ',', 'é', '\n', '😀'))
    .map((parts) => parts.join(''));
  await fc.assert(
    fc.asyncProperty(name, damaged(Buffer.from('{"name":"a\\"[","children":[{"name":"é"}]}')), async (text, bytes) => {
      const tree = { name: text, children: [{ name: text }] };
      expect((await request('/v1/courier/work/echo', tree)).json).toEqual(tree);
      expect([200, 400]).toContain((await request('/v1/courier/work/echo', bytes)).status);
    }),
    runs,
  );
});

test('no path is the server’s fault', { timeout: timeoutMs }, async () => {
  const { port, secret } = await serve({ limits: { requestsPerMinute: 1e9 } });
  const piece = fc.constantFrom(
    ...'/ / / .. % %00 %2f ? & = at limit cursor state 1 work echo send cancel __proto__'.split(' '),
  );
  const start = fc.constantFrom('/', '/v1/outbox', '/v1/outbox/', '/v1/outbox?cursor=', '/v1/courier/');
  await fc.assert(
    fc.asyncProperty(start, fc.array(piece), fc.constantFrom('GET', 'POST'), async (first, pieces, method) => {
      const { status } = await get(port(), first + pieces.join(''), {
        method,
        headers: { authorization: `Bearer ${secret}` },
      });
      expect(status).toBeLessThan(500);
    }),
    runs,
  );
});

test('a damaged TLS hello ends its own connection and no more', { timeout: timeoutMs }, async () => {
  const { tlsPort } = await serve({ hosts: [{ tlsPort: 0, ...pair }] });
  const hello = await new Promise<Buffer>((resolve) => {
    connect({ servername: 'localhost', socket: new Duplex({ read() {}, write: resolve }) });
  });
  await fc.assert(
    fc.asyncProperty(damaged(hello), async (bytes) => {
      const { socket, closed } = dial(tlsPort());
      socket.end(bytes);
      await closed;
    }),
    runs,
  );
  expect((await get(tlsPort(), '/health', { ca: root.cert })).status).toBe(200);
});

test('a damaged hosts file or certificate gives a report, never a throw', { timeout: timeoutMs }, async () => {
  const dir = tempDir();
  const ini =
    '[Server]\nCertExpireDays=9\n[Host1]\nHosts=a.test\nBindIpAddr=::1\nBindSslPort=443\nSslCert=a\nProto=HTTP\n';
  const der = Buffer.from(pair.cert.replace(/-----.*/g, ''), 'base64');
  const certificate = fc.oneof(damaged(Buffer.from(pair.cert + pair.key)), damaged(der));
  const { horn } = createHorn({
    hostsFile: join(dir, 'hosts.ini'),
    hosts: [{ tlsPort: 1, cert: join(dir, 'a'), key: pair.key }],
  });
  await fc.assert(
    fc.asyncProperty(damaged(Buffer.from(ini)), certificate, async (file, bytes) => {
      writeFileSync(join(dir, 'hosts.ini'), file);
      writeFileSync(join(dir, 'a'), bytes);
      const { ok, hosts } = await horn.server.check();
      expect(hosts[0].certificate !== undefined || !ok).toBe(true);
    }),
    runs,
  );
});
