import { copyFileSync, mkdtempSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { setTimeout as delay } from 'node:timers/promises';
import { type Store, sqliteStore } from 'posthorn';
import { expect, onTestFinished, test } from 'vitest';
import { feed, followAll } from './feed.js';
import { recorder, until } from './fixtures.js';

const names = (count: number) => Array.from({ length: count }, (_, at) => `a${at}`);

const watched = (store: Store, before: (collection: string) => unknown): Store => ({
  get: (...args) => store.get(...args),
  entries: (collection) => store.entries(collection),
  key: () => store.key(),
  close: () => store.close(),
  async swap(...args) {
    await before(args[0]);
    return store.swap(...args);
  },
});

test('two inboxes share the accounts, and one takes all when the other stops', async () => {
  const service = feed();
  const [one, other] = [service.open({ leaseMs: 2000 }), service.open({ leaseMs: 2000 })];
  await followAll(one, names(20));
  const [first, second] = [recorder(), recorder()];
  await one.inbox.start(first.handler);
  await other.inbox.start(second.handler);
  let sent = 0;
  const postToAll = () => names(20).map((name) => service.post(name, `m${sent++}`));
  await until(() => {
    postToAll();
    expect(second.events).not.toEqual([]);
  });
  await one.inbox.stop();
  postToAll();
  await until(() => expect(new Set([...first.subjects(), ...second.subjects()]).size).toBe(sent));
  expect(first.events.length + second.events.length).toBe(sent);
});

test('an owner that fell silent is replaced, and cannot move the cursor back', async () => {
  const service = feed();
  let isCutOff = false;
  const cutOff = watched(service.store, (collection) => {
    if (isCutOff && collection === 'inbox-roster') throw new Error('unreachable');
  });
  const [stale, heir] = [service.open({ leaseMs: 500 }, cutOff), service.open()];
  await followAll(heir, ['a']);
  service.post('a', 'one');
  const [first, second] = [recorder(), recorder()];
  await stale.inbox.start(async (event) => {
    first.handler(event);
    isCutOff = true;
    await until(() => expect(second.subjects()).toContain('two'));
    await heir.inbox.stop();
  });
  await until(() => expect(first.subjects()).toEqual(['one']));
  service.post('a', 'two');
  await heir.inbox.start(second.handler);
  await stale.inbox.stop();
  expect(second.events[0]?.id).toBe(first.events[0]?.id);
  service.post('a', 'three');
  await until(() => heir.inbox.start(second.handler));
  await until(() => expect(second.subjects()).toEqual(['one', 'two', 'three']));
});

test('idle accounts cost no writes', async () => {
  const service = feed();
  const written = new Set<string>();
  const horn = service.open(
    {},
    watched(service.store, (collection) => written.add(collection)),
  );
  await followAll(horn, names(10));
  written.clear();
  await horn.inbox.start(() => {});
  await until(() => expect(service.calls.polls).toBeGreaterThan(100));
  expect(written).not.toContain('inbox-follows');
});

test('timed polls keep to the quota that accounts share', async () => {
  const service = feed({ pollsPerMinute: 6 });
  const horn = service.open();
  await followAll(horn, names(3));
  await horn.inbox.start(() => {});
  await until(() => expect(service.calls.polls).toBeGreaterThanOrEqual(9));
  await delay(300);
  // One for each follow, one for each wake-up after it, and a minute's allowance.
  expect(service.calls.polls).toBeLessThanOrEqual(13);
});

test('a watch that can only be kept open loses not even its first event', async () => {
  const service = feed({ polls: false });
  const horn = service.open({ maxAttempts: 10_000 });
  await followAll(horn, ['a']);
  const [failing, working] = [recorder(), recorder()];
  await horn.inbox.start((event) => {
    failing.handler(event);
    throw new Error('down');
  });
  await until(() => expect(service.calls.polls).toBeGreaterThan(0));
  service.post('a', 'one');
  await until(() => expect(failing.subjects()).toContain('one'));
  await horn.inbox.stop();
  service.post('a', 'two');
  await horn.inbox.start(working.handler);
  await until(() => expect(working.subjects()).toEqual(['one', 'two']));
  expect(working.events[0]?.id).toBe(failing.events[0]?.id);
});

test('reads what format 1 stored', async () => {
  const dir = mkdtempSync(join(tmpdir(), 'posthorn-inbox-'));
  onTestFinished(() => rmSync(dir, { recursive: true }));
  const path = join(dir, 'inbox.db');
  copyFileSync(new URL('../../fixtures/inbox-1.db', import.meta.url), path);
  const service = feed({ pushes: true });
  for (const text of ['handled', 'bad', 'new']) service.post('a', text);
  const horn = service.open({}, sqliteStore({ path, key: `posthorn-key-${'k'.repeat(43)}` }));
  expect(await horn.inbox.list()).toMatchObject([{ account: 'a', subscribedUntil: expect.any(Date) }]);
  const [failed] = await horn.inbox.failed();
  expect(failed).toMatchObject({ event: { item: { text: 'bad' } }, retrying: true });
  const { handler, subjects } = recorder();
  await horn.inbox.start(handler);
  await until(() => expect(subjects()).toEqual(['bad', 'new']));
  await horn.inbox.unfollow('a');
  expect(service.calls.unsubscribed).toEqual(['s0']);
});
