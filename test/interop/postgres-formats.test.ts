import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { memoryStore, sqliteStore } from 'posthorn';
import { copyStore, postgres } from 'posthorn/postgres';
import { afterAll, describe, expect, test } from 'vitest';
import { createOutbox, HOUR } from '../plugins/outbox/fixtures.js';
import { digest } from '../plugins/outbox/mock-provider.js';
import { closing, expectWhole, FIXTURE_KEY, open, sqliteFixture } from '../plugins/outbox/stored-formats.js';
import { newSchema, quickKey, startPostgres } from '../support/postgres.js';
import { root, tempDir } from '../support/process.js';

const server = await startPostgres({ fsync: 'off' });
afterAll(() => server.stop());

const inPostgres = (schema = newSchema(), key = FIXTURE_KEY) =>
  closing(postgres({ connectionString: server.connectionString, schema, key }));

describe('formats', () => {
  test.each([1, 2])('the PostgreSQL fixture of format %i opens whole', async (format) => {
    // This installs graphile-worker's schema.
    await (await open(inPostgres())).box.counts();
    await server.query('DROP SCHEMA IF EXISTS posthorn CASCADE');
    await server.query(readFileSync(join(root, `test/fixtures/postgres-${format}.sql`), 'utf8'));
    await expectWhole(inPostgres('posthorn'));
  });

  test.each(['store', 'outbox'])('a newer PostgreSQL %s is refused', async (name) => {
    const schema = newSchema();
    await (await open(inPostgres(schema, quickKey))).box.drain();
    await server.query(`UPDATE ${schema}.store_formats SET format = 3 WHERE name = $1`, [name]);
    await expect((await open(inPostgres(schema, quickKey))).box.drain()).rejects.toMatchObject({
      code: 'store-version',
      message: expect.stringContaining(`The ${name} in`),
    });
  });
});

describe('copyStore', () => {
  test('moves accounts and jobs, after which only PostgreSQL sends them', async () => {
    const [{ store }, target] = [sqliteFixture(), inPostgres()];
    const old = await open(store);
    await old.box.counts();
    expect(await copyStore(store, target)).toEqual({ entries: 2, jobs: 6 });
    await expect(old.box.drain()).rejects.toMatchObject({ code: 'store-moved' });
    await expect(old.box.add('Zoë', 'shout', { text: '' })).rejects.toMatchObject({ code: 'store-moved' });
    await expect(copyStore(store, inPostgres())).rejects.toMatchObject({ code: 'store-moved' });
    expect([old.service.requests, (await old.box.list()).items.length]).toEqual([[], 6]);
    await expectWhole(target);
  });

  test('keeps many jobs, large files and a rate limit', async () => {
    const path = join(tempDir(), 'posthorn.db');
    const { box, service, open: source } = await createOutbox(async () => () => sqliteStore({ path, key: quickKey }));
    const content = Buffer.alloc(700_000, 'large');
    service.script['/send'] = [429];
    const { id } = await box.add('a', 'shout', { text: 'held', files: [{ content }] });
    await box.drain();
    const at = new Date(Date.now() + 9 * HOUR);
    await Promise.all(Array.from({ length: 510 }, () => box.add('b', 'shout', { text: 'later' }, { at })));
    const target = inPostgres(newSchema(), quickKey);
    expect(await copyStore(closing(source()), target)).toEqual({ entries: 5, jobs: 511 });
    const moved = await open(target);
    await moved.box.drain();
    expect([(await moved.box.get(id)).waitingFor, (await moved.box.counts()).queued]).toEqual(['rate-limit', 511]);
    await moved.box.retry(id);
    await moved.box.drain();
    expect(moved.service.delivered).toMatchObject([{ files: [digest(content)] }]);
  });

  test('refuses a target that is in use, or of the wrong kind', async () => {
    const [{ store }, target] = [sqliteFixture(), inPostgres(newSchema(), quickKey)];
    await (await open(target)).box.drain();
    await expect(copyStore(store, target)).rejects.toMatchObject({ code: 'conflict' });
    await expect(copyStore(store, memoryStore())).rejects.toMatchObject({ code: 'invalid-input' });
    await expect(copyStore(memoryStore(), target)).rejects.toMatchObject({ code: 'invalid-input' });
    await expectWhole(store);
  });

  test('leaves both sides as they were when it fails midway', async () => {
    const schema = newSchema();
    const [{ store }, target] = [sqliteFixture(), inPostgres(schema)];
    await (await open(target)).box.counts();
    await server.query(`ALTER TABLE ${schema}.outbox_jobs ADD CHECK (state <> 'failed')`);
    await expect(copyStore(store, target)).rejects.toMatchObject({ code: 'store-failed' });
    expect(
      await server.query(`SELECT FROM ${schema}.store_entries UNION ALL SELECT FROM ${schema}.outbox_jobs`),
    ).toEqual([]);
    await expectWhole(store);
  });
});
