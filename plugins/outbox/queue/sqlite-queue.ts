import { z } from 'zod';
import { PosthornError, SqliteConnection, type SqliteStatements } from '../../../core/plugin-entry.js';
import {
  ANY_OWNER,
  accountRows,
  type Claim,
  type ClockReadings,
  checkFormat,
  clockRows,
  condition,
  FORMAT,
  JOB_COLUMNS,
  type JobRow,
  jobRows,
  jobValues,
  newestFirst,
  nextDueRow,
  type Part,
  type Queue,
  type RowQuery,
  SWEEP_BATCH,
  stateCounts,
  waitingRows,
} from './queue.js';
import { MIGRATIONS } from './sqlite-schema.js';

/** Where the jobs are worked. A copy that was cut off while `moving` can be run again. */
const MIGRATION_STATES = ['here', 'moving', 'moved'] as const;

const metaRow = z.object({ format: z.number(), moved: z.number() });
const partRow = z.object({ bytes: z.instanceof(Buffer) }).optional();
const laneRows = z.array(z.object({ account: z.string(), heldUntil: z.number() }));
const dueRow = z.object({ unsettled: z.number().nullable(), queued: z.number().nullable() });

const NOT_BUSY = 'account NOT IN (SELECT value FROM json_each(?1))';
const IN_LANE =
  "FROM outbox_jobs INDEXED BY outbox_due WHERE account = ?1 AND due_at IS NOT NULL AND (state = 'queued')";
const PUT_PART = 'INSERT INTO outbox_parts (job, number, bytes) VALUES (?, ?, ?)';
const NO_JOB = 'NOT EXISTS (SELECT 1 FROM outbox_jobs WHERE id = job)';

/** The queue of one machine, whose processes can share its file. */
export class SqliteQueue implements Queue {
  readonly pollMs = 250;
  readonly #connection: SqliteConnection;

  /** `moving` is for the copy to another store, which alone may write once that has begun. */
  constructor(path: string, { moving = false } = {}) {
    const readMeta = (sql: SqliteStatements): z.output<typeof metaRow> => {
      const meta = metaRow.parse(sql.get('SELECT format, moved FROM outbox_meta'));
      checkFormat(`The outbox in ${path}`, meta.format, FORMAT);
      return meta;
    };
    const formatOf = (sql: SqliteStatements): number =>
      sql.get("SELECT 1 FROM sqlite_schema WHERE name = 'outbox_meta'") ? readMeta(sql).format : 0;
    this.#connection = new SqliteConnection(path, {
      open(sql) {
        if (formatOf(sql) === FORMAT) return;
        sql.exec('BEGIN IMMEDIATE');
        // Asked again, since another process may have migrated while we waited.
        sql.exec(`${MIGRATIONS.slice(formatOf(sql)).join('')} COMMIT`);
      },
      beforeWrite(sql) {
        const state = MIGRATION_STATES[readMeta(sql).moved];
        if (state === 'here' || (state === 'moving' && moving)) return;
        throw new PosthornError('store-moved', `The outbox in ${path} was copied to PostgreSQL`, {
          hint: `Use that store${state === 'moving' ? ', or copy again if it is empty' : ''}: working both would send every job twice.`,
        });
      },
    });
  }

  /** Makes every process refuse to write here, or write again. Returns whether that changed anything. */
  setMigrationState(state: (typeof MIGRATION_STATES)[number]): Promise<boolean> {
    const text = 'UPDATE outbox_meta SET moved = ?1 WHERE moved <> ?1';
    return this.#connection.write((sql) => sql.run(text, [MIGRATION_STATES.indexOf(state)]) > 0);
  }

  insert(row: JobRow, parts: readonly Part[]): Promise<boolean> {
    const text = 'INSERT INTO outbox_jobs VALUES (?, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?) ON CONFLICT DO NOTHING';
    return this.#connection.write((sql) => {
      if (sql.run(text, jobValues(row)) === 0) return false;
      for (const part of parts) sql.run(PUT_PART, [row.id, ...part]);
      return true;
    });
  }

  update(row: JobRow, from: string): Promise<boolean> {
    const { id, state, dueAt, updatedAt, version, record, timedAt, waitsFor, handleHash, messageHash } = row;
    const text = `UPDATE outbox_jobs
      SET state = ?2, due_at = ?3, updated_at = ?4, stamp = ?5, record = ?6, timed_at = ?7, waits_for = ?8,
        handle_hash = ?10, message_hash = ?11
      WHERE id = ?1 AND (stamp = ?5 OR stamp = ?9)`;
    const values = [id, state, dueAt, updatedAt, version, record, timedAt, waitsFor, from, handleHash, messageHash];
    return this.#connection.write((sql) => sql.run(text, values) > 0);
  }

  find(query: RowQuery): Promise<JobRow[]> {
    const { where, values } = condition(query, '?');
    // Left to itself, SQLite would rather walk an index that is already in the order of the ids.
    const index = query.keyHashPrefix === undefined ? '' : 'INDEXED BY outbox_keys';
    const text = `SELECT job.*, held_until AS heldUntil, held_for AS heldFor
      FROM (SELECT ${JOB_COLUMNS} FROM outbox_jobs ${index} WHERE ${where} ORDER BY id DESC LIMIT ?${values.length + 1}) AS job
      LEFT JOIN outbox_lanes USING (account)`;
    // Sorted here, so that any sort in a query plan is a fault.
    return this.#connection.read((sql) => jobRows.parse(sql.all(text, [...values, query.limit])).sort(newestFirst));
  }

  count(query: Pick<RowQuery, 'account' | 'owner'>): ReturnType<Queue['count']> {
    const { where, values } = condition(query, '?');
    const text = `SELECT state, count(*) AS count FROM outbox_jobs WHERE ${where} GROUP BY state`;
    return this.#connection.read((sql) => stateCounts.parse(sql.all(text, values)));
  }

  accountsWithOldKeys(): Promise<string[]> {
    const text = 'SELECT DISTINCT account FROM outbox_jobs WHERE owner = ? AND key_hash IS NOT NULL';
    return this.#connection.read((sql) => accountRows.parse(sql.all(text, [ANY_OWNER])).map(({ account }) => account));
  }

  async putPart(id: string, part: Part): Promise<void> {
    await this.#connection.write((sql) => sql.run(PUT_PART, [id, ...part]));
  }

  getPart(id: string, number: number): Promise<Buffer | undefined> {
    const text = 'SELECT bytes FROM outbox_parts WHERE job = ? AND number = ?';
    return this.#connection.read((sql) => partRow.parse(sql.get(text, [id, number]))?.bytes);
  }

  async dropParts(id: string): Promise<void> {
    await this.#connection.write((sql) => sql.run(`DELETE FROM outbox_parts WHERE job = ? AND ${NO_JOB}`, [id]));
  }

  nextDue(busy: readonly string[]): ReturnType<Queue['nextDue']> {
    const text = `SELECT (SELECT due_at FROM outbox_lanes WHERE ${NOT_BUSY} ORDER BY due_at LIMIT 1) AS dueAt,
      EXISTS (SELECT 1 FROM outbox_jobs WHERE state = 'sending') AS sending,
      (SELECT max(time) FROM (SELECT max(timed_at) AS time FROM outbox_jobs WHERE timed_at IS NOT NULL
        UNION ALL SELECT max(timed_at) FROM outbox_lanes)) AS timedAt`;
    return this.#connection.read((sql) => nextDueRow.parse(sql.get(text, [JSON.stringify(busy)])));
  }

  rewind(now: number): Promise<void> {
    const shift = 'due_at = due_at - timed_at + ?1, timed_at = ?1 WHERE timed_at > ?1';
    return this.#connection.write((sql) => {
      sql.run(`UPDATE outbox_lanes SET held_until = max(0, held_until - timed_at + ?1), ${shift}`, [now]);
      sql.run(`UPDATE outbox_jobs SET ${shift}`, [now]);
    });
  }

  claim(claim: Claim): Promise<JobRow[]> {
    const { now, leaseMs, version, busy, free } = claim;
    const lanes = `SELECT account, held_until AS heldUntil FROM outbox_lanes
      WHERE due_at <= ?2 AND ${NOT_BUSY} ORDER BY due_at LIMIT ?3`;
    const lease = `UPDATE outbox_jobs
      SET state = iif(state = 'queued', 'sending', state), due_at = ?5, stamp = ?6, timed_at = ?3, waits_for = NULL
      WHERE rowid IN (SELECT rowid ${IN_LANE} = ?2 AND due_at <= ?3 ORDER BY due_at LIMIT ?4) RETURNING ${JOB_COLUMNS}`;
    return this.#connection.write((sql) => {
      const taken: unknown[] = [];
      for (const { account, heldUntil } of laneRows.parse(sql.all(lanes, [JSON.stringify(busy), now, free]))) {
        let slots = claim.freeSlots(account, taken.length);
        if (slots <= 0) continue;
        for (const queued of heldUntil > now ? [0] : [0, 1]) {
          const rows = sql.all(lease, [account, queued, now, slots, now + leaseMs, version]);
          taken.push(...rows);
          slots -= rows.length;
        }
        rescheduleLane(sql, account, heldUntil, now);
      }
      return jobRows.parse(taken);
    });
  }

  async hold(...[account, { until, reason }, now]: Parameters<Queue['hold']>): Promise<void> {
    const text = `INSERT INTO outbox_lanes VALUES (?1, ?2, ?2, ?3, ?4)
      ON CONFLICT (account) DO UPDATE SET held_until = ?2, held_for = ?3, timed_at = ?4 WHERE held_until < ?2`;
    await this.#connection.write((sql) => sql.run(text, [account, until, reason, now]));
  }

  release(...[{ account, all }, now]: Parameters<Queue['release']>): Promise<void> {
    const ofAccount = account === undefined ? '?1 IS NULL' : 'account = ?1';
    const lanes = `UPDATE outbox_lanes SET due_at = 0, held_until = 0, held_for = NULL
      WHERE held_for ${all ? 'IS NOT NULL' : "<> 'rate-limit'"} AND ${ofAccount}`;
    const jobs = `UPDATE outbox_jobs INDEXED BY outbox_waiting SET due_at = ?2, timed_at = ?2
      WHERE waits_for = 'mailbox' AND ${ofAccount}`;
    return this.#connection.write((sql) => {
      sql.run(lanes, [account ?? null]);
      sql.run(jobs, [account ?? null, now]);
    });
  }

  waiting(now: number): ReturnType<Queue['waiting']> {
    const text = `SELECT account, held_for AS waitingFor, held_until AS until FROM outbox_lanes AS lane
      WHERE held_until > ? AND EXISTS (SELECT 1 FROM outbox_jobs WHERE account = lane.account AND state = 'queued')
      UNION ALL SELECT account, waits_for, min(due_at) FROM outbox_jobs INDEXED BY outbox_waiting
      WHERE waits_for = 'mailbox' GROUP BY account ORDER BY 1`;
    return this.#connection.read((sql) => waitingRows.parse(sql.all(text, [now])));
  }

  readClock(): Promise<ClockReadings | undefined> {
    return this.#connection.read((sql) => clockRows.parse(sql.all('SELECT trusted, seen FROM outbox_clock'))[0]);
  }

  async writeClock({ trusted, seen }: ClockReadings): Promise<void> {
    await this.#connection.write((sql) => sql.run('REPLACE INTO outbox_clock VALUES (1, ?, ?)', [trusted, seen]));
  }

  sweep(finishedBefore: number, orphansBelowId: string): Promise<boolean> {
    const orphans = `DELETE FROM outbox_parts
      WHERE job IN (SELECT job FROM outbox_parts WHERE number = 1 AND job < ? AND ${NO_JOB})`;
    const finished = `DELETE FROM outbox_jobs WHERE rowid IN (SELECT rowid FROM outbox_jobs INDEXED BY outbox_finished
      WHERE due_at IS NULL AND state <> 'unknown' AND updated_at < ? LIMIT ${SWEEP_BATCH})`;
    return this.#connection.write((sql) => {
      sql.run(orphans, [orphansBelowId]);
      return sql.run(finished, [finishedBefore]) >= SWEEP_BATCH;
    });
  }

  close(): Promise<void> {
    return this.#connection.close();
  }
}

/**
 * Sets when a lane is next due. That is no earlier than now, which sends an account with a backlog to the end of the
 * line. This rule exists twice: change it together with `_next` in plugins/postgres/queue-tables.ts.
 */
function rescheduleLane(sql: SqliteStatements, account: string, heldUntil: number, now: number): void {
  const earliest = `SELECT (SELECT min(due_at) ${IN_LANE} = 0) AS unsettled, (SELECT min(due_at) ${IN_LANE} = 1) AS queued`;
  const { unsettled, queued } = dueRow.parse(sql.get(earliest, [account]));
  const times = [unsettled, queued === null ? null : Math.max(queued, heldUntil), heldUntil > now ? heldUntil : null];
  const next = Math.max(now, Math.min(...times.filter((time) => time !== null)));
  const update = 'UPDATE outbox_lanes SET due_at = ?, timed_at = ? WHERE account = ?';
  if (Number.isFinite(next)) sql.run(update, [next, now, account]);
  else sql.run('DELETE FROM outbox_lanes WHERE account = ?', [account]);
}
