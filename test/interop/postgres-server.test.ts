import { once } from 'node:events';
import { type AddressInfo, connect, createServer } from 'node:net';
import { join } from 'node:path';
import { inspect } from 'node:util';
import { createPosthorn } from 'posthorn';
import { postgres } from 'posthorn/postgres';
import { afterAll, expect, onTestFinished, test, vi } from 'vitest';
import { createOutbox, until } from '../plugins/outbox/fixtures.js';
import { quickKey as key, newSchema, startPostgres } from '../support/postgres.js';
import { root, runScript } from '../support/process.js';

// Defaults under which a commit is not durable, and a transaction does not see the ones before it.
const server = await startPostgres({
  fsync: 'off',
  synchronous_commit: 'off',
  wal_writer_delay: '10s',
  default_transaction_isolation: 'serializable',
});
afterAll(() => server.stop());

const { connectionString } = server;
const on =
  (schema = newSchema(), address = connectionString) =>
  async () =>
  () =>
    postgres({ connectionString: address, schema, key });

async function addAccount(options, name = 'new') {
  await using horn = createPosthorn({ plugins: [], store: postgres(options) });
  await horn.accounts.add(name, { provider: 'oauth', preset: 'github', tokens: { accessToken: 'token' } });
  return (await horn.accounts.list()).length;
}

/** Passes everything on, but breaks the connection in place of the reply to a statement that holds `cutAfter`. */
async function lossyProxy() {
  const state = { cutAfter: '', address: '' };
  const proxy = createServer((client) => {
    const upstream = connect(server.port, '127.0.0.1');
    let cutting = false;
    client.on('data', (bytes) => {
      if (state.cutAfter && bytes.includes(state.cutAfter)) [cutting, state.cutAfter] = [true, ''];
      upstream.write(bytes);
    });
    upstream.on('data', (bytes) => (cutting ? bytes.includes('Z\0\0\0\x05') && client.destroy() : client.write(bytes)));
    client.on('error', () => {}).on('close', () => upstream.destroy());
    upstream.on('error', () => {}).on('close', () => client.destroy());
  }).listen(0, '127.0.0.1');
  await once(proxy, 'listening');
  onTestFinished(() => void proxy.close());
  state.address = connectionString.replace(`:${server.port}/`, `:${(proxy.address() as AddressInfo).port}/`);
  return state;
}

test('instances that start at once on an empty database make one schema and one key', async () => {
  const { box, another, service } = await createOutbox(on());
  await Promise.all([box, another().box, another().box].map((one) => one.add('a', 'send', { text: 'hi' })));
  await box.drain();
  expect(service.delivered).toHaveLength(3);
  const options = { connectionString, schema: newSchema(), key };
  await Promise.all(['a', 'b', 'c'].map((name) => addAccount(options, name)));
  expect(await addAccount(options)).toBe(4);
});

test("an account's turn is a graphile-worker job, which a started worker takes", async () => {
  const schema = newSchema();
  const { box, another, service } = await createOutbox(on(schema));
  const turns = () =>
    server.query('SELECT run_at FROM graphile_worker.jobs WHERE task_identifier = $1', [`posthorn:${schema}`]);
  const at = new Date('2099-01-01T00:00:00.123Z');
  const { id } = await box.add('a', 'send', { text: 'hi' }, { at });
  expect(await turns()).toEqual([{ run_at: at }]);
  await box.add('b', 'send', { text: 'gone' }).then((job) => box.cancel(job.id));
  await box.drain();
  expect(await turns()).toHaveLength(2);
  await another().box.start();
  await until(async () => expect(await turns()).toEqual([{ run_at: at }]));
  await box.retry(id);
  await until(() => expect(service.texts()).toEqual(['hi']));
});

test('a turn that a dead worker took holds up nothing, and is swept away', async () => {
  const schema = newSchema();
  const { box, service } = await createOutbox(on(schema));
  await box.add('a', 'send', { text: 'hi' });
  await server.query(
    "UPDATE graphile_worker._private_jobs SET locked_by = 'dead', locked_at = now() - interval '1 hour' WHERE key ^@ $1",
    [`posthorn:${schema}`],
  );
  await box.start();
  await until(() => expect(service.texts()).toEqual(['hi']));
  expect(await server.query("SELECT id FROM graphile_worker.jobs WHERE locked_by = 'dead'")).toEqual([]);
});

test('a crash of the server loses no job, and no outcome of a delivery that ends meanwhile', async () => {
  const { box, service } = await createOutbox(on(), { concurrency: 1 });
  service.script['/send'] = ['accept-then-hang'];
  await box.add('a', 'shout', { text: 'under way' });
  await box.start();
  await until(() => expect(service.hanging).toHaveLength(1));
  await box.add('a', 'shout', { text: 'just before' });
  let adding: unknown;
  await server.crash(() => {
    service.hanging[0]?.();
    adding = box.add('a', 'shout', { text: 'meanwhile' });
  });
  await adding;
  await until(async () => expect((await box.counts()).sent).toBe(3));
  expect(service.texts()).toEqual(['under way', 'just before', 'meanwhile']);
});

test('a write whose reply is lost happens once, and is reported as done', async () => {
  const proxy = await lossyProxy();
  // With these defaults a statement commits by itself, so the reply that is cut follows the commit.
  const options = encodeURIComponent('-c synchronous_commit=on -c default_transaction_isolation=read\\ committed');
  const { box, service, open } = await createOutbox(on(newSchema(), `${proxy.address}?options=${options}`));
  proxy.cutAfter = 'WITH job AS';
  await box.add('a', 'shout', { text: 'hi' });
  expect(proxy.cutAfter).toBe('');
  proxy.cutAfter = 'stamp IN';
  await box.drain();
  expect([proxy.cutAfter, service.texts(), (await box.counts()).sent]).toEqual(['', ['hi'], 1]);
  const store = open();
  onTestFinished(() => store.close());
  proxy.cutAfter = 'store_entries VALUES';
  expect([await store.swap('test', 'a', undefined, 'one'), proxy.cutAfter]).toEqual([true, '']);
});

test('nothing that was stored can be read without the key', async () => {
  const schema = newSchema();
  const { box } = await createOutbox(on(schema));
  await box.add('a', 'send', { text: 'private', files: [{ content: Buffer.from('private') }] }, { key: 'private' });
  const rows = await server.query(`SELECT decode(value, 'base64') AS bytes FROM ${schema}.store_entries WHERE id = 'a'
    UNION ALL SELECT decode(record, 'base64') || key_hash::bytea FROM ${schema}.outbox_jobs
    UNION ALL SELECT bytes FROM ${schema}.outbox_parts`);
  expect(rows).toHaveLength(5);
  for (const { bytes } of rows) expect(bytes.toString('latin1')).not.toMatch(/private|token-a/);
  const wrong = { connectionString, schema, key: key.replace(/.$/, 'x') };
  await expect(addAccount(wrong)).rejects.toMatchObject({ code: 'key-wrong' });
  vi.stubEnv('POSTHORN_KEY', '');
  onTestFinished(() => void vi.unstubAllEnvs());
  await expect(addAccount({ connectionString, schema })).rejects.toMatchObject({ code: 'key-missing' });
});

test.each([
  ['a wrong password', connectionString.replace('the-password', 'the-password-2'), /password authentication/],
  ['a missing database', `${connectionString}2`, /"postgres2" does not exist/],
  ['a broken address', 'postgres://app:the-password@[/db', /Invalid URL/],
])('%s is named, without the password', async (_, address, message) => {
  const error = await addAccount({ connectionString: address, key }).catch((caught) => caught);
  expect(error).toMatchObject({ code: 'store-failed', message: expect.stringMatching(message) });
  expect(inspect(error, { depth: 9 })).not.toContain('the-password');
});

test('wrong options are refused at once, and the store shows no secret', () => {
  for (const wrong of [{ schema: 'a"; --' }, { key: '' }, { connectionString: undefined }, { url: 'x' }]) {
    expect(() => postgres({ connectionString, ...wrong } as never)).toThrow(/options of postgres\(\) are wrong/);
  }
  expect(inspect(postgres({ connectionString, key }), { depth: 9 })).not.toMatch(/the-password|posthorn-key/);
});

test('a name that PostgreSQL cannot hold is not found, and not stored', async () => {
  const store = postgres({ connectionString, schema: newSchema() });
  expect(await store.get('accounts', 'a\0')).toBeUndefined();
  await expect(store.swap('accounts', 'a\0', undefined, '')).rejects.toMatchObject({ code: 'invalid-input' });
});

test('a program ends by itself after close, and also without it if no worker was started', async () => {
  const script = join(root, 'test/plugins/outbox/programs/postgres.ts');
  const results = await Promise.all(['close', 'leave'].map((how) => runScript(script, [connectionString, how])));
  expect(results).toMatchObject([1, 2].map(() => ({ code: 0, stdout: 'done\n', stderr: '' })));
});

test.each(['pg', 'graphile-worker'])(
  'without %s the import works, and the first use says what to install',
  async (peer) => {
    const { stdout } = await runScript(join(root, 'test/plugins/outbox/programs/postgres.ts'), [
      connectionString,
      'close',
      peer,
    ]);
    expect(stdout).toBe(`dependency-missing: posthorn/postgres needs the package ${peer}\n`);
  },
);
