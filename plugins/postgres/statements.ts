import type pg from 'pg';
import { z } from 'zod';

/** Runs one statement and returns its rows. `posthorn.` in it stands for the configured schema. */
export type Sql = (text: string, values?: readonly unknown[]) => Promise<unknown[]>;

// An intent that a crash takes back would let its job be sent again, and the queue's locking counts on each statement
// seeing what was committed before it. So a server's weaker or stricter defaults are overruled, though only for one
// transaction at a time: behind a pooler, a setting of the session would pass to other programs and be lost to us.
const BEGIN = `BEGIN ISOLATION LEVEL READ COMMITTED;
  SELECT set_config('synchronous_commit', 'on', true) WHERE current_setting('synchronous_commit') = 'off'`;

const DEFAULTS = `SELECT current_setting('default_transaction_isolation') = 'read committed'
  AND current_setting('synchronous_commit') <> 'off' AS suitable`;

const defaultsRows = z.tuple([z.object({ suitable: z.boolean() })]);
const pidRows = z.tuple([z.object({ pid: z.number() })]);
const suitable = new WeakMap<pg.ClientBase, boolean>();

/**
 * Statements on one connection, which leave nothing behind in its session. A transaction starts with a text that
 * starts with `BEGIN`, and ends with the text `COMMIT` or `ROLLBACK`.
 */
export async function statementsOn(client: pg.ClientBase, schema: string, timeoutMs: number): Promise<Sql> {
  const query: Sql = async (text, values = []) => {
    const config = {
      text: text.replaceAll('posthorn.', `"${schema}".`),
      values: [...values],
      query_timeout: timeoutMs,
    };
    return (await client.query(config)).rows;
  };
  if (!suitable.has(client)) suitable.set(client, defaultsRows.parse(await query(DEFAULTS))[0].suitable);
  let inTransaction = false;
  return async (text, values) => {
    if (text.startsWith('BEGIN')) {
      inTransaction = true;
      return query(text.replace('BEGIN', BEGIN));
    }
    if (inTransaction || suitable.get(client)) {
      if (text === 'COMMIT' || text === 'ROLLBACK') inTransaction = false;
      return query(text, values);
    }
    await query(BEGIN);
    const rows = await query(text, values);
    await query('COMMIT');
    return rows;
  };
}

/** Whether connections share the server's sessions, as behind a pooler in transaction mode. It can miss a busy one. */
export async function sharesSessions(pool: pg.Pool): Promise<boolean> {
  const clients: pg.PoolClient[] = [];
  const sessionOf = async (client: pg.PoolClient): Promise<number> =>
    pidRows.parse((await client.query('SELECT pg_backend_pid() AS pid')).rows)[0].pid;
  try {
    const one = await pool.connect();
    clients.push(one);
    const other = await pool.connect();
    clients.push(other);
    const first = await sessionOf(one);
    return (await sessionOf(one)) !== first || (await sessionOf(other)) === first || (await sessionOf(one)) !== first;
  } finally {
    for (const client of clients) client.release();
  }
}
