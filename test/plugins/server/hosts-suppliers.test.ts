import { readdirSync, statSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { Pkcs10CertificateRequest } from '@peculiar/x509';
import { expect, test } from 'vitest';
import { createAuthority } from '../../support/certificates.js';
import { tempDir } from '../../support/process.js';
import { check, handshake, messages, movableClock, start } from './fixtures.js';

const day = 86_400_000;
const root = await createAuthority();

function ordering(order = {}, host = {}) {
  const requests = [];
  const clock = movableClock();
  const workDir = tempDir();
  const shop = async (request) => {
    requests.push(request);
    return root.sign(request.csr, {
      notBefore: new Date(clock.now() - 1000),
      notAfter: new Date(clock.now() + 200 * day),
    });
  };
  const hosts = [{ names: ['a.test', 'b.test'], tlsPort: 0, order: { supplier: 'shop', workDir, ...order }, ...host }];
  return { requests, clock, workDir, options: { hosts, autoOrder: true, rootCa: root.cert, suppliers: { shop } } };
}

test('a missing certificate is ordered for all names, kept privately and used again at the next start', async () => {
  const { options, requests, workDir } = ordering({ product: 'Basic', challenge: 'email' }, { cert: 'not-yet.pem' });
  expect(messages(await check(options))).toEqual([expect.stringContaining('no certificate yet')]);
  expect([requests, readdirSync(workDir)]).toEqual([[], []]);

  const { running, tlsPort } = await start(options);
  expect((await running.recheck()).problems).toEqual([]);
  expect((await handshake(tlsPort(), { ca: root.cert, servername: 'b.test' })).authorized).toBe(true);
  expect(statSync(join(workDir, 'a.test.pem')).mode & 0o777).toBe(0o600);
  await (await start(options)).running.recheck();
  expect(requests).toMatchObject([{ names: ['a.test', 'b.test'], product: 'Basic', challenge: 'email' }]);
});

test('it is renewed within expireDays of its end, and not before', async () => {
  const { options, requests, clock } = ordering();
  const { running } = await start(options, { clock });
  const first = (await running.recheck()).hosts[0].certificate;
  clock.aheadMs = 169 * day;
  await running.recheck();
  expect(requests).toHaveLength(1);
  clock.aheadMs = 171 * day;
  expect((await running.recheck()).hosts[0].certificate.fingerprint).not.toBe(first.fingerprint);
  await running.recheck();
  expect(requests).toHaveLength(2);
});

test('one that cannot be saved stays in use, and is not ordered again', async () => {
  const file = join(tempDir(), 'file');
  writeFileSync(file, '');
  const { options, requests } = ordering({ workDir: join(file, 'below') }, await root.issue(['a.test']));
  const { running } = await start(options);
  await running.recheck();
  expect((await running.recheck()).hosts[0].certificate.names).toEqual(['a.test', 'b.test']);
  expect(requests).toHaveLength(1);
});

test.each([
  ['the same names', ['a.test', 'b.test'], 'ec-256', 1],
  ['another name', ['a.test', 'c.test'], 'ec-256', 2],
  ['another kind of key', ['a.test', 'b.test'], 'ec-384', 2],
])(
  'a second host with the same folder and first name, and %s, orders at most once',
  async (_, names, keyType, orders) => {
    const { options, requests } = ordering();
    const [first] = options.hosts;
    const hosts = [first, { ...first, protocol: 'midware', names, order: { ...first.order, keyType } }];
    for (const _start of [1, 2]) {
      const { running } = await start({ ...options, hosts });
      await running.recheck();
      expect((await running.recheck()).problems).toEqual([]);
    }
    expect(requests).toHaveLength(orders);
  },
);

test('a certificate of one’s own is replaced only if it lacks a name', async () => {
  for (const [names, orders] of [
    [['a.test', 'b.test'], 0],
    [['a.test'], 1],
  ]) {
    const { options, requests } = ordering({}, await root.issue(names));
    const { running } = await start(options);
    await running.recheck();
    expect((await running.recheck()).problems).toEqual([]);
    expect(requests).toHaveLength(orders);
  }
});

test.each([
  ['rsa-2048', 'sha384', { name: 'RSASSA-PKCS1-v1_5', hash: { name: 'SHA-384' } }, { modulusLength: 2048 }],
  ['ec-384', 'sha512', { name: 'ECDSA', hash: { name: 'SHA-512' } }, { namedCurve: 'P-384' }],
  ['ec-521', 'sha256', { name: 'ECDSA', hash: { name: 'SHA-256' } }, { namedCurve: 'P-521' }],
  ['ed25519', 'sha256', { name: 'Ed25519' }, { name: 'Ed25519' }],
])('a %s key is requested with %s', async (keyType, digest, signature, key) => {
  const { options, requests } = ordering({ keyType, digest });
  expect((await (await start(options)).running.recheck()).problems).toEqual([]);
  const request = new Pkcs10CertificateRequest(requests[0].csr);
  expect([request.signatureAlgorithm, request.publicKey.algorithm]).toMatchObject([signature, key]);
  expect(await request.verify()).toBe(true);
});

test.each([
  [() => Promise.reject(new Error('No credit')), /failed: No credit/],
  [async () => (await root.issue(['a.test', 'b.test'])).cert, /does not match/],
])('a failed order is reported, and saves nothing (%#)', async (shop, message) => {
  const { options, workDir } = ordering();
  const { running, tlsPort } = await start({ ...options, suppliers: { shop } });
  expect(messages(await running.recheck(), 'error')).toEqual([expect.stringMatching(message)]);
  expect(readdirSync(workDir)).toEqual([]);
  await expect(handshake(tlsPort(), { rejectUnauthorized: false })).rejects.toMatchObject({ code: 'ECONNRESET' });
});

test('closing aborts an order', async () => {
  const asked = [];
  const shop = ({ signal }) =>
    new Promise((_, reject) => asked.push(signal) && signal.addEventListener('abort', reject));
  const { running } = await start({ ...ordering().options, suppliers: { shop } });
  await expect.poll(() => asked.length, { timeout: 20_000 }).toBe(1);
  await running.close();
  expect(asked[0].aborted).toBe(true);
});

test('nothing is ordered without autoOrder', async () => {
  const report = await check({ ...ordering().options, autoOrder: false });
  expect(report.ok).toBe(false);
  expect(messages(report, 'warning')).toEqual(['No certificate will be ordered']);
});
