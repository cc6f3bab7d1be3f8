import { setImmediate } from 'node:timers/promises';
import { z } from 'zod';
import { type Json, type PluginHost, PosthornError, type Store, type Vault } from '../../core/plugin-entry.js';

const FORMAT = 1;
const IDS_PER_TURN = 100;
const versioned = z.object({ format: z.number() });

/** Encrypted records of one shape, each stored with the version of its format. */
export class Collection<Value extends { readonly [key: string]: Json | undefined }> {
  readonly #vault: Vault;
  readonly #store: Store;
  readonly #name: string;
  readonly #schema: z.ZodType<Value>;

  constructor({ vault, store }: PluginHost, name: string, schema: z.ZodType<Value>) {
    this.#store = store;
    this.#vault = vault;
    this.#name = name;
    this.#schema = schema;
  }

  async get(id: string): Promise<Value | undefined> {
    const stored = await this.#vault.get(this.#name, id);
    return stored === undefined ? undefined : this.#parse(id, stored);
  }

  /** Returns the record before and after. `change` may run again, and writes nothing by returning its argument. */
  async update<Next extends Value | undefined>(
    id: string,
    change: (current: Value | undefined) => Next,
  ): Promise<{ before: Value | undefined; after: Next }> {
    let result: { before: Value | undefined; after: Next } | undefined;
    await this.#vault.update(this.#name, id, (stored) => {
      const before = stored === undefined ? undefined : this.#parse(id, stored);
      const after = change(before);
      result = { before, after };
      return after === before ? stored : after && { ...after, format: FORMAT };
    });
    if (!result) throw new PosthornError('internal', 'The vault did not apply a change');
    return result;
  }

  /** Returns what was deleted. */
  async delete(id: string): Promise<Value | undefined> {
    return (await this.update(id, () => undefined)).before;
  }

  /** Decrypts nothing, so that one damaged record does not hide the others. */
  async *ids(): AsyncIterable<string> {
    let count = 0;
    for await (const { id } of this.#store.entries(this.#name)) {
      if (++count % IDS_PER_TURN === 0) await setImmediate();
      yield id;
    }
  }

  async *entries(): AsyncIterable<[string, Value]> {
    for await (const { id, value } of this.#vault.entries(this.#name)) yield [id, this.#parse(id, value)];
  }

  #parse(id: string, stored: unknown): Value {
    const format = versioned.safeParse(stored).data?.format;
    const value = format === FORMAT ? this.#schema.safeParse(stored).data : undefined;
    if (value) return value;
    const isNewer = format !== undefined && format > FORMAT;
    throw new PosthornError(
      'store-failed',
      `The record ${this.#name}/${id} ${isNewer ? `has format ${format}, from a newer Posthorn` : 'is damaged'}`,
      { hint: isNewer ? 'Upgrade Posthorn.' : 'Restore the store from a backup.', retryable: false },
    );
  }
}
