import { subscribe, tracingChannel, unsubscribe } from 'node:diagnostics_channel';
import { createPosthorn, definePlugin, memoryStore } from 'posthorn';
import { container } from 'tsyringe';
import { expect, onTestFinished, test, vi } from 'vitest';
import { connected, failureOf, json, notes } from '../mock-service.js';

const plugin = (id, more = {}) => definePlugin({ id, apiVersion: 1, ...more });

test.each([
  ['a duplicate id', [plugin('twin'), plugin('twin')], /Two plugins have the id "twin"/],
  ['a missing dependency', [plugin('one', { requires: ['other'] })], /"one" requires the plugin "other"/],
  ['a circle', [plugin('a', { requires: ['b'] }), plugin('b', { requires: ['a'] })], /a → b → a/],
  ['a newer contract', [plugin('future', { apiVersion: 2 })], /"future" was written for plugin API version 2/],
  ['a reserved id', [plugin('accounts')], /"accounts" cannot be the name/],
  ['a factory that was not called', [notes], /not a plugin/],
  ['an incomplete operation', [notes('', { operations: { half: { effect: 'read' } } })], /notes.half is incomplete/],
])('%s is refused by name', (_, plugins, message) => {
  expect(() => createPosthorn({ plugins, store: memoryStore() })).toThrow(
    expect.objectContaining({ code: 'invalid-plugin', message: expect.stringMatching(message) }),
  );
});

test('plugins are set up after those they require, and closed before them', async () => {
  const closed = [];
  const part = (id, requires = []) =>
    plugin(id, {
      requires,
      setup(host) {
        host.onClose(() => void closed.push(id));
        return { below: requires.map(host.plugin) };
      },
    });
  const horn = createPosthorn({ plugins: [part('top', ['base']), part('base')], store: memoryStore() });
  expect(horn.top.below).toEqual([horn.base]);
  await horn[Symbol.asyncDispose]();
  await horn.close();
  expect(closed).toEqual(['top', 'base']);
});

test('wrappers see every call, the first outermost', async () => {
  const seen = [];
  const wrapper = (id) =>
    plugin(id, {
      async wrap({ operation, input }, next) {
        seen.push([id, operation, input]);
        return next();
      },
    });
  const { me } = await connected({ plugins: [wrapper('outer'), wrapper('inner')] });
  await me.read('a');
  expect(seen).toEqual([
    ['outer', 'read', { id: 'a' }],
    ['inner', 'read', { id: 'a' }],
  ]);
});

test('calls, retries, refreshes and throttling are published', async () => {
  const events = [];
  const listen = (event, name) => events.push([name, event]);
  for (const name of ['posthorn:retry', 'posthorn:refresh', 'posthorn:throttle']) {
    subscribe(name, listen);
    onTestFinished(() => void unsubscribe(name, listen));
  }
  const tracer = { asyncEnd: (event) => listen(event, 'call') };
  tracingChannel('posthorn:call').subscribe(tracer);
  onTestFinished(() => void tracingChannel('posthorn:call').unsubscribe(tracer));

  const { service, me } = await connected();
  service.replies.push(json({}, 401), json({}, 429, { 'retry-after': '2' }));
  await me.publish({ text: 'hi' });
  expect(events).toMatchObject([
    ['posthorn:refresh', { account: 'me', provider: 'notes' }],
    ['posthorn:throttle', { by: 'service', waitMs: 2000 }],
    ['posthorn:retry', { operation: 'publish', attempt: 1, code: 'rate-limited' }],
    ['call', { account: 'me', operation: 'publish', effect: 'deliver' }],
  ]);
});

test('pacing keeps to the rate and the concurrency of each account', async () => {
  const provider = { pacing: () => ({ concurrency: 2, unitsPerMinute: 60 }) };
  const { service, clock, me } = await connected({ provider });
  const held = [];
  service.replies.push(...Array.from({ length: 3 }, () => (response) => held.push(response)));
  const calls = Promise.all(['a', 'b', 'c'].map((id) => me.read(id)));
  await vi.waitFor(() => expect(held).toHaveLength(2));
  expect(service.connections).toBe(2);
  json({ id: 'a' })(held[0]);
  await vi.waitFor(() => expect(held).toHaveLength(3));
  for (const response of held.slice(1)) json({ id: 'b' })(response);
  await calls;

  for (let count = 3; count < 60; count++) await me.read('a');
  expect(clock.waits).toEqual([]);
  await me.read('a');
  expect(clock.waits).toEqual([61_000]);
});

test('an operation of another provider or contract is refused by name', async () => {
  const { horn, me } = await connected();
  const error = await failureOf(horn.mail('me').send({ to: 'ada@example.com' }));
  expect(error).toMatchObject({ code: 'unsupported', message: expect.stringContaining('send'), delivery: 'not-sent' });
  expect([await horn.mail('me').supports('send'), await me.supports('publish')]).toEqual([false, true]);
});

test('a service registered with tsyringe is used, and instances share nothing else', async () => {
  const store = memoryStore();
  container.register('posthorn.store', { useValue: store });
  onTestFinished(() => container.reset());
  const tokens = { accessToken: 'access-0' };
  await createPosthorn({ plugins: [] }).accounts.add('me', { provider: 'oauth', preset: 'github', tokens });
  expect(await store.get('accounts', 'me')).toBeTypeOf('string');
  expect(await createPosthorn({ plugins: [], store: memoryStore() }).accounts.list()).toEqual([]);
});
