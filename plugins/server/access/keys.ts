import { createHash, randomBytes, timingSafeEqual } from 'node:crypto';
import type { z } from 'zod';
import { type PluginHost, PosthornError } from '../../../core/plugin-entry.js';
import { type KeyRecord, keyOptionsSchema, keysCollection, readKeyRecord } from './key-record.js';
import { presentMailboxes } from './mailboxes.js';

/** What an API key may do. */
export interface ApiKeyOptions {
  /** Says whose it is. No two keys in use have the same. */
  name: string;
  /**
   * Account names, or `*` for all, present and future. A name stands for the mailbox that it leads to now; if there is
   * no such account yet, for the one that it leads to when the key is first used.
   */
  accounts: readonly string[];
  /** Operation names such as `send`, `metrics` for the metrics, or `*` for all. */
  operations: readonly string[];
  /** Refuses mail whose sender is not the account's address or one of its aliases. Default: false. */
  ownSenders?: boolean | undefined;
}

/** An API key, without its secret. */
export interface ApiKey extends Readonly<ApiKeyOptions> {
  /** The public id of the key, which its secret also contains. */
  readonly id: string;
  /** When the key was created. */
  readonly createdAt: Date;
  /** When the key was revoked, if it was. */
  readonly revokedAt?: Date | undefined;
}

/** The API keys of a store. Changes hold at once for every server on that store. */
export interface ApiKeys {
  /** Only a hash of `secret` is kept, so it cannot be shown again. */
  create(options: ApiKeyOptions): Promise<
    ApiKey & {
      /** What a client presents as its bearer token or password. */
      readonly secret: string;
    }
  >;
  /** Oldest first, revoked ones included. */
  list(): Promise<ApiKey[]>;
  /** Revokes a key, also on connections that are already open. */
  revoke(idOrName: string): Promise<ApiKey>;
}

/** A key as the server holds it while it serves a request. */
export interface StoredKey extends ApiKey {
  readonly record: KeyRecord;
}

// 32 characters in all, as the password fields of many printers take no more.
const secretForm = /^phk_([0-9a-f]{8})[\w-]{20}$/;

// The secret is 120 random bits, so a slow hash would add nothing.
const hashOf = (secret: string): Buffer => createHash('sha256').update(secret).digest();

function freshId(taken: readonly ApiKey[]): string {
  const id = randomBytes(4).toString('hex');
  return taken.some((key) => key.id === id) ? freshId(taken) : id;
}

function describe(id: string, record: KeyRecord): ApiKey {
  const { name, accounts, operations, ownSenders, createdAt, revokedAt } = record;
  const key = { id, name, accounts, operations, ...(ownSenders && { ownSenders }), createdAt: new Date(createdAt) };
  return revokedAt === undefined ? key : { ...key, revokedAt: new Date(revokedAt) };
}

export function createKeys(host: PluginHost): ApiKeys {
  const { vault, clock, operations } = host;
  const list = async (): Promise<ApiKey[]> => {
    const keys: ApiKey[] = [];
    for await (const { id, value } of vault.entries(keysCollection)) keys.push(describe(id, readKeyRecord(value)));
    return keys.sort((a, b) => a.createdAt.getTime() - b.createdAt.getTime());
  };

  return {
    list,
    async create(given) {
      const options = checkOptions(given, ['*', 'metrics', ...operations.list().map(({ name }) => name)]);
      return vault.lock(keysCollection, async () => {
        const keys = await list();
        if (keys.some((key) => key.name === options.name && !key.revokedAt)) {
          const hint = 'Choose another name, or revoke that key first.';
          throw new PosthornError('conflict', `There is already a key named "${options.name}"`, { hint });
        }
        const id = freshId(keys);
        const secret = `phk_${id}${randomBytes(15).toString('base64url')}`;
        const mailboxes = await presentMailboxes(host, options.accounts);
        const hash = hashOf(secret).toString('hex');
        const record: KeyRecord = { ...options, version: 2, mailboxes, hash, createdAt: clock.now() };
        await vault.update(keysCollection, id, () => record);
        return { ...describe(id, record), secret };
      });
    },
    async revoke(idOrName) {
      const matches = (await list()).filter((key) => key.id === idOrName || key.name === idOrName);
      const key = matches.find((match) => !match.revokedAt) ?? matches.at(-1);
      // The argument is not repeated, as it may be a secret given by mistake.
      if (!key) throw new PosthornError('not-found', 'No key has that id or name', { hint: 'List the keys.' });
      const revokedAt = key.revokedAt?.getTime() ?? clock.now();
      await vault.update(keysCollection, key.id, (record) => ({ ...readKeyRecord(record), revokedAt }));
      return { ...key, revokedAt: new Date(revokedAt) };
    },
  };
}

function checkOptions(given: ApiKeyOptions, known: readonly string[]): z.output<typeof keyOptionsSchema> {
  const parsed = keyOptionsSchema.safeParse(given);
  if (!parsed.success) {
    const problems = parsed.error.issues.map(({ path, message }) => `${path.join('.')}: ${message}`).join('; ');
    throw new PosthornError('invalid-input', `Cannot create the key: ${problems}`, {
      hint: 'Give a name, and at least one account and one operation; * means all.',
    });
  }
  const unknown = parsed.data.operations.find((name) => !known.includes(name));
  if (unknown === undefined) return parsed.data;
  throw new PosthornError('invalid-input', `No installed provider has an operation named "${unknown}"`, {
    hint: `Choose from: ${[...new Set(known)].join(', ')}.`,
  });
}

/** The key that a secret belongs to, unless it is revoked. */
export async function findKey(vault: PluginHost['vault'], secret: string): Promise<StoredKey | undefined> {
  const id = secretForm.exec(secret)?.[1];
  const stored = id === undefined ? undefined : await vault.get(keysCollection, id);
  if (id === undefined || stored === undefined) return undefined;
  const record = readKeyRecord(stored);
  const matches = timingSafeEqual(Buffer.from(record.hash, 'hex'), hashOf(secret));
  return matches && record.revokedAt === undefined ? { ...describe(id, record), record } : undefined;
}

export async function activeKeys(vault: PluginHost['vault']): Promise<StoredKey[]> {
  const keys: StoredKey[] = [];
  for await (const { id, value } of vault.entries(keysCollection)) {
    const record = readKeyRecord(value);
    if (record.revokedAt === undefined) keys.push({ ...describe(id, record), record });
  }
  return keys;
}
