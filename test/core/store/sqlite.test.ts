import { copyFileSync, existsSync, readdirSync, readlinkSync, writeFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { setTimeout as delay } from 'node:timers/promises';
import Libsql from 'libsql';
import { createPosthorn, sqliteStore } from 'posthorn';
import { outbox } from 'posthorn/outbox';
import { twitter } from 'posthorn/twitter';
import { expect, onTestFinished, test, vi } from 'vitest';
import { tempDir } from '../../support/process.js';

const key = `posthorn-key-${'k'.repeat(43)}`;
const newPath = () => join(tempDir(), "Zoë's store.db");

function open(path, store = sqliteStore({ path, key })) {
  const horn = createPosthorn({ store, plugins: [twitter({ clientId: 'app' }), outbox()] });
  onTestFinished(() => horn.close());
  return horn;
}

async function fill(horn, name = 'me') {
  await horn.accounts.add(name, { provider: 'twitter', tokens: { accessToken: 'token' } });
  await horn.outbox.add(name, 'post', { text: 'Hello' });
}

async function holdings(path) {
  const horn = open(path);
  const found = { accounts: (await horn.accounts.list()).length, jobs: (await horn.outbox.counts()).queued };
  await horn.close();
  return found;
}

function copyOf(path) {
  const copy = newPath();
  copyFileSync(path, copy);
  return copy;
}

/** Only Linux lists a process's open files. */
function openFilesIn(dir) {
  const links = existsSync('/proc/self/fd') ? readdirSync('/proc/self/fd').map((fd) => `/proc/self/fd/${fd}`) : [];
  return links.flatMap((link) => (existsSync(link) ? readlinkSync(link) : [])).filter((file) => file.startsWith(dir));
}

function otherProgram(path, begin) {
  const database = new Libsql(path);
  onTestFinished(() => void database.close());
  database.exec(begin);
  return database;
}

test.each(['the outbox', 'the store'])('with %s closed first, one closed file holds everything', async (first) => {
  const path = newPath();
  const store = sqliteStore({ path, key });
  const horn = open(path, store);
  await fill(horn);
  if (first === 'the store') await store.close();
  await horn.close();
  expect(readdirSync(dirname(path))).toEqual(["Zoë's store.db"]);
  expect(openFilesIn(dirname(path))).toEqual([]);
  expect(await holdings(copyOf(path))).toEqual({ accounts: 1, jobs: 1 });
});

test('the file holds all that an instance wrote when it closes, though another still has it open', async () => {
  const path = newPath();
  const [staying, leaving] = [open(path), open(path)];
  await fill(staying, 'one');
  await fill(leaving, 'two');
  await leaving.close();
  expect(await holdings(copyOf(path))).toEqual({ accounts: 2, jobs: 2 });
});

test('a backup can be put back over a closed file', async () => {
  const path = newPath();
  const fillAndClose = async (name) => {
    await using horn = open(path);
    await fill(horn, name);
  };
  await fillAndClose('one');
  const backup = copyOf(path);
  await fillAndClose('two');
  copyFileSync(backup, path);
  expect(await holdings(path)).toEqual({ accounts: 1, jobs: 1 });
});

test('close waits for calls under way, which do not open the file again', async () => {
  const path = newPath();
  const store = sqliteStore({ path });
  const calls = [store.swap('notes', 'a', undefined, 'one'), store.get('notes', 'b')];
  await store.close();
  expect(await Promise.all(calls)).toEqual([true, undefined]);
  expect(readdirSync(dirname(path))).toHaveLength(1);
});

test('a file that was refused is not left open', async () => {
  const path = newPath();
  writeFileSync(path, 'Dear Ada,\n'.repeat(100));
  await expect(sqliteStore({ path }).get('notes', 'a')).rejects.toMatchObject({ code: 'store-damaged' });
  expect(openFilesIn(dirname(path))).toEqual([]);
});

test.each([
  ['writes', 'BEGIN IMMEDIATE'],
  ['keeps readers out too', 'PRAGMA locking_mode = EXCLUSIVE; BEGIN EXCLUSIVE'],
])('while another program %s, calls wait between turns of the event loop', async (_, begin) => {
  const path = newPath();
  await using first = open(path);
  await fill(first, 'one');
  await first.close();
  const other = otherProgram(path, begin);
  const exec = vi.spyOn(Libsql.prototype, 'exec');
  onTestFinished(() => exec.mockRestore());
  const horn = open(path);
  const calls = Promise.all([fill(horn, 'two'), horn.outbox.add('one', 'post', { text: 'Again' })]);
  expect(await Promise.race([calls, delay(100, 'waiting')])).toBe('waiting');
  other.close();
  await calls;
  // With a time-out of its own, SQLite would have slept on this thread.
  const connections = new Set(exec.mock.contexts.map(Object).filter((database) => database.open));
  expect([...connections].map((database) => database.prepare('PRAGMA busy_timeout').raw().get())).toEqual([[0], [0]]);
  expect(await holdings(path)).toEqual({ accounts: 2, jobs: 3 });
});
