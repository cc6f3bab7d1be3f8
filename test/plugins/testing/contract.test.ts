import { subscribe, tracingChannel, unsubscribe } from 'node:diagnostics_channel';
import { inspect } from 'node:util';
import { createPosthorn, definePlugin, memoryStore, type ServicePlugin } from 'posthorn';
import { outbox } from 'posthorn/outbox';
import { expect, onTestFinished, test } from 'vitest';
import { z as zod3 } from 'zod/v3';
import { connected, drop, failureOf, json, notes } from '../../core/mock-service.js';

const wrapper = (wrap: ServicePlugin['wrap']) => definePlugin({ id: 'wrapper', apiVersion: 1, wrap });

test('a wrapper sees calls, pages, events, jobs, extras and plain requests', async () => {
  const seen: string[] = [];
  const spy = wrapper(({ operation, effect }, next) => {
    seen.push(`${operation} ${effect}`);
    return next();
  });
  const extend = (run) => ({
    ping: () => run(({ request }) => request({ url: '/' }), { name: 'ping', effect: 'read' }),
  });
  const { horn, me, service } = await connected({ plugins: [spy, outbox()], provider: { extend } });
  service.replies.push(json({ items: [], cursor: '/more' }));
  await me.all().toArray();
  for await (const _ of me.ticks()) break;
  await horn.outbox.add('me', 'publish', { text: 'Queued' });
  await horn.outbox.drain();
  await me.ping();
  await horn.accounts.request('me', { method: 'POST', url: '/anything' });
  expect(seen).toEqual(['all read', 'all read', 'ticks read', 'publish deliver', 'ping read', 'request deliver']);
});

test('a wrapper can answer or refuse in place of the provider', async () => {
  const guard = wrapper(async ({ effect }) => (effect === 'read' ? { id: 'cached' } : Promise.reject(new Error('No'))));
  const { me, service } = await connected({ plugins: [guard] });
  expect(await me.read('a')).toEqual({ id: 'cached' });
  expect(await failureOf(me.publish({ text: 'hi' }))).toMatchObject({ message: 'No', delivery: 'not-sent' });
  expect(service.requests).toEqual([]);
});

test('a wrapper may repeat a refused delivery, but none that may have gone out', async () => {
  const { me, service } = await connected({ plugins: [wrapper((_, next) => next().catch(next))] });
  service.replies.push(json({}, 400));
  expect(await me.publish({ text: 'refused first' })).toEqual({ id: 'note-2' });
  service.replies.push(drop);
  expect(await failureOf(me.publish({ text: 'lost' }))).toMatchObject({ code: 'invalid-plugin', delivery: 'unknown' });
  expect(service.requests).toHaveLength(3);
});

test('a wrapper that fails after a delivery cannot make it not-sent', async () => {
  const { me } = await connected({
    plugins: [wrapper((_, next) => next().then(() => Promise.reject(new Error('Late'))))],
  });
  expect(await failureOf(me.publish({ text: 'hi' }))).toMatchObject({ message: 'Late', delivery: 'unknown' });
});

test("a failed call and pacing's own wait are published, with no input or secret", async () => {
  const events: unknown[] = [];
  const listen = (event) => void events.push(event);
  const channels = ['posthorn:throttle', tracingChannel('posthorn:call').error.name];
  for (const name of channels) {
    subscribe(name, listen);
    onTestFinished(() => void unsubscribe(name, listen));
  }
  const { me, service } = await connected({ provider: { pacing: () => ({ unitsPerMinute: 2 }) } });
  service.replies.push(json({ error: 'access-0 may not' }, 403));
  await failureOf(me.publish({ text: 'private words' }));
  for (const id of ['a', 'b']) await me.read(id);
  expect(events).toContainEqual(
    expect.objectContaining({ operation: 'publish', error: expect.objectContaining({ code: 'forbidden' }) }),
  );
  expect(events).toContainEqual({
    account: 'me',
    provider: 'notes',
    operation: 'read',
    by: 'pacing',
    waitMs: expect.any(Number),
  });
  expect(inspect(events, { depth: null })).not.toMatch(/access-0|private words/);
});

const old = { summary: 'Old', effect: 'read', input: zod3.object({}), output: zod3.void(), run() {} };

test.each([
  [
    { apiVersion: 2 },
    /"notes" was written for plugin API version 2, and this Posthorn has version 1/,
    /Upgrade Posthorn/,
  ],
  [{ apiVersion: 0 }, /"notes" was written for plugin API version 0/, /Upgrade the plugin/],
  [{ apiVersion: undefined }, /"notes"/, /must declare apiVersion: 1/],
  [{ operations: { old } }, /notes.old are not of zod 4/, /import \{ z \} from 'posthorn'/],
])('an incompatible provider is refused with what to do (%#)', (changes, message, hint) => {
  const expected = {
    code: 'invalid-plugin',
    message: expect.stringMatching(message),
    hint: expect.stringMatching(hint),
  };
  expect(() => createPosthorn({ plugins: [notes('', changes)], store: memoryStore() })).toThrow(
    expect.objectContaining(expected),
  );
});

test('a password that the service echoes in base64 is taken out of the error', async () => {
  const { horn, service } = await connected();
  await horn.accounts.add('basic', { provider: 'notes', address: 'ada', password: 'correct horse' });
  service.replies.push(json({ error: `Bad header: Basic ${btoa('ada:correct horse')}` }, 400));
  expect((await failureOf(horn.notes('basic').read('a'))).message).toContain('Basic [redacted]');
});
