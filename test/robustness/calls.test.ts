import { getEventListeners } from 'node:events';
import { join } from 'node:path';
import { Readable } from 'node:stream';
import { setImmediate as nextTurn } from 'node:timers/promises';
import Database from 'libsql';
import { defineOperation, definePlugin, memoryStore, PosthornError, sqliteStore, z } from 'posthorn';
import { expect, onTestFinished, test, vi } from 'vitest';
import { connected, hang, json } from '../core/mock-service.js';
import { failureOf } from '../support/failure.js';
import { tempDir } from '../support/process.js';

const times = (count, make) => Array.from({ length: count }, make);
const patiently = (check) => vi.waitFor(check, { timeout: 60_000, interval: 5 });

function warnings() {
  const heard = [];
  const note = ({ name }) => heard.push(name);
  process.on('warning', note);
  onTestFinished(() => void process.off('warning', note));
  return heard;
}

test('one signal serves any number of calls with no warning, and is let go afterwards', async () => {
  const [heard, stop] = [warnings(), new AbortController()];
  const { service, me } = await connected();
  await Promise.all(times(30, () => me.read('a', { signal: stop.signal })));
  expect(getEventListeners(stop.signal, 'abort')).toEqual([]);

  service.replies.push(...times(30, () => hang));
  const failures = times(30, () => failureOf(me.read('a', { signal: stop.signal })));
  await patiently(() => expect(service.requests).toHaveLength(60));
  stop.abort();
  expect((await Promise.all(failures)).map(({ code }) => code)).toEqual(times(30, () => 'aborted'));
  expect([heard, getEventListeners(stop.signal, 'abort')]).toEqual([[], []]);
});

test('one call takes any number of steps at once with no warning', async () => {
  const heard = warnings();
  const many = defineOperation({
    summary: 'Read many notes',
    effect: 'read',
    input: z.strictObject({}),
    output: z.int(),
    run: async (_, { request }) => (await Promise.all(times(30, () => request({ url: '/notes' })))).length,
  });
  const { me } = await connected({ provider: { operations: { many } } });
  expect([await me.many(), heard]).toEqual([30, []]);
});

test('a delivery that a plugin gave up on while it waited does not go out afterwards', async () => {
  let [giveUp, wake, inner] = [];
  const deadline = new Promise((_, reject) => (giveUp = () => reject(new PosthornError('timeout', 'Too slow'))));
  const wrap = (_, next) => {
    inner = next();
    return Promise.race([inner, deadline]);
  };
  const sleep = () =>
    new Promise((resolve) => {
      wake = resolve;
      giveUp();
    });
  const { service, me } = await connected({
    plugins: [definePlugin({ id: 'deadline', apiVersion: 1, wrap })],
    clock: { now: Date.now, sleep },
  });
  service.replies.push(json({}, 429));
  expect(await failureOf(me.publish({ text: 'hi' }))).toMatchObject({ code: 'timeout', delivery: 'not-sent' });
  wake();
  expect(await failureOf(inner)).toMatchObject({ code: 'aborted' });
  expect(service.requests).toHaveLength(1);
});

// A search through either that is not linear would take hours.
test('a tangle of objects, and base64 that is nearly all spaces, are refused', async () => {
  const { me } = await connected();
  const tangle = [];
  tangle.push(...times(20, () => tangle));
  const file = { content: `${' '.repeat(3_000_000)}!`, encoding: 'base64' };
  for (const input of [{ text: tangle }, { text: 'hi', file }]) {
    expect(await failureOf(me.publish(input))).toMatchObject({ code: 'invalid-input', delivery: 'not-sent' });
  }
});

test('a web stream that is refused is cancelled', async () => {
  const { me } = await connected();
  const cancel = vi.fn();
  const content = new ReadableStream({ pull: (queue) => queue.enqueue(new Uint8Array(500_000)), cancel });
  expect(await failureOf(me.publish({ text: 'hi', file: { content } }))).toMatchObject({ code: 'too-large' });
  await patiently(() => expect(cancel).toHaveBeenCalled());
});

test('a temporary folder that cannot be used is named as the cause', async () => {
  const { me } = await connected();
  const missing = join(tempDir(), 'missing');
  vi.stubEnv('TMPDIR', missing);
  onTestFinished(() => void vi.unstubAllEnvs());
  const error = await failureOf(me.publish({ text: 'hi', file: { content: Readable.from([Buffer.alloc(2e6)]) } }));
  expect(error).toMatchObject({ code: 'file-unwritable', delivery: 'not-sent', hint: expect.stringMatching(/TMPDIR/) });
});

test('writes that open a busy store together all wait for it', async () => {
  const store = sqliteStore({ path: join(tempDir(), 'posthorn.db') });
  onTestFinished(() => store.close());
  await store.get('notes', 'a');
  await store.close();
  const other = new Database(store.path);
  other.exec('BEGIN IMMEDIATE');
  const writes = Promise.all(times(3, (_, index) => store.swap('notes', String(index), undefined, 'text')));
  await nextTurn();
  other.exec('COMMIT');
  other.close();
  expect(await writes).toEqual([true, true, true]);
});

test('a rotation that meets a damaged record says that the key has changed all the same', async () => {
  const store = memoryStore();
  const { horn } = await connected({ store });
  await store.swap('accounts', 'broken', undefined, 'AQAA');
  const error = await failureOf(horn.accounts.rotateKey('a new key'));
  expect(error).toMatchObject({ code: 'store-damaged', hint: expect.stringContaining('has the new key already') });
});
