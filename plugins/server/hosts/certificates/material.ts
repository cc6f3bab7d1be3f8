import { createPrivateKey, type KeyObject, X509Certificate } from 'node:crypto';
import { decodeText } from '../../../../core/plugin-entry.js';
import { isPemText, readSmallFile } from '../config/files.js';
import type { CertificateSource } from '../config/options.js';
import { configError } from '../config/problem.js';
import { unpackP7, unpackPfx } from './containers.js';

/** The certificates and keys in one file, in the file's order. */
export interface Material {
  readonly certificates: X509Certificate[];
  readonly keys: KeyObject[];
}

/** Reads a path, inline PEM or bytes. The form is told from the content, since file names lie. */
export async function readMaterial(source: CertificateSource, what: string, password?: string): Promise<Material> {
  const isPath = typeof source === 'string' && !isPemText(source);
  const bytes = isPath ? await readSmallFile(source, what) : Buffer.from(source);
  return parseMaterial(bytes, isPath ? `${what} ${source}` : what, password);
}

export async function parseMaterial(bytes: Buffer, what: string, password?: string): Promise<Material> {
  const material: Material = { certificates: [], keys: [] };
  try {
    const isDer = bytes[0] === 0x30 && !bytes.includes('-----BEGIN ');
    if (isDer) await addDer(material, bytes, password);
    else await addPem(material, decodeText(bytes).text, password);
  } catch (cause) {
    const locked = cause instanceof Error && /passw|passphrase|decrypt|interrupted or cancelled/i.test(cause.message);
    if (!locked) throw configError(`The ${what} is damaged, or not PEM, DER, PFX or P7`, 'Export it again.', cause);
    const problem = password ? 'The password does not open' : 'A password is needed for';
    throw configError(`${problem} the ${what}`, 'Set password (SslPassword in an INI file).', cause);
  }
  if (material.certificates.length + material.keys.length > 0) return material;
  throw configError(`The ${what} holds no certificate or key`, 'Expected PEM, DER, PFX/P12 or P7.');
}

async function addPem(material: Material, text: string, password: string | undefined): Promise<void> {
  for (const block of text.split('-----BEGIN ').slice(1)) {
    const [, label, content] = /^([A-Z0-9 #]+)-----(.*)-----END \1-----/s.exec(block) ?? [];
    if (label === undefined || content === undefined) throw new Error('A PEM block has no END line');
    // Inline text has lost its line ends, or spells them \n.
    const body = content.replace(/\\[rn]|\s/g, '');
    if (label.endsWith('PRIVATE KEY')) material.keys.push(openKey(rewrapKey(label, body), password));
    else if (/(CERTIFICATE|PKCS ?#?7( SIGNED DATA)?|CMS)$/.test(label)) {
      await addDer(material, Buffer.from(body, 'base64'), password);
    }
  }
}

function rewrapKey(label: string, body: string): string {
  // OpenSSL's older encryption puts its cipher and IV in headers; the IV is one block long.
  const legacy = /^Proc-Type:4,ENCRYPTEDDEK-Info:(DES[\w-]*,[0-9A-F]{16}|[\w-]+,[0-9A-F]{32})/i.exec(body);
  const headers = legacy ? `Proc-Type: 4,ENCRYPTED\nDEK-Info: ${legacy[1]}\n\n` : '';
  const lines = body.slice(legacy?.[0].length ?? 0).match(/.{1,64}/g) ?? [];
  return `-----BEGIN ${label}-----\n${headers}${lines.join('\n')}\n-----END ${label}-----\n`;
}

function openKey(pem: string, password: string | undefined): KeyObject {
  try {
    return createPrivateKey({ key: pem, passphrase: password });
  } catch (cause) {
    // A wrong password sometimes yields valid padding, and then shows as any other error.
    throw pem.includes('ENCRYPTED') ? new Error('Wrong password', { cause }) : cause;
  }
}

async function addDer(material: Material, der: Buffer, password: string | undefined): Promise<void> {
  const certificate = attempt(() => new X509Certificate(der));
  const key = certificate ? undefined : derKey(der, password);
  if (certificate) material.certificates.push(certificate);
  else if (key) material.keys.push(key);
  else {
    const inside = (await unpackP7(der)) ?? (await unpackPfx(der, password ?? ''));
    material.certificates.push(...inside.certificates.map((bytes) => new X509Certificate(bytes)));
    material.keys.push(...inside.keys.map((bytes) => createPrivateKey({ key: bytes, format: 'der', type: 'pkcs8' })));
  }
}

function derKey(der: Buffer, passphrase: string | undefined): KeyObject | undefined {
  for (const type of ['pkcs8', 'pkcs1', 'sec1'] as const) {
    const key = attempt(() => createPrivateKey({ key: der, format: 'der', type, passphrase }));
    if (key) return key;
  }
  return undefined;
}

function attempt<T>(read: () => T): T | undefined {
  try {
    return read();
  } catch {
    return undefined;
  }
}
