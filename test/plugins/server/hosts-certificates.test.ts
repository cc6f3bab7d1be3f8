import { createPrivateKey, X509Certificate } from 'node:crypto';
import { inspect } from 'node:util';
import forge from 'node-forge';
import { describe, expect, test } from 'vitest';
import { createAuthority } from '../../support/certificates.js';
import { check, createHorn, handshake, messages, start } from './fixtures.js';

const day = 86_400_000;
const root = await createAuthority('Root', { keyType: 'rsa' });
const middle = await root.intermediate('Middle', { keyType: 'rsa' });
const { cert, key } = await middle.issue(['a.test', '*.b.test'], { keyType: 'rsa' });

const password = 'correct horse';
const der = (pem) => new X509Certificate(pem).raw;
const keyAs = (type, format, cipher) =>
  createPrivateKey(key).export({ type, format, ...(cipher && { cipher, passphrase: password }) });
const bytesOf = (node) => Buffer.from(forge.asn1.toDer(node).getBytes(), 'latin1');
const forged = [middle.cert, cert].map((pem) => forge.pki.certificateFromPem(pem));
const pfx = bytesOf(
  forge.pkcs12.toPkcs12Asn1(forge.pki.privateKeyFromPem(key), forged, password, { algorithm: '3des' }),
);
const p7 = forge.pkcs7.createSignedData();
for (const certificate of forged) p7.addCertificate(certificate);

const checkHost = (host, options = {}) => check({ hosts: [{ tlsPort: 1, ...host }], rootCa: root.cert, ...options });
const chained = { cert, intermediates: middle.cert, password };

describe('certificate forms', () => {
  test.each([
    ['separate PEM', { ...chained, key }],
    ['a bundle in any order, with notes between', { cert: `note\n${middle.cert}Bag Attributes\n${key}${cert}` }],
    [
      'a bundle in UTF-16',
      { cert: Buffer.from(`\ufeff${key}${cert}${middle.cert}`.replaceAll('\n', '\r\n'), 'utf16le') },
    ],
    ['PEM without line ends', { cert: (cert + middle.cert + key).replaceAll('\n', '') }],
    ['PEM with \\n for line ends', { cert: (cert + middle.cert + key).replaceAll('\n', '\\n') }],
    ['DER', { cert: der(cert), key: keyAs('pkcs1', 'der'), intermediates: der(middle.cert) }],
    ['an encrypted PKCS #8 key', { ...chained, key: keyAs('pkcs8', 'pem', 'aes-256-cbc') }],
    ['an encrypted DER key', { ...chained, key: keyAs('pkcs8', 'der', 'aes-256-cbc') }],
    ['an older encrypted key', { ...chained, key: keyAs('pkcs1', 'pem', 'aes-128-cbc') }],
    ['an older encrypted key, inline', { ...chained, key: keyAs('pkcs1', 'pem', 'des-ede3-cbc').replaceAll('\n', '') }],
    ['PFX', { cert: pfx, password }],
    ['P7 in DER', { cert: bytesOf(p7.toAsn1()), key }],
    ['P7 in PEM', { cert: forge.pkcs7.messageToPem(p7), key }],
  ])('%s is served with its chain', async (_, host) => {
    const { running, tlsPort } = await start({
      hosts: [{ names: ['a.test'], tlsPort: 0, ...host }],
      rootCa: root.cert,
    });
    expect(running.report.problems).toEqual([]);
    expect(running.report.hosts[0].certificate).toMatchObject({ chain: ['CN=a.test', 'CN=Middle'], trusted: true });
    expect((await handshake(tlsPort(), { servername: 'a.test', ca: root.cert })).authorized).toBe(true);
  });

  test.each([
    ['a key that does not match', { cert, key: middle.key }, /does not match/],
    ['no key', { cert }, /has no private key/],
    ['only a key', { cert: key }, /holds only a key/],
    ['a wrong PFX password', { cert: pfx, password: 'wrong pass' }, /password does not open/],
    ['no PFX password', { cert: pfx }, /password is needed/],
    [
      'a wrong key password',
      { cert, key: keyAs('pkcs8', 'pem', 'aes-256-cbc'), password: 'wrong pass' },
      /does not open/,
    ],
    ['a locked DER key', { cert, key: keyAs('pkcs8', 'der', 'aes-256-cbc') }, /password is needed/],
    ['PEM that is cut short', { cert: key + cert.slice(0, 200) }, /damaged/],
    ['DER that is cut short', { cert: der(cert).subarray(0, 200), key }, /damaged/],
    ['other text', { cert: Buffer.from('hello') }, /holds no certificate or key/],
    ['a key without its BEGIN line', { cert, key: key.split('\n').slice(1, -2).join('') }, /neither a file nor PEM/],
    [
      'a key too weak for the level',
      { cert, key, security: 'high-128' },
      /cannot be served at security level high-128/,
    ],
  ])('%s stops the start, and shows no secret', async (_, host, message) => {
    const { horn } = createHorn({ hosts: [{ tlsPort: 0, ...host }] });
    const error = await horn.server.start().catch((failure) => failure);
    expect(error).toMatchObject({ code: 'invalid-config', message: expect.stringMatching(message) });
    const shown = inspect([error, horn, await horn.server.check()], { depth: 10 });
    expect(shown).not.toContain('wrong pass');
    expect(shown).not.toContain(key.split('\n')[5]);
  });
});

describe('warnings', () => {
  const bundle = key + cert + middle.cert;

  test('names that the certificate does not cover', async () => {
    const report = await checkHost({
      cert: bundle,
      names: ['a.test', 'x.b.test', 'b.test', 'y.x.b.test', '127.0.0.1'],
    });
    expect(messages(report, 'warning')).toEqual(['The certificate does not cover b.test, y.x.b.test, 127.0.0.1']);
  });

  test('a missing intermediate, and a root that only has the right name', async () => {
    const broken = await checkHost({ cert, key });
    expect(messages(broken)).toEqual([expect.stringContaining('The chain ends at CN=Middle')]);
    const namesake = await createAuthority('Root');
    expect((await checkHost({ cert: bundle }, { rootCa: namesake.cert })).hosts[0].certificate.trusted).toBe(false);
  });

  test('files that a bundle makes needless, and strays in it', async () => {
    const stray = await createAuthority('Stray');
    const report = await checkHost({ cert: bundle + stray.cert, key: 'absent.pem', intermediates: 'absent.pem' });
    expect(report.ok).toBe(true);
    expect(messages(report).join()).toMatch(/SslKey.*ignored.*SslInter.*ignored.*CN=Stray is not part/);
  });

  test.each([
    [{ notAfter: new Date(Date.now() + 10.5 * day) }, /^The certificate expires in 10 days/],
    [{ notAfter: new Date(Date.now() - day) }, /^The certificate expired on/],
    [{ notBefore: new Date(Date.now() + day) }, /^The certificate is not valid until/],
  ])('dates (%#)', async (dates, message) => {
    expect(messages(await checkHost(await root.issue(['a.test'], dates)))).toEqual([expect.stringMatching(message)]);
  });

  test('an expired intermediate', async () => {
    const old = await root.intermediate('Old', { notAfter: new Date(Date.now() - day) });
    const report = await checkHost({ ...(await old.issue()), intermediates: old.cert });
    expect(messages(report)).toEqual([expect.stringMatching(/^The issuer CN=Old expired/)]);
  });
});
