import { resolve, sep } from 'node:path';
import { isPemText } from './files.js';

/** Turns an INI value into an option's. It throws an Error that says what was expected. */
type Read = (value: string, folder: string) => unknown;

/** Where a key's value goes, as a dotted option path. */
export type IniKeys = Readonly<Record<string, readonly [option: string, read: Read]>>;

const text: Read = (value) => value;
const list: Read = (value) => value.split(/[,;\s]+/).flatMap((item) => item.replaceAll('"', '') || []);
const path: Read = (value, folder) => resolve(folder, value.replaceAll('\\', sep));
const pathOrPem: Read = (value, folder) => (isPemText(value) ? value : path(value, folder));

function integer(value: string): number {
  if (!/^\d+$/.test(value)) throw new Error('expected a whole number');
  return Number(value);
}

const port: Read = (value) => integer(value) || undefined;

function oneOf(choices: Readonly<Record<string, unknown>>): Read {
  return (value) => {
    const match = Object.entries(choices).find(([name]) => name.toLowerCase() === value.toLowerCase());
    if (!match) throw new Error(`expected one of ${Object.keys(choices).join(', ')}`);
    return match[1];
  };
}

// Delphi writes True as -1 when it goes through an integer.
const flag = oneOf({
  True: true,
  False: false,
  Yes: true,
  No: false,
  On: true,
  Off: false,
  1: true,
  0: false,
  '-1': true,
});

const security = oneOf({
  sslSrvSecNone: 'none',
  sslSrvSecSsl3: 'ssl3',
  sslSrvSecBack: 'back',
  sslSrvSecInter: 'inter',
  sslSrvSecInterFS: 'inter-fs',
  sslSrvSecHigh: 'high',
  sslSrvSecHigh128: 'high-128',
  sslSrvSecHigh192: 'high-192',
});

const keyType = oneOf({
  PrivKeyRsa2048: 'rsa-2048',
  PrivKeyRsa3072: 'rsa-3072',
  PrivKeyRsa4096: 'rsa-4096',
  PrivKeyECsecp256: 'ec-256',
  PrivKeyECsecp384: 'ec-384',
  PrivKeyECsecp512: 'ec-521',
  PrivKeyEd25519: 'ed25519',
});

export const hostKeys: IniKeys = {
  Hosts: ['names', list],
  HostNames: ['names', list],
  HostEnabled: ['enabled', flag],
  Enabled: ['enabled', flag],
  BindIpAddr: ['addresses.0', text],
  BindIpAddr2: ['addresses.1', text],
  BindNonPort: ['port', port],
  BindSslPort: ['tlsPort', port],
  HostTag: ['tag', text],
  Descr: ['description', text],
  Proto: ['protocol', oneOf({ HTTP: 'http', HTTPS: 'http', SMTP: 'smtp', MidWare: 'midware' })],
  SslCert: ['cert', pathOrPem],
  SslKey: ['key', pathOrPem],
  SslInter: ['intermediates', pathOrPem],
  SslPassword: ['password', text],
  SslSrvSecurity: ['security', security],
  WellKnownPath: ['wellKnownPath', path],
  WebRedirectURL: ['redirect.url', text],
  WebRedirectStat: ['redirect.status', oneOf({ 0: undefined, 301: 301, 302: 302, 307: 307, 308: 308 })],
  CertSupplierProto: [
    'order.supplier',
    oneOf({ SuppProtoNone: undefined, SuppProtoAcmeV2: 'acme', SuppProtoCertCentre: 'certcentre' }),
  ],
  CertChallenge: [
    'order.challenge',
    oneOf({ ChallNone: undefined, ChallFileUNC: 'http-01', ChallDNS: 'dns-01', ChallEmail: 'email' }),
  ],
  CertDirWork: ['order.workDir', path],
  CertPKeyType: ['order.keyType', keyType],
  CertSignDigest: [
    'order.digest',
    oneOf({ Digest_sha256: 'sha256', Digest_sha384: 'sha384', Digest_sha512: 'sha512' }),
  ],
  CertProduct: ['order.product', text],
  Account: ['account', text],
  BounceTo: ['bounceTo', text],
};

export const serverKeys: IniKeys = {
  RootCA: ['rootCa', pathOrPem],
  CertExpireDays: ['expireDays', integer],
  SslCertAutoOrder: ['autoOrder', flag],
  AcmeDirectory: ['acmeDirectory', text],
  AcmeEmail: ['acmeEmail', text],
  AllowPlaintext: ['allowPlaintext', flag],
};
