import { spawn } from 'node:child_process';
import { readdirSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, onTestFinished, test, vi } from 'vitest';
import { get, handshake, messages, movableClock, start } from '../plugins/server/fixtures.js';
import { loopbackCertificate } from '../support/certificates.js';
import { freePort } from '../support/ports.js';
import { tempDir } from '../support/process.js';

const day = 86_400_000;
const names = ['a.example.test', 'www.a.example.test'];

/** Pebble, with a DNS server in which every name is 127.0.0.1. */
async function startPebble() {
  const dir = tempDir();
  const { ca, cert, key } = await loopbackCertificate();
  const [acme, admin, dns, dnsAdmin, httpPort, tlsPort] = await Promise.all(Array.from({ length: 6 }, freePort));
  const pebble = {
    listenAddress: `127.0.0.1:${acme}`,
    managementListenAddress: `127.0.0.1:${admin}`,
    certificate: 'cert.pem',
    privateKey: 'key.pem',
    httpPort,
    tlsPort,
    certificateValidityPeriod: 90 * 86_400,
  };
  writeFileSync(join(dir, 'cert.pem'), cert);
  writeFileSync(join(dir, 'key.pem'), key);
  writeFileSync(join(dir, 'pebble.json'), JSON.stringify({ pebble }));
  const env = { ...process.env, PEBBLE_VA_NOSLEEP: '1', PEBBLE_WFE_NONCEREJECT: '0', PEBBLE_AUTHZREUSE: '0' };
  const unused = ['-http01', '', '-https01', '', '-tlsalpn01', '', '-defaultIPv6', ''];
  for (const [command, ...args] of [
    ['pebble-challtestsrv', '-dns01', `127.0.0.1:${dns}`, '-management', `127.0.0.1:${dnsAdmin}`, ...unused],
    ['pebble', '-config', 'pebble.json', '-dnsserver', `127.0.0.1:${dns}`, '-strict'],
  ]) {
    const child = spawn(command, args, { cwd: dir, env, stdio: 'ignore' });
    onTestFinished(() => void child.kill('SIGKILL'));
  }
  const ready = () => Promise.all([get(admin, '/roots/0', { ca }), get(acme, '/dir', { ca }), get(dnsAdmin, '/')]);
  const [{ text: root }] = await vi.waitFor(ready, 30_000);
  const setDns = (action, body) => get(dnsAdmin, `/${action}`, { method: 'POST', body: JSON.stringify(body) });
  return { dir, ca, root, httpPort, directory: `https://127.0.0.1:${acme}/dir`, setDns };
}

test('Pebble issues and renews a certificate by http-01, for a host from an INI file', async () => {
  const { dir, ca, root, httpPort, directory } = await startPebble();
  const tlsPort = await freePort();
  const hostsFile = join(dir, 'hosts.ini');
  writeFileSync(
    hostsFile,
    `[Server]\nSslCertAutoOrder=True\nAcmeEmail=admin@example.com
     [Host1]\nHosts=${names}\nBindNonPort=${httpPort}\nBindSslPort=${tlsPort}\nWellKnownPath=public
     WebRedirectURL=https://a.example.test\nWebRedirectStat=301\nCertSupplierProto=SuppProtoAcmeV2
     CertChallenge=ChallFileUNC\nCertDirWork=work\nCertPKeyType=PrivKeyRsa2048\nCertSignDigest=Digest_sha256`,
  );
  const clock = movableClock();
  const { running } = await start({ hostsFile, rootCa: root, acmeDirectory: directory }, { http: { ca }, clock });
  const connect = () => handshake(tlsPort, { ca: root, servername: names[1] });

  expect((await running.recheck()).problems).toEqual([]);
  const first = await connect();
  expect(readdirSync(join(dir, 'public/acme-challenge'))).toEqual([]);

  clock.aheadMs = 61 * day;
  const renewed = (await running.recheck()).hosts[0].certificate;
  expect(renewed.fingerprint).not.toBe(first.getPeerCertificate().fingerprint256);
  expect((await connect()).getPeerCertificate().fingerprint256).toBe(renewed.fingerprint);
  first.write('GET /health HTTP/1.1\r\nHost: a\r\nConnection: close\r\n\r\n');
  expect(Buffer.concat(await first.toArray()).toString()).toMatch(/^HTTP\/1.1 200/);
  expect(readdirSync(join(dir, 'work'))).toEqual(['a.example.test.pem', expect.stringMatching(/^acme-account-/)]);
});

test('dns-01 goes through the hook, which is asked to clear up', async () => {
  const { dir, ca, root, directory, setDns } = await startPebble();
  const removed = [];
  const dns = {
    add: ({ name, value }) => setDns('set-txt', { host: `${name}.`, value }),
    remove: async ({ name }) => void removed.push(name),
  };
  const hosts = [{ protocol: 'midware', names, tlsPort: 0, order: { workDir: dir, challenge: 'dns-01' } }];
  const { running } = await start(
    { hosts, dns, autoOrder: true, acmeDirectory: directory, rootCa: root },
    { http: { ca } },
  );
  const report = await running.recheck();
  expect(report.problems).toEqual([]);
  expect(report.hosts[0].certificate.names.toSorted()).toEqual(names);
  expect(removed.toSorted()).toEqual(names.map((name) => `_acme-challenge.${name}`));
});

test('a failed challenge and an untrusted directory are reported with their causes', async () => {
  const { dir, ca, directory } = await startPebble();
  const dns = { add: async () => {}, remove: async () => {} };
  const hosts = [{ names, tlsPort: 0, order: { workDir: dir, challenge: 'dns-01' } }];
  const failure = async (hornOptions) => {
    const { running } = await start({ hosts, dns, autoOrder: true, acmeDirectory: directory }, hornOptions);
    return messages(await running.recheck(), 'error');
  };
  expect(await failure({ http: { ca } })).toEqual([expect.stringMatching(/^Ordering the certificate failed: .*TXT/)]);
  expect(await failure({})).toEqual([expect.stringMatching(/^Ordering the certificate failed: .*(verify|trust)/)]);
});
