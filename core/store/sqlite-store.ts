import { homedir } from 'node:os';
import { join, resolve } from 'node:path';
import { setImmediate } from 'node:timers/promises';
import { z } from 'zod';
import { PosthornError } from '../errors/posthorn-error.js';
import { newerFormat } from './failures.js';
import { SqliteConnection } from './sqlite-connection.js';
import type { SqliteStatements } from './sqlite-statements.js';
import type { Store, StoreEntry, StoreKey } from './store.js';

/** Options of {@link sqliteStore}. */
export interface SqliteStoreOptions {
  /** Defaults to `posthorn.db` under `POSTHORN_HOME`, else under the system's data folder. */
  path?: string | undefined;
  /** A secret string. Defaults to `POSTHORN_KEY`, else to the file `<path>.key`, which is made with mode 600. */
  key?: string | undefined;
}

/** A {@link Store} in one SQLite file. */
export interface SqliteStore extends Store {
  /** The file's absolute path. */
  readonly path: string;
}

/** A store in a SQLite file, which the processes of one machine can share. It is opened on first use. */
export function sqliteStore({ path, key }: SqliteStoreOptions = {}): SqliteStore {
  if (key === '' || path === '' || path === ':memory:') {
    throw new PosthornError(
      'invalid-config',
      `sqliteStore needs ${key === '' ? 'a key that is not empty' : 'a file'}`,
      {
        hint: 'Leave the option out for its default. memoryStore() keeps nothing on disk.',
      },
    );
  }
  return new FileStore(resolve(path ?? join(dataFolder(), 'posthorn.db')), key);
}

function dataFolder(): string {
  const { POSTHORN_HOME, LOCALAPPDATA, XDG_DATA_HOME } = process.env;
  if (POSTHORN_HOME) return POSTHORN_HOME;
  if (process.platform === 'win32') return join(LOCALAPPDATA || join(homedir(), 'AppData', 'Local'), 'posthorn');
  if (process.platform === 'darwin') return join(homedir(), 'Library', 'Application Support', 'posthorn');
  return join(XDG_DATA_HOME || join(homedir(), '.local', 'share'), 'posthorn');
}

const FORMAT = 1;
const PAGE = 500;

const SCHEMA = `
  PRAGMA secure_delete = ON;
  CREATE TABLE IF NOT EXISTS entries (
    collection TEXT NOT NULL, id TEXT NOT NULL, value TEXT NOT NULL, expires_at INTEGER, PRIMARY KEY (collection, id)
  );
  CREATE INDEX IF NOT EXISTS entries_expiry ON entries (expires_at) WHERE expires_at IS NOT NULL;`;

const SQL = {
  get: 'SELECT value FROM entries WHERE collection = ? AND id = ?',
  insert: 'INSERT OR IGNORE INTO entries (value, expires_at, collection, id) VALUES (?, ?, ?, ?)',
  update: 'UPDATE entries SET value = ?, expires_at = ? WHERE collection = ? AND id = ? AND value = ?',
  delete: 'DELETE FROM entries WHERE collection = ? AND id = ? AND value = ?',
  expire: 'DELETE FROM entries WHERE expires_at < ?',
  page: `SELECT * FROM entries WHERE (collection, id) > (?, ?) ORDER BY collection, id LIMIT ${PAGE}`,
};

const valueRow = z.object({ value: z.string() }).optional();
const entryRows = z.array(
  z.object({ collection: z.string(), id: z.string(), value: z.string(), expires_at: z.number().nullable() }),
);

const versionRow = z.object({ user_version: z.number() });

const formatOf = (sql: SqliteStatements): number => versionRow.parse(sql.get('PRAGMA user_version')).user_version;

class FileStore implements SqliteStore {
  readonly kind = 'sqlite';
  readonly path: string;
  readonly #secret: string | undefined;
  readonly #connection: SqliteConnection;

  constructor(path: string, secret: string | undefined) {
    this.path = path;
    this.#secret = secret;
    this.#connection = new SqliteConnection(path, {
      check(sql) {
        const format = formatOf(sql);
        if (format > FORMAT) throw newerFormat(`The store ${path}`, format);
      },
      open(sql) {
        sql.exec(SCHEMA);
        if (formatOf(sql) < FORMAT) sql.exec(`PRAGMA user_version = ${FORMAT}`);
      },
    });
  }

  key(): StoreKey {
    return { secret: this.#secret, file: `${this.path}.key` };
  }

  get(collection: string, id: string): Promise<string | undefined> {
    return this.#connection.read((sql) => valueRow.parse(sql.get(SQL.get, [collection, id]))?.value);
  }

  async swap(...[collection, id, expected, next, options]: Parameters<Store['swap']>): Promise<boolean> {
    if (expected === undefined && next === undefined) return (await this.get(collection, id)) === undefined;
    const expiresAt = options?.expiresAt ?? null;
    return this.#connection.write((sql) => {
      if (next === undefined) return sql.run(SQL.delete, [collection, id, expected]) > 0;
      if (expiresAt !== null) sql.run(SQL.expire, [Date.now()]);
      if (expected === undefined) return sql.run(SQL.insert, [next, expiresAt, collection, id]) > 0;
      return sql.run(SQL.update, [next, expiresAt, collection, id, expected]) > 0;
    });
  }

  async *entries(only?: string): AsyncIterable<StoreEntry> {
    for (let after = [only ?? '', '']; ; await setImmediate()) {
      const rows = await this.#connection.read((sql) => entryRows.parse(sql.all(SQL.page, after)));
      for (const { collection, id, value, expires_at } of rows) {
        if (only !== undefined && collection !== only) return;
        after = [collection, id];
        yield { collection, id, value, expiresAt: expires_at ?? undefined };
      }
      if (rows.length < PAGE) return;
    }
  }

  close(): Promise<void> {
    return this.#connection.close();
  }
}
