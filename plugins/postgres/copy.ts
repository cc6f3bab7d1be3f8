import { PosthornError, type Store } from '../../core/plugin-entry.js';
import { type JobRow, jobValues } from '../outbox/queue/queue.js';
import { sqlitePathOf } from '../outbox/queue/queue-factory.js';
import { SqliteQueue } from '../outbox/queue/sqlite-queue.js';
import type { Sql } from './database.js';
import { INSERT_JOB, PUT_PART } from './queue.js';
import { QUEUE_TABLES } from './queue-tables.js';
import { INSERT_ENTRY, PostgresStore, STORE_TABLES } from './store.js';

const PAGE = 500;

/**
 * Copies a SQLite store's accounts and jobs into an empty PostgreSQL store, all or nothing, and still encrypted with
 * the same key. From then on the SQLite outbox refuses to write, since working both would send every job twice.
 */
export async function copyStore(
  source: Store,
  target: Store,
): Promise<{
  /** The number of store entries copied, accounts included. */
  entries: number;
  /** The number of outbox jobs copied. */
  jobs: number;
}> {
  const path = sqlitePathOf(source);
  if (path === undefined || !(target instanceof PostgresStore)) {
    throw new PosthornError('invalid-input', 'copyStore copies from a sqliteStore() to a postgres()');
  }
  const { database } = target;
  await database.use(STORE_TABLES, async () => {});
  const queue = new SqliteQueue(path, { moving: true });
  let undo = false;
  try {
    const copied = await database.use(QUEUE_TABLES, async (sql) => {
      await sql('BEGIN; LOCK posthorn.store_entries, posthorn.outbox_jobs IN EXCLUSIVE MODE');
      await refuseUnlessEmpty(sql, database.schema);
      if (await queue.setMigrationState('moving')) undo = true;
      const counts = { entries: await copyEntries(source, sql), jobs: await copyJobs(queue, sql) };
      // A commit whose response is lost may have happened.
      undo = false;
      await sql('COMMIT');
      return counts;
    });
    await queue.setMigrationState('moved');
    return copied;
  } finally {
    if (undo) await queue.setMigrationState('here');
    await queue.close();
  }
}

async function refuseUnlessEmpty(sql: Sql, schema: string): Promise<void> {
  const text = 'SELECT FROM posthorn.store_entries UNION ALL SELECT FROM posthorn.outbox_jobs LIMIT 1';
  if ((await sql(text)).length === 0) return;
  throw new PosthornError('conflict', `The schema ${schema} already holds a store`, {
    hint: 'Copy into another schema, or drop this one if nothing in it is needed.',
  });
}

async function copyEntries(source: Store, sql: Sql): Promise<number> {
  let count = 0;
  for await (const { collection, id, value, expiresAt } of source.entries()) {
    await sql(INSERT_ENTRY, [collection, id, value, expiresAt && Math.ceil(expiresAt)]);
    count++;
  }
  return count;
}

async function copyJobs(queue: SqliteQueue, sql: Sql): Promise<number> {
  const lanes = new Set<string>();
  let count = 0;
  for await (const row of allJobs(queue)) {
    if (row.dueAt !== null && !lanes.has(row.account)) {
      lanes.add(row.account);
      const text = 'INSERT INTO posthorn.outbox_lanes VALUES ($1, 0, $2, $3)';
      await sql(text, [row.account, row.heldUntil ?? 0, row.heldFor]);
    }
    await sql(INSERT_JOB, jobValues(row));
    for (let number = 0; ; number++) {
      const bytes = await queue.getPart(row.id, number);
      if (!bytes) break;
      await sql(PUT_PART, [row.id, number, bytes]);
    }
    count++;
  }
  return count;
}

async function* allJobs(queue: SqliteQueue): AsyncIterable<JobRow> {
  for (let rows = await queue.find({ limit: PAGE }); rows.length > 0; ) {
    yield* rows;
    rows = await queue.find({ before: rows.at(-1)?.id, limit: PAGE });
  }
}
