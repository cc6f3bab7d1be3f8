import { createCipheriv, createDecipheriv, hkdfSync, type KeyObject, randomBytes, scrypt } from 'node:crypto';

const IV_BYTES = 12;
const TAG_BYTES = 16;
const GENERATED_SECRET = /^posthorn-key-[\w-]{43}$/;

export const generateSecret = (): string => `posthorn-key-${randomBytes(32).toString('base64url')}`;

/** A person's secret is stretched against guessing; one of our own has 256 random bits and needs no such delay. */
export async function deriveKey(secret: string, salt: Buffer): Promise<Buffer> {
  if (GENERATED_SECRET.test(secret)) return Buffer.from(hkdfSync('sha256', secret, salt, 'posthorn keyring', 32));
  return new Promise((resolve, reject) =>
    scrypt(secret.normalize(), salt, 32, { N: 2 ** 15, r: 8, p: 3, maxmem: 64 * 1024 * 1024 }, (error, key) =>
      error ? reject(error) : resolve(key),
    ),
  );
}

/** AES-256-GCM, as `header ‖ iv ‖ ciphertext ‖ tag`. The label is authenticated, so a value cannot be moved. */
export function encrypt(
  key: KeyObject | Buffer,
  plain: Uint8Array,
  label: string,
  header: Buffer = Buffer.alloc(0),
): Buffer {
  const iv = randomBytes(IV_BYTES);
  const cipher = createCipheriv('aes-256-gcm', key, iv).setAAD(Buffer.from(label));
  return Buffer.concat([header, iv, cipher.update(plain), cipher.final(), cipher.getAuthTag()]);
}

/** Takes what `encrypt` made, less its header. Returns `undefined` for a wrong key, a wrong label or damage. */
export function decrypt(key: KeyObject | Buffer, sealed: Buffer, label: string): Buffer | undefined {
  if (sealed.length < IV_BYTES + TAG_BYTES) return undefined;
  const decipher = createDecipheriv('aes-256-gcm', key, sealed.subarray(0, IV_BYTES), { authTagLength: TAG_BYTES });
  decipher.setAAD(Buffer.from(label)).setAuthTag(sealed.subarray(-TAG_BYTES));
  const plain = decipher.update(sealed.subarray(IV_BYTES, -TAG_BYTES));
  try {
    decipher.final();
    return plain;
  } catch {
    return undefined;
  }
}
