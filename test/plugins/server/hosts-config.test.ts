import { mkdirSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { describe, expect, test } from 'vitest';
import { createAuthority } from '../../support/certificates.js';
import { tempDir } from '../../support/process.js';
import { check, messages } from './fixtures.js';

const root = await createAuthority();
const pair = await root.issue(['a.test', 'www.a.test']);
const oneLine = (pem) => pem.replaceAll('\n', '');

function checkIni(text, options = {}, encode = (value) => value) {
  const dir = tempDir();
  mkdirSync(join(dir, 'cërts'));
  writeFileSync(join(dir, 'cërts/a.pem'), pair.key + pair.cert);
  writeFileSync(join(dir, 'root.pem'), root.cert);
  writeFileSync(join(dir, 'hosts.ini'), encode(text));
  return check({ hostsFile: join(dir, 'hosts.ini'), ...options });
}

const sample = `[Server]
RootCA=root.pem
CertExpireDays=30

[Host1]
Hosts=a.test, WWW.A.test.
HostEnabled=True
HostTag=main
Descr=Büro
Proto=HTTP
BindIpAddr=127.0.0.1
BindIpAddr2=0:0:0:0:0:0:0:1
BindNonPort=0
BindSslPort=8443
SslCert=cërts\\a.pem
SslKey=
SslSrvSecurity=sslSrvSecHigh
WebRedirectStat=0
CertSupplierProto=SuppProtoNone
CertChallenge=ChallNone

[Host2]
Proto=MidWare
BindNonPort=2106
`;

describe('an INI file', () => {
  test.each([
    ['UTF-8', (text) => text],
    ['UTF-16 with CRLF', (text) => Buffer.from(`\ufeff${text.replaceAll('\n', '\r\n')}`, 'utf16le')],
    [
      'another letter case',
      (text) => text.replace(/^[^=\n]+|True|HTTP|MidWare|sslSrv\w+/gm, (word) => word.toUpperCase()),
    ],
  ])('is read in %s', async (_, encode) => {
    const report = await checkIni(sample, {}, encode);
    expect(report.problems).toEqual([]);
    expect(report.hosts).toMatchObject([
      {
        tag: 'main',
        description: 'Büro',
        protocol: 'http',
        names: ['a.test', 'www.a.test'],
        endpoints: [
          { address: '127.0.0.1', port: 8443, tls: true },
          { address: '::1', port: 8443, tls: true },
        ],
        certificate: { subject: 'CN=a.test', issuer: 'CN=Test root', trusted: true },
      },
      { protocol: 'midware', endpoints: [{ address: '127.0.0.1', port: 2106, tls: false }] },
    ]);
  });

  test('is read in Windows-1252, with a warning', async () => {
    const report = await checkIni(sample, {}, (text) => Buffer.from(text, 'latin1'));
    expect(report.hosts[0]).toMatchObject({ description: 'Büro', certificate: { trusted: true } });
    expect(messages(report)).toEqual([expect.stringContaining('Windows-1252')]);
  });

  test('may hold the certificate and key inline', async () => {
    const report = await checkIni(`[Host1]\nBindSslPort=1\nSslCert=${oneLine(pair.cert)}\nSslKey=${oneLine(pair.key)}`);
    expect(report.hosts[0].certificate.names).toEqual(['a.test', 'www.a.test']);
  });

  test('HostEnabled wins over Enabled', async () => {
    const hosts = ['Enabled=True\nHostEnabled=False', 'Enabled=False\nHostEnabled=True', 'Enabled=0', ''];
    const report = await checkIni(hosts.map((keys, i) => `[Host${i + 1}]\nBindNonPort=${i + 1}\n${keys}`).join('\n'));
    expect(report.hosts.map((host) => host.tag)).toEqual(['Host2', 'Host4']);
  });

  test.each(['WebDocDir', 'WebDefDoc', 'WebTemplDir', 'WebLogDir', 'ForwardProxy', 'RootCA', 'SslPasword'])(
    'warns of %s by name, and not by value',
    async (key) => {
      const report = await checkIni(`[Host1]\nBindNonPort=1\n${key}=hunter2`);
      expect(report.ok).toBe(true);
      expect(messages(report)).toEqual([`"${key}" in [Host1] on line 3 does not apply here and is ignored`]);
    },
  );

  test.each([
    ['BindSslPort=https', /BindSslPort is "https" on line 3/],
    ['BindSslPort=70000', /^BindSslPort: /],
    ['BindSslPort=443', /BindSslPort needs a certificate/],
    ['BindIpAddr2=localhost', /^BindIpAddr2?: expected an IP address/],
    ['Hosts=*.a.test', /^Hosts: wildcards/],
    ['Proto=FTP', /expected one of HTTP/],
    ['HostEnabled=maybe', /HostEnabled is "maybe"/],
    ['WebRedirectStat=200', /WebRedirectStat is "200"/],
    ['WebRedirectStat=301', /^WebRedirectURL: /],
    ['CertSupplierProto=SuppProtoAcmeV2', /^CertDirWork: /],
    ['SslCert=missing.pem', /Cannot read the certificate.*missing\.pem/],
    ['stray words', /line 3: expected key=value/],
  ])('refuses %s', async (line, message) => {
    const report = await checkIni(`[Host1]\nBindNonPort=1\n${line}`);
    expect(report.ok).toBe(false);
    expect(messages(report, 'error')).toEqual([expect.stringMatching(message)]);
  });

  test('yields to settings in code', async () => {
    const text = `${sample.replace('CertExpireDays=30', 'CertExpireDays=400')}`;
    expect(messages(await checkIni(text))).toEqual([expect.stringMatching(/expires in 36\d days/)]);
    expect(messages(await checkIni(text, { expireDays: 5 }))).toEqual([]);
  });

  test('that is missing or has no host is an error', async () => {
    expect(messages(await check({ hostsFile: join(tempDir(), 'no.ini') }), 'error')[0]).toMatch(
      /Cannot read the hosts/,
    );
    expect(messages(await checkIni('[Server]'), 'error')).toEqual(['No host is enabled']);
  });
});

describe('hosts in code', () => {
  test('default to HTTP on loopback', async () => {
    const { hosts } = await check({});
    expect(hosts).toMatchObject([{ protocol: 'http', endpoints: [{ address: '127.0.0.1', port: 8025, tls: false }] }]);
  });

  test.each(['http', 'midware', 'smtp'])('%s without TLS off loopback needs the waiver', async (protocol) => {
    const hosts = [{ protocol, addresses: ['0.0.0.0'], port: 1 }];
    expect(messages(await check({ hosts }), 'error')).toContain('Port 1 on 0.0.0.0 has no TLS');
    const waived = await check({ hosts, allowPlaintext: true });
    expect(messages(waived, 'error')).not.toContain('Port 1 on 0.0.0.0 has no TLS');
    expect(messages(waived, 'warning')).toEqual([expect.stringContaining('can be read on the network')]);
  });

  test.each([
    [[{}], /has no port/],
    [[{ port: 1, prot: 'smtp' }], /"prot"/],
    [[{ port: 1 }, { port: 1, protocol: 'midware' }], /already used by Host1 for http without TLS/],
    [[{ port: 1, tlsPort: 1, ...pair }], /already used/],
  ])('refuses %j', async (hosts, message) => {
    expect(messages(await check({ hosts }), 'error')).toEqual([expect.stringMatching(message)]);
  });

  test.each([
    [{ supplier: 'certcentre' }, /has no hook/],
    [{ challenge: 'dns-01' }, /dns-01 challenge has no hook/],
    [{ challenge: 'email' }, /no email challenge/],
    [{ challenge: 'http-01' }, /Nothing would answer/],
  ])('refuses the order %j', async (order, message) => {
    const hosts = [{ names: ['a.test'], tlsPort: 1, order: { workDir: tempDir(), ...order } }];
    expect(messages(await check({ hosts, autoOrder: true }), 'error')).toEqual([expect.stringMatching(message)]);
  });

  test.each([
    [{ hosts: [{ port: 1, security: 'back' }] }, /older than TLS 1.2/],
    [{ hosts: [{ port: 1, account: 'work' }] }, /^account does not apply/],
    [{ hosts: [{ port: 1, protocol: 'midware', wellKnownPath: '.' }] }, /^wellKnownPath does not apply/],
    [{ hosts: [{ port: 1 }, { port: 1 }] }, /An earlier host/],
    [{ hosts: [{ port: 1 }], handlers: { site() {} } }, /"site" matches the tag of no/],
  ])('warns of %j', async (options, message) => {
    expect(messages(await check(options), 'warning')).toEqual([expect.stringMatching(message)]);
  });
});
