import { execFile } from 'node:child_process';
import { readdirSync, readFileSync, statSync } from 'node:fs';
import { join } from 'node:path';
import { promisify } from 'node:util';
import Libsql from 'libsql';
import { sqliteStore } from 'posthorn';
import { expect, onTestFinished, test, vi } from 'vitest';
import { bundled, tempDir } from '../../support/process.js';
import { createOutbox, HOUR, querySqlite } from './fixtures.js';

async function onDisk() {
  const dir = tempDir();
  const path = join(dir, 'posthorn.db');
  const query = (text) => querySqlite(path, text);
  return { dir, path, query, ...(await createOutbox(async () => () => sqliteStore({ path }))) };
}

// A limit on the size of files fails a write midway, as a full disk does, and needs no privilege.
test('on a full disk add fails cleanly: what it accepted is sent, and nothing else', async () => {
  const { path, query, box, service, later } = await onDisk();
  const node = [process.execPath, bundled('test/plugins/outbox/programs/fill.ts'), path];
  const { stdout } = await promisify(execFile)('sh', ['-c', 'ulimit -f 4096 && exec "$@"', 'sh', ...node]);
  const { results, counts } = JSON.parse(stdout);
  const accepted = results.filter(({ error }) => !error).map(({ text }) => text);
  const refused = results.filter(({ error }) => error);
  expect([refused[0].text, accepted[0], counts.queued]).toEqual(['huge', 'beside it', accepted.length]);
  for (const { error } of refused)
    expect(error).toMatchObject({ code: 'store-failed', hint: expect.stringContaining('free space') });
  expect(query('PRAGMA integrity_check')).toEqual(['ok']);

  await box.add('a', 'shout', { text: 'with room again' }, { key: 'huge' });
  await later(25 * HOUR);
  expect(service.texts().sort()).toEqual([...accepted, 'with room again'].sort());
  expect(query('SELECT count(*) FROM outbox_parts')).toEqual([0]);
});

test('the files are private and hold no content or key in clear', async () => {
  const { dir, box } = await onDisk();
  await box.add('a', 'send', { text: 'private', files: [{ content: Buffer.from('private') }] }, { key: 'private' });
  for (const file of readdirSync(dir).map((name) => join(dir, name))) {
    expect(statSync(file).mode & 0o777, file).toBe(0o600);
    expect(readFileSync(file, 'latin1')).not.toContain('private');
  }
});

test('a damaged job becomes unknown or failed, and stops no other', async () => {
  const { query, box, service } = await onDisk();
  const add = async (text) => (await box.add('a', 'shout', { text })).id;
  const [record, content] = [await add('record'), await add('content'), await add('whole')];
  query(`UPDATE outbox_jobs SET record = 'AQAA' WHERE id = '${record}'`);
  query(`DELETE FROM outbox_parts WHERE job = '${content}'`);
  await box.drain();
  expect(await box.get(record)).toMatchObject({ state: 'unknown', error: { code: 'store-damaged' } });
  expect(await box.get(content)).toMatchObject({ state: 'failed', error: { code: 'store-damaged' } });
  expect(service.texts()).toEqual(['whole']);
});

test('a job that was queued before a rotation of the key is sent after it', async () => {
  const { horn, box, service, another } = await onDisk();
  await box.add('a', 'send', { text: 'hi' });
  await horn.accounts.rotateKey();
  await another().box.drain();
  expect(service.texts()).toEqual(['hi']);
});

test('no statement of adding and sending walks the jobs or sorts them, however many wait', async () => {
  const { path, box } = await onDisk();
  const prepare = vi.spyOn(Libsql.prototype, 'prepare');
  onTestFinished(() => prepare.mockRestore());
  await box.add('a', 'send', { text: 'hi', files: [{ content: Buffer.alloc(300_000) }] }, { key: 'k' });
  await box.drain();
  const statements = prepare.mock.calls.map(([text]) => text).filter((text) => /outbox_(jobs|parts)/.test(text));
  const steps = statements
    .flatMap((text) => querySqlite(path, `EXPLAIN QUERY PLAN ${text}`))
    .filter((step) => /outbox_(jobs|parts)|B-TREE/.test(String(step)));
  expect(steps).toContainEqual(expect.stringContaining('outbox_due (account=? AND <expr>=? AND due_at'));
  expect(steps.filter((step) => !/^SEARCH .*\(.*[=<>]\?.*\)$/.test(String(step)))).toEqual([]);
});

test.each([
  [{ account: 'a', state: 'failed' }, '(account=? AND state=?)'],
  [{ owner: 'printer', state: 'failed' }, '(owner=? AND state=?)'],
  [{ owner: 'printer' }, '(owner=?)'],
])('an index serves the list of %j', async (query, terms) => {
  const { path, box } = await onDisk();
  const prepare = vi.spyOn(Libsql.prototype, 'prepare');
  onTestFinished(() => prepare.mockRestore());
  await box.list(query);
  const text = prepare.mock.calls.map(([statement]) => statement).find((statement) => statement.includes('LIMIT'));
  const steps = querySqlite(path, `EXPLAIN QUERY PLAN ${text}`).filter((step) => /outbox_jobs|B-TREE/.test(step));
  expect(steps).toEqual([expect.stringContaining(terms)]);
});

test('a worker whose key was rotated away fails no job, and leaves them to one with the new key', async () => {
  const path = join(tempDir(), 'posthorn.db');
  let key = `posthorn-key-${'a'.repeat(43)}`;
  const { box, service, another, later } = await createOutbox(async () => () => sqliteStore({ path, key }));
  const { id } = await box.add('a', 'shout', { text: 'old' });
  const admin = another();
  key = `posthorn-key-${'b'.repeat(43)}`;
  await admin.horn.accounts.rotateKey(key);
  await later(0);
  expect(await admin.box.get(id)).toMatchObject({ waitingFor: 'account', error: { code: 'key-wrong' } });
  await admin.box.add('b', 'shout', { text: 'new' });
  await expect(later(0)).rejects.toMatchObject({ code: 'key-wrong' });
  await another().later(HOUR);
  expect(service.texts().sort()).toEqual(['new', 'old']);
});

test('jobs that are added together share a commit', async () => {
  const { box } = await onDisk();
  await box.add('a', 'shout', { text: 'first' });
  const exec = vi.spyOn(Libsql.prototype, 'exec');
  onTestFinished(() => exec.mockRestore());
  await Promise.all(Array.from({ length: 16 }, () => box.add('a', 'shout', { text: 'hi' })));
  expect(exec.mock.calls.filter(([text]) => text === 'COMMIT')).toHaveLength(1);
});
