import { setImmediate } from 'node:timers/promises';
import { amend, toPosthornError } from '../errors/amend.js';
import type { Json } from '../errors/posthorn-error.js';
import { decrypt, encrypt } from './cipher.js';
import { newerFormat, storeDamaged } from './failures.js';
import { KEYRING_COLLECTION, Keyring } from './keyring.js';
import { LOCK_COLLECTION, withLock } from './lock.js';
import type { Store } from './store.js';

/** Encrypted records and locks in the instance's store. A plugin names its collections after its id. */
export interface Vault {
  /** Returns the decrypted record, or `undefined` if there is none. */
  get(collection: string, id: string): Promise<unknown>;
  /**
   * Atomically replaces a record by what `change` makes of it, which may be asked more than once. `undefined` means no
   * record; returning the record itself changes nothing.
   */
  update(
    collection: string,
    id: string,
    change: (current: Json | undefined) => Json | undefined,
    options?: {
      /** Milliseconds since 1970, after which the store may delete the entry. */
      expiresAt?: number | undefined;
    },
  ): Promise<void>;
  /** Yields the decrypted records of one collection. */
  entries(collection: string): AsyncIterable<{
    /** The name of the record within its collection. */
    id: string;
    /** The decrypted record. */
    value: unknown;
  }>;
  /** Runs `work` while no other user of the store does under that name. A dead holder is replaced after 8 s. */
  lock<T>(
    name: string,
    work: () => Promise<T>,
    options?: {
      /** Aborts the wait for the lock. */
      signal?: AbortSignal | undefined;
    },
  ): Promise<T>;
  /** Encrypts bytes that a plugin keeps elsewhere. They open only under the same label, also after a key rotation. */
  seal(plain: Uint8Array, label: string): Promise<Buffer>;
  /** Decrypts what `seal` returned for the same label. */
  unseal(sealed: Uint8Array, label: string): Promise<Buffer>;
}

// A sealed value starts with its format (one byte) and the number of its data key (two).
const FORMAT = 1;
const HEADER_BYTES = 3;
const RECENT_RECORDS = 256;
const RECORDS_PER_TURN = 200;

function frozen<T>(value: T): T {
  if (typeof value === 'object' && value !== null) Object.values(value).forEach(frozen);
  return Object.freeze(value);
}

export const recordName = (collection: string, id: string): string => `${collection}/${id}`;

export class StoreVault implements Vault {
  readonly #store: Store;
  readonly #keyring: Keyring;

  constructor(store: Store) {
    this.#store = store;
    this.#keyring = new Keyring(store);
  }

  async get(collection: string, id: string): Promise<Json | undefined> {
    return this.#read(collection, id, await this.#store.get(collection, id));
  }

  /**
   * A `get` for records that every call needs. The store is asked each time, so a change elsewhere counts at once, but
   * a recent record whose text is the same is not decrypted and parsed again. Callers share it, so it is frozen.
   */
  reader<T>(collection: string, parse: (id: string, value: Json) => T): (id: string) => Promise<T | undefined> {
    const recent = new Map<string, { stored: string; record: T }>();
    return async (id) => {
      const stored = await this.#store.get(collection, id);
      const known = recent.get(id);
      if (known && known.stored === stored) return known.record;
      recent.delete(id);
      const value = await this.#read(collection, id, stored);
      if (stored === undefined || value === undefined) return undefined;
      const record = frozen(parse(id, value));
      if (recent.size >= RECENT_RECORDS) recent.clear();
      recent.set(id, { stored, record });
      return record;
    };
  }

  async update(...[collection, id, change, options]: Parameters<Vault['update']>): Promise<void> {
    for (;;) {
      const stored = await this.#store.get(collection, id);
      const current = await this.#read(collection, id, stored);
      const next = change(current);
      if (next === current) return;
      const value = next === undefined ? undefined : await this.#write(collection, id, next);
      if (await this.#store.swap(collection, id, stored, value, options)) return;
    }
  }

  /** Deletes without decrypting, so that a damaged record can go. The key must still be right. */
  async delete(collection: string, id: string): Promise<boolean> {
    await this.#keyring.keys();
    for (;;) {
      const stored = await this.#store.get(collection, id);
      if (stored === undefined) return false;
      if (await this.#store.swap(collection, id, stored, undefined)) return true;
    }
  }

  async *entries(collection: string): AsyncIterable<{ id: string; value: unknown }> {
    let count = 0;
    for await (const { id, value } of this.#store.entries(collection)) {
      // A store that answers at once would otherwise hold the event loop until the last record is decrypted.
      if (++count % RECORDS_PER_TURN === 0) await setImmediate();
      yield { id, value: await this.#read(collection, id, value) };
    }
  }

  lock<T>(name: string, work: () => Promise<T>, { signal }: { signal?: AbortSignal | undefined } = {}): Promise<T> {
    return withLock(this.#store, name, work, signal);
  }

  async seal(plain: Uint8Array, label: string): Promise<Buffer> {
    const keys = await this.#keyring.keys();
    const newest = keys.at(-1);
    if (!newest) throw storeDamaged("The store's keyring");
    const header = Buffer.of(FORMAT, 0, 0);
    header.writeUInt16BE(keys.length - 1, 1);
    return encrypt(newest, plain, label, header);
  }

  async unseal(bytes: Uint8Array, label: string): Promise<Buffer> {
    const sealed = Buffer.from(bytes.buffer, bytes.byteOffset, bytes.length);
    if (sealed.length < HEADER_BYTES) throw storeDamaged(`The record ${label}`);
    if (sealed.readUInt8(0) > FORMAT) throw newerFormat(`The record ${label}`, sealed.readUInt8(0));
    const number = sealed.readUInt16BE(1);
    // A data key that we do not know was added by a rotation in another process.
    const key = (await this.#keyring.keys())[number] ?? (await this.#keyring.keys({ reload: true }))[number];
    const plain = key && decrypt(key, sealed.subarray(HEADER_BYTES), label);
    if (!plain) throw storeDamaged(`The record ${label}`);
    return plain;
  }

  /** Changes the store's key, then encrypts every record again with a new data key. */
  rotate(secret: string | undefined): Promise<void> {
    return this.lock('rotation', async () => {
      await this.#keyring.rotate(secret);
      await this.#encryptAgain().catch((caught: unknown) => {
        const error = toPosthornError(caught);
        throw amend(error, {
          hint: `The store has the new key already; some records are not encrypted again. ${error.hint ?? ''}`.trim(),
        });
      });
    });
  }

  async #encryptAgain(): Promise<void> {
    for await (const { collection, id, expiresAt } of this.#store.entries()) {
      if (collection === KEYRING_COLLECTION || collection === LOCK_COLLECTION) continue;
      // Under the record's lock, so that a process with the old key can finish a refresh and save its token.
      await this.lock(recordName(collection, id), () => this.#rewrite(collection, id, expiresAt));
    }
  }

  async #rewrite(collection: string, id: string, expiresAt: number | undefined): Promise<void> {
    for (;;) {
      const stored = await this.#store.get(collection, id);
      const record = await this.#read(collection, id, stored);
      if (record === undefined) return;
      const value = await this.#write(collection, id, record);
      if (await this.#store.swap(collection, id, stored, value, { expiresAt })) return;
    }
  }

  async #read(collection: string, id: string, stored: string | undefined): Promise<Json | undefined> {
    if (stored === undefined) {
      // With a wrong key, "not found" would send the user after the wrong cause.
      await this.#keyring.keys();
      return undefined;
    }
    return JSON.parse((await this.unseal(Buffer.from(stored, 'base64'), recordName(collection, id))).toString());
  }

  async #write(collection: string, id: string, record: Json): Promise<string> {
    return (await this.seal(Buffer.from(JSON.stringify(record)), recordName(collection, id))).toString('base64');
  }
}
