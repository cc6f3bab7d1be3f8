import { z } from 'zod';
import { PosthornError, type Store, type StoreEntry, type StoreKey } from '../../core/plugin-entry.js';
import type { Database, Sql, Tables } from './database.js';

// Pacing is unlogged: it is written before every request, and losing it in a crash only allows one more burst.
export const STORE_TABLES: Tables = {
  name: 'store',
  format: 1,
  create: (sql) =>
    sql(`CREATE TABLE posthorn.store_entries (
        collection text COLLATE "C", id text COLLATE "C", value text NOT NULL, expires_at bigint,
        PRIMARY KEY (collection, id)
      );
      CREATE INDEX store_expiry ON posthorn.store_entries (expires_at) WHERE expires_at IS NOT NULL;
      CREATE UNLOGGED TABLE posthorn.store_pacing (bucket text PRIMARY KEY, paid_up_at float8 NOT NULL)`),
};

const PAGE = 500;
const ENTRY = 'collection = $1 AND id = $2';
const NOW_MS = '(extract(epoch FROM now())::float8 * 1000)';

export const INSERT_ENTRY =
  'INSERT INTO posthorn.store_entries VALUES ($1, $2, $3, $4) ON CONFLICT DO NOTHING RETURNING 1';

const SQL = {
  get: `SELECT value FROM posthorn.store_entries WHERE ${ENTRY}`,
  update: `UPDATE posthorn.store_entries SET value = $3, expires_at = $4 WHERE ${ENTRY} AND value = $5 RETURNING 1`,
  delete: `DELETE FROM posthorn.store_entries WHERE ${ENTRY} AND value = $3 RETURNING 1`,
  expire: `DELETE FROM posthorn.store_entries WHERE (collection, id) IN
    (SELECT collection, id FROM posthorn.store_entries WHERE expires_at < $1 FOR UPDATE SKIP LOCKED)`,
  page: `SELECT * FROM posthorn.store_entries WHERE (collection, id) > ($1, $2) AND collection = coalesce($3, collection)
    ORDER BY collection, id LIMIT ${PAGE}`,
  reserve: `INSERT INTO posthorn.store_pacing AS known VALUES ($1, ${NOW_MS} + $2)
    ON CONFLICT (bucket) DO UPDATE SET paid_up_at = greatest(known.paid_up_at, ${NOW_MS}) + $2
    RETURNING paid_up_at - ${NOW_MS} AS "aheadMs"`,
};

const valueRows = z.array(z.object({ value: z.string() }));
const reservation = z.tuple([z.object({ aheadMs: z.number() })]);
const entryRows = z.array(
  z.object({ collection: z.string(), id: z.string(), value: z.string(), expires_at: z.number().nullable() }),
);

const hasNul = (...texts: (string | undefined)[]): boolean => texts.some((text) => text?.includes('\0'));

const read = async (sql: Sql, collection: string, id: string): Promise<string | undefined> =>
  valueRows.parse(await sql(SQL.get, [collection, id]))[0]?.value;

export class PostgresStore implements Store {
  readonly kind = 'postgres';
  readonly database: Database;
  readonly #secret: string | undefined;

  constructor(database: Database, secret: string | undefined) {
    this.database = database;
    this.#secret = secret;
  }

  key(): StoreKey {
    return { secret: this.#secret };
  }

  async get(collection: string, id: string): Promise<string | undefined> {
    return hasNul(collection, id) ? undefined : this.database.use(STORE_TABLES, (sql) => read(sql, collection, id));
  }

  async swap(...[collection, id, expected, next, options]: Parameters<Store['swap']>): Promise<boolean> {
    if (expected === undefined && next === undefined) return (await this.get(collection, id)) === undefined;
    if (hasNul(collection, id, expected, next)) {
      throw new PosthornError('invalid-input', 'PostgreSQL cannot store a name that holds the character U+0000');
    }
    const expiresAt = options?.expiresAt === undefined ? null : Math.ceil(options.expiresAt);
    return this.database.use(STORE_TABLES, async (sql, retried) => {
      if (next === undefined) return (await sql(SQL.delete, [collection, id, expected])).length > 0;
      if (expiresAt !== null) await sql(SQL.expire, [Date.now()]);
      const entry = [collection, id, next, expiresAt];
      const changed = await (expected === undefined ? sql(INSERT_ENTRY, entry) : sql(SQL.update, [...entry, expected]));
      // The first try may have been committed, and only its response lost.
      return changed.length > 0 || (retried && (await read(sql, collection, id)) === next);
    });
  }

  async *entries(only?: string): AsyncIterable<StoreEntry> {
    for (let after = [only ?? '', '']; ; ) {
      const rows = entryRows.parse(await this.database.use(STORE_TABLES, (sql) => sql(SQL.page, [...after, only])));
      for (const { collection, id, value, expires_at } of rows) {
        after = [collection, id];
        yield { collection, id, value, expiresAt: expires_at ?? undefined };
      }
      if (rows.length < PAGE) return;
    }
  }

  async reserve(bucket: string, ms: number): Promise<number> {
    return reservation.parse(await this.database.use(STORE_TABLES, (sql) => sql(SQL.reserve, [bucket, ms])))[0].aheadMs;
  }

  close(): Promise<void> {
    return this.database.close();
  }
}
