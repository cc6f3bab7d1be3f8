import { createSecretKey, type KeyObject, randomBytes } from 'node:crypto';
import { PosthornError } from '../errors/posthorn-error.js';
import { decrypt, deriveKey, encrypt, generateSecret } from './cipher.js';
import { newerFormat, storeDamaged } from './failures.js';
import { ensureKeyFile, readKeyFile, replaceKeyFile } from './key-file.js';
import type { Store } from './store.js';

export const KEYRING_COLLECTION = 'meta';
const ID = 'keyring';
const FORMAT = '1';
const KEY_BYTES = 32;

/**
 * Values are encrypted with random data keys, and the list of those with the user's key. So a wrong key is known before
 * anything is written, and changing it is one atomic write. Stored as `format.salt.list`.
 */
export class Keyring {
  readonly #store: Store;
  #secret: string | undefined;
  #keys: Promise<KeyObject[]> | undefined;

  constructor(store: Store) {
    this.#store = store;
  }

  /** The data keys, oldest first. */
  keys({ reload = false } = {}): Promise<KeyObject[]> {
    if (reload || !this.#keys) {
      const loading = this.#load().then(({ keys }) => keys);
      const known = this.#keys;
      this.#keys = loading;
      loading.catch(() => {
        if (this.#keys === loading) this.#keys = known;
      });
    }
    return this.#keys;
  }

  /** Adds a data key and wraps the list in a new secret. Older data keys stay, for values not yet encrypted again. */
  async rotate(given: string | undefined): Promise<void> {
    const { stored, keys, secret: old } = await this.#load();
    const file = this.#givenSecret() === undefined ? this.#store.key().file : undefined;
    if (given === '' || (given === undefined && file === undefined)) {
      throw new PosthornError('invalid-input', 'The new key is missing', {
        hint: 'This store has no key file, so pass the new key and then use it in place of the old one.',
      });
    }
    const secret = given ?? generateSecret();
    const next = [...keys, createSecretKey(randomBytes(KEY_BYTES))];
    const ownFile = given === undefined ? file : undefined;
    // With both secrets in the file, the store opens wherever a crash may fall.
    if (ownFile) await replaceKeyFile(ownFile, [secret, old]);
    if (!(await this.#store.swap(KEYRING_COLLECTION, ID, stored, await wrap(next, secret)))) {
      throw new PosthornError('conflict', 'Another process changed the key at the same time');
    }
    if (ownFile) await replaceKeyFile(ownFile, [secret]);
    this.#secret = given;
    this.#keys = Promise.resolve(next);
  }

  #givenSecret(): string | undefined {
    return this.#secret ?? (this.#store.key().secret || process.env.POSTHORN_KEY || undefined);
  }

  async #load(): Promise<{ stored: string; keys: KeyObject[]; secret: string }> {
    const stored = await this.#store.get(KEYRING_COLLECTION, ID);
    const given = this.#givenSecret();
    const file = given === undefined ? this.#store.key().file : undefined;
    let secrets = given === undefined ? [] : [given];
    if (file) secrets = await readKeyFile(file);
    if (file && secrets.length === 0 && stored === undefined) secrets = await ensureKeyFile(file);
    const [first] = secrets;
    if (first === undefined) {
      throw new PosthornError('key-missing', `The store's key is missing${file ? `: there is none in ${file}` : ''}`, {
        hint: `Set POSTHORN_KEY to the store's key${file ? ', or put the key file back' : ''}. Nothing was changed.`,
      });
    }
    if (stored === undefined) {
      const keys = [createSecretKey(randomBytes(KEY_BYTES))];
      const made = await wrap(keys, first);
      const won = await this.#store.swap(KEYRING_COLLECTION, ID, undefined, made);
      return won ? { stored: made, keys, secret: first } : this.#load();
    }
    for (const secret of secrets) {
      const keys = await unwrap(stored, secret);
      if (keys) return { stored, keys, secret };
    }
    // A rotation elsewhere may have ended between our reading of the keyring and of the key file.
    if (file && (await this.#store.get(KEYRING_COLLECTION, ID)) !== stored) return this.#load();
    const source = file ? `The key in ${file}` : this.#store.key().secret ? 'The key given' : 'POSTHORN_KEY';
    throw new PosthornError('key-wrong', `${source} is not the key of this store`, {
      hint: 'Use the key that the store was made with or last rotated to. Nothing was changed.',
    });
  }
}

async function wrap(keys: KeyObject[], secret: string): Promise<string> {
  const salt = randomBytes(16);
  const list = encrypt(await deriveKey(secret, salt), Buffer.concat(keys.map((key) => key.export())), ID);
  return [FORMAT, salt.toString('base64'), list.toString('base64')].join('.');
}

async function unwrap(stored: string, secret: string): Promise<KeyObject[] | undefined> {
  const [format = '', salt, sealed] = stored.split('.');
  if (Number(format) > Number(FORMAT)) throw newerFormat("The store's keyring", Number(format));
  if (format !== FORMAT || !salt || !sealed) throw storeDamaged("The store's keyring");
  const list = decrypt(await deriveKey(secret, Buffer.from(salt, 'base64')), Buffer.from(sealed, 'base64'), ID);
  if (!list) return undefined;
  return Array.from({ length: list.length / KEY_BYTES }, (_, index) =>
    createSecretKey(list.subarray(index * KEY_BYTES, (index + 1) * KEY_BYTES)),
  );
}
