import type { WorkerPoolOptions } from 'graphile-worker';
import type pg from 'pg';
import type { Logger } from '../../core/plugin-entry.js';
import type { Database, Sql } from './database.js';
import { failure, loadPeer } from './failures.js';
import { sharesSessions } from './statements.js';

// An account's next wake-up is a graphile-worker job, written in the transaction that sets its time. The deliveries are
// not, because graphile-worker holds a dead worker's jobs for four hours, while the end of our lease is just a wake-up.

/** How often a worker polls, for wake-ups that went to a process that died or had no free slot. */
export const POLL_MS = 2000;

// One listens, one fetches and one completes.
const CONNECTIONS = 3;

export const taskName = (schema: string): string => `posthorn:${schema}`;

/** graphile-worker's options, with a pool that the caller must end. */
async function open(
  database: Database,
  logger?: Logger,
): Promise<{ graphile: typeof import('graphile-worker'); pgPool: pg.Pool; options: WorkerPoolOptions }> {
  const graphile = await loadPeer('graphile-worker', () => import('graphile-worker'));
  const worker = {
    // Not one of our own: installing it a second time in a database shuts down every worker of the first.
    schema: 'graphile_worker',
    concurrentJobs: 1,
    pollInterval: POLL_MS,
    // They belong to a session, which a pooler in transaction mode does not keep for us.
    preparedStatements: false,
    // Unless they are batched, these writes end the process with an unhandled rejection when the server restarts.
    completeJobBatchDelay: 0,
    failJobBatchDelay: 0,
    logger: new graphile.Logger(() => (level, message) => {
      if (level === 'error' || level === 'warning') logger?.warn({ from: 'graphile-worker' }, message);
    }),
  };
  const pgPool = await database.newPool(CONNECTIONS);
  const options = { noHandleSignals: true, preset: { worker } };
  try {
    await graphile.runMigrations({ ...options, pgPool });
  } catch (error) {
    await pgPool.end();
    throw failure(error);
  }
  return { graphile, pgPool, options };
}

/** Installs or upgrades graphile-worker's own schema. */
export async function installGraphile(database: Database): Promise<void> {
  await (await open(database)).pgPool.end();
}

/** Calls `wake` for each wake-up that this process is given, until the function that it returns is called. */
export async function watchWakeups(database: Database, logger: Logger, wake: () => void): Promise<() => Promise<void>> {
  const { graphile, pgPool, options } = await open(database, logger);
  // A LISTEN would stay on a session that serves other programs, and tell us nothing. The outbox then only polls.
  if (await sharesSessions(pgPool).catch(() => false)) {
    await pgPool.end();
    return async () => {};
  }
  const workers = graphile.runTaskList(options, { [taskName(database.schema)]: wake }, pgPool);
  // It has logged why it ended, and the outbox goes on by polling.
  const ended = workers.promise.catch(() => {});
  return async () => {
    await Promise.allSettled([workers.gracefulShutdown(), ended]);
    await pgPool.end();
  };
}

/** Deletes the wake-ups that dead workers took. */
export async function sweepWakeups(sql: Sql, schema: string): Promise<void> {
  const ours = 'FROM graphile_worker.jobs WHERE task_identifier = $1';
  const abandoned = `SELECT locked_by ${ours} AND locked_at < now() - interval '10 minutes'`;
  await sql(`SELECT graphile_worker.force_unlock_workers(ARRAY(${abandoned}))`, [taskName(schema)]);
  await sql(`SELECT graphile_worker.complete_jobs(ARRAY(SELECT id ${ours} AND key IS NULL))`, [taskName(schema)]);
}
