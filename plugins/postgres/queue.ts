import { z } from 'zod';
import type { Logger } from '../../core/plugin-entry.js';
import {
  ANY_OWNER,
  accountRows,
  type Claim,
  type ClockReadings,
  clockRows,
  condition,
  JOB_COLUMNS,
  type JobRow,
  jobRows,
  jobValues,
  nextDueRow,
  type Part,
  type Queue,
  type RowQuery,
  SWEEP_BATCH,
  stateCounts,
  waitingRows,
} from '../outbox/queue/queue.js';
import type { Database } from './database.js';
import { DATABASE_NOW, QUEUE_TABLES } from './queue-tables.js';
import { POLL_MS, sweepWakeups, watchWakeups } from './wakeups.js';

const partRows = z.array(z.object({ bytes: z.instanceof(Buffer) }));

const NO_JOB = 'NOT EXISTS (SELECT FROM posthorn.outbox_jobs WHERE id = job)';

export const INSERT_JOB =
  'INSERT INTO posthorn.outbox_jobs VALUES ($1, $2, $3, $4, $5, $6, $7, $8, $9, $10, $11, $12, $13)';
export const PUT_PART = 'INSERT INTO posthorn.outbox_parts VALUES ($1, $2, $3) ON CONFLICT DO NOTHING';

/** The queue of many machines. Each write is one statement, which is safe to retry after a lost connection. */
export class PostgresQueue implements Queue {
  readonly pollMs = POLL_MS;
  readonly #database: Database;
  readonly #logger: Logger;

  constructor(database: Database, logger: Logger) {
    this.#database = database;
    this.#logger = logger;
  }

  async insert(row: JobRow, parts: readonly Part[]): Promise<boolean> {
    const list = parts.map((_, index) => `($${14 + 2 * index}::int, $${15 + 2 * index}::bytea)`).join(', ');
    const text = `WITH job AS (${INSERT_JOB} ON CONFLICT DO NOTHING RETURNING id)
      INSERT INTO posthorn.outbox_parts SELECT * FROM job, (VALUES ${list}) AS part RETURNING 1`;
    return (await this.#query(text, [...jobValues(row), ...parts.flat()])).length > 0;
  }

  async update(row: JobRow, from: string, leaseMs?: number): Promise<boolean> {
    const { id, state, dueAt, updatedAt, version, record, timedAt, waitsFor, handleHash, messageHash } = row;
    const text = `UPDATE posthorn.outbox_jobs SET state = $2, due_at = $3, updated_at = $4, stamp = $5, record = $6,
      timed_at = $7, waits_for = $8, handle_hash = $11, message_hash = $12, lease_until = ${DATABASE_NOW} + $9::bigint
      WHERE id = $1 AND stamp IN ($5, $10) RETURNING 1`;
    const values = [
      id,
      state,
      dueAt,
      updatedAt,
      version,
      record,
      timedAt,
      waitsFor,
      leaseMs,
      from,
      handleHash,
      messageHash,
    ];
    return (await this.#query(text, values)).length > 0;
  }

  async find(query: RowQuery): Promise<JobRow[]> {
    const { where, values } = condition(query, '$');
    const text = `SELECT job.*, held_until AS "heldUntil", held_for AS "heldFor" FROM
      (SELECT ${JOB_COLUMNS}, lease_until - ${DATABASE_NOW} AS "leaseLeftMs"
        FROM posthorn.outbox_jobs WHERE ${where} ORDER BY id DESC LIMIT $${values.length + 1}) AS job
      LEFT JOIN posthorn.outbox_lanes USING (account) ORDER BY id DESC`;
    return jobRows.parse(await this.#query(text, [...values, query.limit]));
  }

  async count(query: Pick<RowQuery, 'account' | 'owner'>): ReturnType<Queue['count']> {
    const { where, values } = condition(query, '$');
    const text = `SELECT state, count(*) FROM posthorn.outbox_jobs WHERE ${where} GROUP BY state`;
    return stateCounts.parse(await this.#query(text, values));
  }

  async accountsWithOldKeys(): Promise<string[]> {
    const text = 'SELECT DISTINCT account FROM posthorn.outbox_jobs WHERE owner = $1 AND key_hash IS NOT NULL';
    return accountRows.parse(await this.#query(text, [ANY_OWNER])).map(({ account }) => account);
  }

  async putPart(id: string, part: Part): Promise<void> {
    await this.#query(PUT_PART, [id, ...part]);
  }

  async getPart(id: string, number: number): Promise<Buffer | undefined> {
    const text = 'SELECT bytes FROM posthorn.outbox_parts WHERE job = $1 AND number = $2';
    return partRows.parse(await this.#query(text, [id, number]))[0]?.bytes;
  }

  async dropParts(id: string): Promise<void> {
    await this.#query(`DELETE FROM posthorn.outbox_parts WHERE job = $1 AND ${NO_JOB}`, [id]);
  }

  async nextDue(busy: readonly string[]): ReturnType<Queue['nextDue']> {
    const text = `SELECT (SELECT min(due_at) FROM posthorn.outbox_lanes WHERE account <> ALL ($1)) AS "dueAt",
      EXISTS (SELECT FROM posthorn.outbox_jobs WHERE state = 'sending') AS sending,
      greatest((SELECT max(timed_at) FROM posthorn.outbox_jobs), (SELECT max(timed_at) FROM posthorn.outbox_lanes))
        AS "timedAt"`;
    return nextDueRow.parse((await this.#query(text, [busy]))[0]);
  }

  async rewind(now: number): Promise<void> {
    const shift = 'due_at = due_at - timed_at + $1, timed_at = $1';
    const lanes = `UPDATE posthorn.outbox_lanes SET held_until = greatest(0, held_until - timed_at + $1), ${shift}
      WHERE account = ANY (ARRAY(SELECT account FROM posthorn.outbox_lanes WHERE timed_at > $1 FOR UPDATE SKIP LOCKED))`;
    await this.#query(lanes, [now]);
    await this.#updateJobs(shift, 'timed_at > $1', [now]);
  }

  // A transaction for each account, so that two claims never wait for each other's lanes.
  async claim({ now, leaseMs, version, busy, free, freeSlots }: Claim): Promise<JobRow[]> {
    const lanes = `SELECT account FROM posthorn.outbox_lanes WHERE due_at <= $1 AND account <> ALL ($2)
      ORDER BY due_at LIMIT $3`;
    const lease = `SELECT ${JOB_COLUMNS} FROM posthorn.outbox_lease($1, $2, $3, $4, $5) ORDER BY id`;
    const taken: JobRow[] = [];
    for (const { account } of accountRows.parse(await this.#query(lanes, [now, busy, free]))) {
      const slots = freeSlots(account, taken.length);
      if (slots <= 0) continue;
      taken.push(...jobRows.parse(await this.#query(lease, [account, now, slots, leaseMs, version])));
    }
    return taken;
  }

  async hold(...[account, { until, reason }, now]: Parameters<Queue['hold']>): Promise<void> {
    const text = `INSERT INTO posthorn.outbox_lanes AS lane VALUES ($1, $2, $2, $3, $4)
      ON CONFLICT (account) DO UPDATE SET held_until = $2, held_for = $3, timed_at = $4 WHERE lane.held_until < $2`;
    await this.#query(text, [account, until, reason, now]);
  }

  async release(...[{ account, all }, now]: Parameters<Queue['release']>): Promise<void> {
    const text = `UPDATE posthorn.outbox_lanes SET due_at = 0, held_until = 0, held_for = NULL
      WHERE held_for ${all ? 'IS NOT NULL' : "<> 'rate-limit'"} AND account = coalesce($1, account)`;
    await this.#query(text, [account]);
    const waiting = 'waits_for IS NOT NULL AND due_at > $1 AND account = coalesce($2, account)';
    await this.#updateJobs('due_at = $1, timed_at = $1', waiting, [now, account]);
  }

  async waiting(now: number): ReturnType<Queue['waiting']> {
    const text = `SELECT account, held_for AS "waitingFor", held_until AS until FROM posthorn.outbox_lanes AS lane
      WHERE held_until > $1 AND EXISTS (SELECT FROM posthorn.outbox_jobs WHERE account = lane.account AND state = 'queued')
      UNION ALL SELECT account, waits_for, min(due_at) FROM posthorn.outbox_jobs
      WHERE waits_for IS NOT NULL GROUP BY account, waits_for ORDER BY 1`;
    return waitingRows.parse(await this.#query(text, [now]));
  }

  async readClock(): Promise<ClockReadings | undefined> {
    return clockRows.parse(await this.#query('SELECT trusted, seen FROM posthorn.outbox_clock', []))[0];
  }

  async writeClock({ trusted, seen }: ClockReadings): Promise<void> {
    const text = `INSERT INTO posthorn.outbox_clock VALUES (TRUE, $1, $2)
      ON CONFLICT (single) DO UPDATE SET trusted = $1, seen = $2`;
    await this.#query(text, [trusted, seen]);
  }

  sweep(finishedBefore: number, orphansBelowId: string): Promise<boolean> {
    const orphans = `DELETE FROM posthorn.outbox_parts
      WHERE job IN (SELECT job FROM posthorn.outbox_parts WHERE number = 1 AND job < $1 AND ${NO_JOB})`;
    const finished = `DELETE FROM posthorn.outbox_jobs WHERE id = ANY (ARRAY(SELECT id FROM posthorn.outbox_jobs
      WHERE due_at IS NULL AND state <> 'unknown' AND updated_at < $1 LIMIT ${SWEEP_BATCH} FOR UPDATE SKIP LOCKED))
      RETURNING 1`;
    return this.#database.use(QUEUE_TABLES, async (sql) => {
      await sweepWakeups(sql, this.#database.schema);
      await sql(orphans, [orphansBelowId]);
      return (await sql(finished, [finishedBefore])).length >= SWEEP_BATCH;
    });
  }

  watch(wake: () => void): Promise<() => Promise<void>> {
    return watchWakeups(this.#database, this.#logger, wake);
  }

  /** The connections are the store's. */
  async close(): Promise<void> {}

  // One account at a time and past locked rows: each job's trigger locks its lane, and two writers must not deadlock.
  async #updateJobs(changes: string, where: string, values: readonly unknown[]): Promise<void> {
    const matching = `FROM posthorn.outbox_jobs WHERE ${where}`;
    const text = `UPDATE posthorn.outbox_jobs SET ${changes}
      WHERE id = ANY (ARRAY(SELECT id ${matching} AND account = $${values.length + 1} FOR UPDATE SKIP LOCKED))`;
    for (const { account } of accountRows.parse(await this.#query(`SELECT DISTINCT account ${matching}`, values))) {
      await this.#query(text, [...values, account]);
    }
  }

  #query(text: string, values: readonly unknown[]): Promise<unknown[]> {
    return this.#database.use(QUEUE_TABLES, (sql) => sql(text, values));
  }
}
