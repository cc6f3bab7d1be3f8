import { copyFileSync, readdirSync, readFileSync, renameSync, statSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import Database from 'libsql';
import { createPosthorn, definePlugin, memoryStore, sqliteStore } from 'posthorn';
import { storeSuite } from 'posthorn/testing';
import { describe, expect, onTestFinished, test, vi } from 'vitest';
import { root, tempDir } from '../../support/process.js';
import { failureOf } from '../mock-service.js';

describe.each([
  ['memoryStore', memoryStore],
  ['sqliteStore', () => sqliteStore({ path: join(tempDir(), 'store.db') })],
])('%s', (_, open) => {
  for (const { name, run } of storeSuite(open)) test(name, run);
});

const account = (accessToken = 'the-access-token') => ({
  provider: 'oauth',
  preset: 'github',
  clientId: 'app',
  clientSecret: 'the-client-secret',
  tokens: { accessToken, refreshToken: `${accessToken}-refresh` },
});

function open(path, key) {
  const horn = createPosthorn({ plugins: [], store: sqliteStore({ path, key }) });
  onTestFinished(() => horn.close());
  return horn.accounts;
}

async function filled(key) {
  const dir = tempDir();
  const path = join(dir, 'store.db');
  await open(path, key).add('me', account());
  return { dir, path };
}

async function contents(path) {
  const store = sqliteStore({ path });
  const entries = [];
  for await (const entry of store.entries()) entries.push(entry);
  await store.close();
  return entries;
}

test('the default store is under POSTHORN_HOME, private, and holds no secret in clear', async () => {
  const home = join(tempDir(), 'new', 'home');
  vi.stubEnv('POSTHORN_HOME', home);
  onTestFinished(() => void vi.unstubAllEnvs());
  const horn = createPosthorn({ plugins: [] });
  await horn.accounts.add('me', account());
  expect(readdirSync(home)).toEqual(expect.arrayContaining(['posthorn.db', 'posthorn.db.key']));
  for (const file of readdirSync(home).map((name) => join(home, name))) {
    expect(statSync(file).mode & 0o777, file).toBe(0o600);
    expect(readFileSync(file, 'latin1')).not.toMatch(/the-access-token|the-client-secret/);
  }
  await horn.close();
});

test('a wrong key is named, and changes nothing', async () => {
  const { path } = await filled('right');
  const before = await contents(path);
  const accounts = open(path, 'wrong');
  for (const call of [
    accounts.list(),
    accounts.add('me', account()),
    accounts.add('new', account()),
    accounts.logout('me'),
    accounts.rotateKey('x'),
  ].map(failureOf)) {
    expect(await call).toMatchObject({ code: 'key-wrong' });
  }
  expect(await contents(path)).toEqual(before);
});

test('a missing key file is named, and no new one is made', async () => {
  const { dir, path } = await filled();
  renameSync(`${path}.key`, join(dir, 'aside'));
  const accounts = open(path);
  const message = expect.stringContaining(`${path}.key`);
  expect(await failureOf(accounts.add('me', account('other')))).toMatchObject({ code: 'key-missing', message });
  expect(readdirSync(dir)).not.toContain('store.db.key');

  const saved = `\ufeff\r\n${readFileSync(join(dir, 'aside'), 'utf8').trim()}\r\n`;
  writeFileSync(`${path}.key`, Buffer.from(saved, 'utf16le'));
  expect(await accounts.token('me')).toBe('the-access-token');
});

test('a record does not open under another name, and can still be logged out', async () => {
  const { path } = await filled();
  const store = sqliteStore({ path });
  await store.swap('accounts', 'thief', undefined, await store.get('accounts', 'me'));
  await store.close();
  const accounts = open(path);
  expect(await failureOf(accounts.token('thief'))).toMatchObject({ code: 'store-damaged' });
  await accounts.logout('thief');
  expect((await accounts.list()).map(({ name }) => name)).toEqual(['me']);
});

test('after a rotation only the new key opens the store', async () => {
  const { path } = await filled('old');
  await open(path, 'old').rotateKey('new');
  expect(await open(path, 'new').token('me')).toBe('the-access-token');
  expect(await failureOf(open(path, 'old').token('me'))).toMatchObject({ code: 'key-wrong' });
});

test.each(['text', 7, false, null])('a rotation encrypts the record %j again', async (value) => {
  const store = sqliteStore({ path: join(tempDir(), 'store.db') });
  const notes = definePlugin({ id: 'notes', apiVersion: 1, setup: ({ vault }) => vault });
  await using horn = createPosthorn({ plugins: [notes], store });
  await horn.notes.update('notes', 'a', () => value);
  const before = await store.get('notes', 'a');
  await horn.accounts.rotateKey();
  expect(await store.get('notes', 'a')).not.toBe(before);
  expect(await horn.notes.get('notes', 'a')).toBe(value);
});

test('a rotation of the key file is followed by an instance that is already running', async () => {
  const { path } = await filled();
  const [running, before] = [open(path), readFileSync(`${path}.key`, 'utf8')];
  await running.token('me');
  await open(path).rotateKey();
  expect(readFileSync(`${path}.key`, 'utf8')).not.toContain(before.trim());
  expect(await running.token('me')).toBe('the-access-token');
});

test('an instance that reads the keyring just before a rotation of the key file ends still opens the store', async () => {
  const { path } = await filled();
  const store = sqliteStore({ path });
  const get = store.get.bind(store);
  let rotation: Promise<unknown> | undefined;
  store.get = async (collection, id) => {
    const value = await get(collection, id);
    if (id === 'keyring') rotation ??= open(path).rotateKey();
    await rotation;
    return value;
  };
  await using horn = createPosthorn({ plugins: [], store });
  expect(await horn.accounts.token('me')).toBe('the-access-token');
});

test('listing many accounts lets the event loop run', async () => {
  await using horn = createPosthorn({ plugins: [], store: memoryStore() });
  for (let number = 0; number < 400; number++) await horn.accounts.add(`a${number}`, account());
  const turn = new Promise((resolve) => setImmediate(resolve, 'turn'));
  expect(await Promise.race([horn.accounts.list(), turn])).toBe('turn');
});

test('a newer format and a file that is no store are named and left alone', async () => {
  const dir = tempDir();
  const newer = new Database(join(dir, 'newer.db'));
  newer.exec('PRAGMA user_version = 99');
  newer.close();
  writeFileSync(join(dir, 'letter.txt'), 'Dear Ada,\n'.repeat(100));
  for (const [name, code] of [
    ['newer.db', 'store-version'],
    ['letter.txt', 'store-damaged'],
  ]) {
    const before = readFileSync(join(dir, name));
    expect(await failureOf(open(join(dir, name)).add('me', account()))).toMatchObject({ code });
    expect(readFileSync(join(dir, name))).toEqual(before);
  }
});

test('the fixture of format 1 opens whole', async () => {
  const path = join(tempDir(), 'store.db');
  copyFileSync(join(root, 'test/fixtures/store-1.db'), path);
  const accounts = open(path, 'fixture key');
  expect(await accounts.list()).toEqual([
    {
      name: 'Zoë',
      provider: 'oauth',
      address: 'zoe@example.com',
      grant: 'user',
      status: 'ready',
      scopes: ['repo'],
      settings: { preset: 'github' },
      createdAt: new Date('2026-12-01T00:00:00Z'),
      expiresAt: new Date('2126-01-01T00:00:00Z'),
    },
  ]);
  expect(await accounts.token('Zoë')).toBe('fixture-access');
});
