import { setTimeout as delay } from 'node:timers/promises';
import { z } from 'zod';
import { PosthornError } from '../../core/plugin-entry.js';
import { checkFormat } from '../outbox/queue/queue.js';
import type { Sql } from './statements.js';

/** Tables that are made and migrated together, each in one transaction. */
export interface Installation {
  name: string;
  format: number;
  create(sql: Sql): Promise<unknown>;
  /** Brings tables of the older format `from` up to `format`. */
  migrate?(sql: Sql, from: number): Promise<unknown>;
}

const LOCK_WAIT_MS = 60_000;

// From the catalogue's tables, since to_regclass answers from a cache that can predate the lock.
const PRESENCE = `SELECT EXISTS (SELECT FROM pg_catalog.pg_namespace WHERE nspname = $1) AS schema,
  EXISTS (SELECT FROM pg_catalog.pg_tables WHERE schemaname = $1 AND tablename = 'store_formats') AS formats`;

const presenceRows = z.tuple([z.object({ schema: z.boolean(), formats: z.boolean() })]);
const formatRows = z.array(z.object({ format: z.number() }));
const lockRows = z.tuple([z.object({ locked: z.boolean() })]);

/** What exists so far, and the tables' format. A newer one is refused. */
export async function inspect(
  sql: Sql,
  schema: string,
  { name, format }: Pick<Installation, 'name' | 'format'>,
): Promise<{ schema: boolean; formats: boolean; format: number | undefined }> {
  const [found] = presenceRows.parse(await sql(PRESENCE, [schema]));
  const text = 'SELECT format FROM posthorn.store_formats WHERE name = $1';
  const [stored] = found.formats ? formatRows.parse(await sql(text, [name])) : [];
  if (stored) checkFormat(`The ${name} in the schema ${schema}`, stored.format, format);
  return { ...found, format: stored?.format };
}

/** Makes or migrates the tables, unless another process has just done so. */
export async function install(sql: Sql, schema: string, tables: Installation): Promise<void> {
  await beginAlone(sql);
  const found = await inspect(sql, schema, tables);
  // IF NOT EXISTS would still ask for the right to create schemas.
  if (!found.schema) await sql(`CREATE SCHEMA "${schema}"`);
  if (!found.formats) await sql('CREATE TABLE posthorn.store_formats (name text PRIMARY KEY, format int NOT NULL)');
  if (found.format === undefined) {
    await tables.create(sql);
    await sql('INSERT INTO posthorn.store_formats VALUES ($1, $2)', [tables.name, tables.format]);
  } else if (found.format < tables.format) {
    await tables.migrate?.(sql, found.format);
    await sql('UPDATE posthorn.store_formats SET format = $2 WHERE name = $1', [tables.name, tables.format]);
  }
  await sql('COMMIT');
}

// The lock is the transaction's, so no pooled connection keeps it. Waiting for it would tie up a pooler's connections.
async function beginAlone(sql: Sql): Promise<void> {
  for (const startedAt = performance.now(); performance.now() - startedAt < LOCK_WAIT_MS; ) {
    await sql('BEGIN; SET LOCAL statement_timeout = 0');
    const [{ locked }] = lockRows.parse(
      await sql("SELECT pg_try_advisory_xact_lock(hashtext('posthorn install')) AS locked"),
    );
    if (locked) return;
    await sql('ROLLBACK');
    await delay(20 + Math.random() * 100);
  }
  throw new PosthornError('store-failed', "Another connection holds the lock for setting up Posthorn's tables", {
    hint: 'Wait for its migration to end. If none is running, end the session that pg_locks shows with an advisory lock.',
    retryable: true,
  });
}
