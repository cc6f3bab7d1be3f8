import pg from 'pg';
import { createPosthorn } from 'posthorn';
import { postgres } from 'posthorn/postgres';
import { afterAll, expect, onTestFinished, test } from 'vitest';
import { createOutbox, until } from '../plugins/outbox/fixtures.js';
import { quickKey as key, startPgbouncer, startPostgres } from '../support/postgres.js';

const server = await startPostgres({ fsync: 'off' });
afterAll(() => server.stop());

let databases = 0;

/** A new database behind a new pgbouncer, whose sessions an application has all opened already. */
async function pooled(settings: Record<string, string>, defaults: string[] = []) {
  const name = `pooled_${++databases}`;
  await server.query(`CREATE DATABASE ${name}`);
  for (const setting of defaults) await server.query(`ALTER DATABASE ${name} SET ${setting}`);
  const pooler = await startPgbouncer(server.port, { default_pool_size: '3', ...settings });
  const connectionString = pooler.connectionString.replace(/postgres$/, name);
  const app = new pg.Pool({ connectionString });
  onTestFinished(() => app.end().then(pooler.stop));
  const inEachSession = async (text: string) => {
    const clients = await Promise.all([1, 2, 3].map(() => app.connect()));
    await Promise.all(clients.map((client) => client.query('BEGIN')));
    const results = await Promise.all(clients.map((client) => client.query(text)));
    for (const client of clients) await client.query('COMMIT').finally(() => client.release());
    return results.map(({ rows }) => rows[0]);
  };
  return { connectionString, app, inEachSession, database: async () => () => postgres({ connectionString, key }) };
}

const SESSION_STATE = `SELECT current_setting('synchronous_commit') AS commit,
  current_setting('default_transaction_isolation') AS isolation,
  (SELECT count(*) FROM pg_locks WHERE locktype = 'advisory') AS locks,
  (SELECT count(*) FROM pg_listening_channels()) AS channels, (SELECT count(*) FROM pg_prepared_statements) AS prepared`;

const UNSUITABLE = ['synchronous_commit = off', 'default_transaction_isolation = serializable'];

test.each([
  ['reuses the last session', '0', []],
  ['takes its sessions in turn', '1', []],
  ['has unsuitable defaults behind it', '1', UNSUITABLE],
])('a pooler in transaction mode that %s works, and its sessions stay as they were', async (_, inTurn, defaults) => {
  const { database, inEachSession } = await pooled({ server_round_robin: inTurn }, defaults);
  const before = await inEachSession(SESSION_STATE);
  const { box, another, service } = await createOutbox(database);
  const boxes = [box, ...[1, 2, 3, 4].map(() => another().box)];
  const texts = boxes.flatMap((_, one) => [`${one}a`, `${one}b`]);
  await Promise.all(texts.map((text, index) => boxes[index >> 1]?.add('a', 'shout', { text })));
  await box.start();
  await until(async () => expect((await box.counts()).sent).toBe(texts.length));
  expect(service.texts().sort()).toEqual(texts);
  expect(await inEachSession(SESSION_STATE)).toEqual(before);
});

test('every write is durable and sees earlier commits, whichever session it gets', async () => {
  const { connectionString, app, inEachSession } = await pooled({ server_round_robin: '1' }, UNSUITABLE);
  await inEachSession('SELECT');
  const store = postgres({ connectionString });
  onTestFinished(() => store.close());
  await store.get('notes', 'none');
  await app.query(`ALTER TABLE posthorn.store_entries
    ADD settings text DEFAULT current_setting('synchronous_commit') || ', ' || current_setting('transaction_isolation')`);
  for (const id of 'abcde') await store.swap('notes', id, undefined, 'text');
  const { rows } = await app.query('SELECT DISTINCT settings FROM posthorn.store_entries');
  expect(rows).toEqual([{ settings: 'on, read committed' }]);
});

test('behind a pooler in session mode a worker listens for jobs', async () => {
  const { database, app } = await pooled({ pool_mode: 'session', default_pool_size: '20' });
  await (await createOutbox(database)).box.start();
  await until(async () => {
    const listening = "SELECT FROM pg_stat_activity WHERE datname = current_database() AND query LIKE 'LISTEN %'";
    expect((await app.query(listening)).rowCount).toBe(1);
  });
});

test('a pooler in statement mode is refused with the cause', async () => {
  const { connectionString } = await pooled({ pool_mode: 'statement' });
  await using horn = createPosthorn({ plugins: [], store: postgres({ connectionString, key }) });
  await expect(horn.accounts.list()).rejects.toMatchObject({
    code: 'store-failed',
    message: expect.stringContaining('statement mode'),
    retryable: false,
  });
});
