import { execFile, execFileSync } from 'node:child_process';
import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { promisify } from 'node:util';
import { expect, test } from 'vitest';
import { messages, start } from '../plugins/server/fixtures.js';
import { createAuthority } from '../support/certificates.js';
import { freePort } from '../support/ports.js';
import { tempDir } from '../support/process.js';

const root = await createAuthority('Root', { keyType: 'ec384' });
const middle = await root.intermediate('Middle', { keyType: 'ec384' });

async function folder(hosts) {
  const dir = tempDir();
  writeFileSync(join(dir, 'root.pem'), root.cert);
  writeFileSync(join(dir, 'middle.pem'), middle.cert);
  for (const [name, keyType] of Object.entries(hosts)) {
    const { cert, key } = await middle.issue([`${name}.test`], { keyType });
    writeFileSync(join(dir, `${name}.pem`), cert);
    writeFileSync(join(dir, `${name}.key`), key);
  }
  return dir;
}

async function sClient(dir, port, name, ...args) {
  const verify = ['-CAfile', 'root.pem', '-verify_return_error', '-verify_hostname', name];
  const all = ['s_client', '-connect', `127.0.0.1:${port}`, '-servername', name, ...verify, ...args];
  const running = promisify(execFile)('openssl', all, { cwd: dir });
  running.child.stdin.end();
  return (await running).stdout;
}

test('two hosts on one port show openssl s_client their own certificates', async () => {
  const dir = await folder({ a: 'rsa', b: 'ec' });
  const port = await freePort();
  const section = (name, n) =>
    `[Host${n + 1}]\r\nHosts=${name}.test\r\nBindSslPort=${port}\r\nSslCert=${name}.pem\r\nSslKey=${name}.key\r\nSslInter=middle.pem\r\n`;
  writeFileSync(join(dir, 'hosts.ini'), ['a', 'b'].map(section).join(''));
  await start({ hostsFile: join(dir, 'hosts.ini') });
  for (const name of ['a.test', 'b.test']) {
    for (const args of [['-tls1_2'], ['-tls1_3'], ['-sigalgs', 'rsa_pss_rsae_sha256:ECDSA+SHA256']]) {
      expect(await sClient(dir, port, name, ...args)).toMatch(new RegExp(`subject=CN ?= ?${name}[^]*Verification: OK`));
    }
  }
});

const pkcs12 = 'pkcs12 -export -in a.pem -inkey a.key -certfile middle.pem -out out';
const forms = [
  ['PFX with AES', `${pkcs12} -passout pass:secret`, { cert: 'out', password: 'secret' }],
  ['PFX with RC2', `${pkcs12} -legacy -passout pass:secret`, { cert: 'out', password: 'secret' }],
  ['PFX with AES and accents', `${pkcs12} -passout pass:grüß€`, { cert: 'out', password: 'grüß€' }],
  ['PFX with RC2 and accents', `${pkcs12} -legacy -passout pass:grüß€`, { cert: 'out', password: 'grüß€' }],
  ['PFX without a password', `${pkcs12} -passout pass:`, { cert: 'out' }],
  ['P7 in PEM', 'crl2pkcs7 -nocrl -certfile middle.pem -certfile a.pem -out out', { cert: 'out', key: 'a.key' }],
  [
    'P7 in DER',
    'crl2pkcs7 -nocrl -certfile a.pem -certfile middle.pem -outform DER -out out',
    { cert: 'out', key: 'a.key' },
  ],
  ['DER', 'x509 -in a.pem -outform DER -out out', { cert: 'out', key: 'a.key', intermediates: 'middle.pem' }],
  ['a DER key', 'pkey -in a.key -outform DER -out out', { cert: 'a.pem', key: 'out', intermediates: 'middle.pem' }],
  [
    'a traditional encrypted key',
    'pkey -in a.key -traditional -aes256 -passout pass:secret -out out',
    { cert: 'a.pem', key: 'out', intermediates: 'middle.pem', password: 'secret' },
  ],
];

test.each(['rsa', 'ec'].flatMap((keyType) => forms.map((form) => [keyType, ...form])))(
  'serves %s from %s, written by openssl',
  async (keyType, _, command, { password, ...files }) => {
    const dir = await folder({ a: keyType });
    execFileSync('openssl', command.split(' '), { cwd: dir });
    const paths = Object.fromEntries(Object.entries(files).map(([option, name]) => [option, join(dir, name)]));
    const { running, tlsPort } = await start({ hosts: [{ tlsPort: 0, password, ...paths }], rootCa: root.cert });
    expect(messages(running.report)).toEqual([]);
    expect(await sClient(dir, tlsPort(), 'a.test')).toContain('Verification: OK');
  },
);

test('the highest level takes only 256-bit ciphers', async () => {
  const dir = await folder({ a: 'ec384' });
  const files = { cert: join(dir, 'a.pem'), key: join(dir, 'a.key'), intermediates: middle.cert };
  const { tlsPort } = await start({ hosts: [{ tlsPort: 0, security: 'high-192', ...files }] });
  expect(await sClient(dir, tlsPort(), 'a.test')).toContain('AES_256_GCM');
  await expect(sClient(dir, tlsPort(), 'a.test', '-tls1_3', '-ciphersuites', 'TLS_AES_128_GCM_SHA256')).rejects.toThrow(
    /handshake failure/,
  );
  await expect(sClient(dir, tlsPort(), 'a.test', '-tls1_2', '-cipher', 'AES128')).rejects.toThrow(/handshake failure/);
});
