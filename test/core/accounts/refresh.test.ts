import { inspect } from 'node:util';
import pino from 'pino';
import { memoryStore } from 'posthorn';
import { expect, test, vi } from 'vitest';
import { connected, failureOf, json } from '../mock-service.js';

const expired = { expiresAt: new Date(0) };
const tokensUsed = (service) => service.requests.map(({ headers }) => headers.authorization.replace('Bearer ', ''));

test('a token is renewed ahead of its end, with the refresh token that came last', async () => {
  const { service, clock, me } = await connected({ tokens: { expiresAt: new Date(Date.now() + 3_600_000) } });
  for (const minutes of [0, 59, 30, 29]) {
    clock.time += minutes * 60_000;
    await me.read('a');
  }
  expect(tokensUsed(service)).toEqual(['access-0', 'access-1', 'access-1', 'access-2']);
  expect(service.refreshes).toEqual(['refresh-0', 'refresh-1']);
});

test('a 401 causes one refresh and no more', async () => {
  const { service, me } = await connected();
  service.replies.push(json({}, 401), json({}, 401));
  expect(await failureOf(me.publish({ text: 'hi' }))).toMatchObject({ code: 'auth-failed', delivery: 'not-sent' });
  expect(tokensUsed(service)).toEqual(['access-0', 'access-1']);
});

test('ten calls share one refresh, whether the token is known to be over or is refused', async () => {
  const { service, me } = await connected({ tokens: expired });
  const ten = () => Promise.all(Array.from({ length: 10 }, () => me.read('a')));
  await ten();
  const refuseFirst = (response) =>
    json({ id: 'a' }, response.req.headers.authorization.endsWith('access-1') ? 401 : 200)(response);
  service.replies.push(...Array(20).fill(refuseFirst));
  await ten();
  expect(service.refreshes).toEqual(['refresh-0', 'refresh-1']);
});

test('a reply with no refresh token keeps the old one, and one with no expiry is used until refused', async () => {
  const { service, clock, me } = await connected({ tokens: expired });
  service.tokenReplies.push(json({ access_token: 'lasting', token_type: 'Bearer' }));
  await me.read('a');
  clock.time += 86_400_000;
  service.replies.push(json({}, 401));
  await me.read('a');
  expect(tokensUsed(service)).toEqual(['lasting', 'lasting', 'access-2']);
  expect(service.refreshes).toEqual(['refresh-0', 'refresh-0']);
});

test('a proxy error at the token endpoint keeps the tokens and sends nothing', async () => {
  const { service, horn, me } = await connected({ tokens: expired, retry: false });
  service.tokenReplies.push((response) => response.writeHead(502, { 'content-type': 'text/html' }).end('<h1>Oh</h1>'));
  const error = await failureOf(me.publish({ text: 'hi' }));
  expect(error).toMatchObject({ status: 502, retryable: true, delivery: 'not-sent' });
  expect((await horn.accounts.get('me')).status).toBe('ready');
  await me.publish({ text: 'hi' });
  expect(service.refreshes).toEqual(['refresh-0', 'refresh-0']);
});

test('a failed early refresh leaves a good token in use', async () => {
  const { service, me } = await connected({ tokens: { expiresAt: new Date(Date.now() + 100_000) } });
  service.tokenReplies.push(json({}, 503));
  await me.read('a');
  expect([service.refreshes, tokensUsed(service)]).toEqual([['refresh-0'], ['access-0']]);
});

test('a refused refresh token marks the account, tells listeners once and is not sent again', async () => {
  const { service, horn, me } = await connected({ tokens: expired });
  const heard = vi.fn();
  horn.accounts.on('login-required', heard);
  service.tokenReplies.push(json({ error: 'invalid_grant' }, 400));
  for (const _ of [1, 2]) {
    const hint = expect.stringContaining('posthorn login me');
    expect(await failureOf(me.read('a'))).toMatchObject({ code: 'login-required', hint });
  }
  expect(heard).toHaveBeenCalledOnce();
  expect(service.refreshes).toHaveLength(1);
  expect((await horn.accounts.get('me')).status).toBe('login-required');

  await horn.accounts.add('me', { provider: 'notes', tokens: { refreshToken: 'another-one' } });
  expect(await me.read('a')).toEqual({ id: 'note-1' });
});

test('an abort during a refresh does not lose the rotated token', async () => {
  const { service, me } = await connected({ tokens: expired });
  const stop = new AbortController();
  service.tokenReplies.push((response) => {
    stop.abort();
    setTimeout(() => json({ access_token: 'access-1', refresh_token: 'rotated', token_type: 'Bearer' })(response), 20);
  });
  expect(await failureOf(me.read('a', { signal: stop.signal }))).toMatchObject({ code: 'aborted' });
  service.replies.push(json({}, 401));
  await me.read('a');
  expect(service.refreshes).toEqual(['refresh-0', 'rotated']);
});

test('a rotated token that cannot be stored is not used, and not lost', async () => {
  const inner = memoryStore();
  let full = false;
  const swap = (...args) => (full && args[0] === 'accounts' ? Promise.reject(new Error('full')) : inner.swap(...args));
  const { service, me } = await connected({ tokens: expired, store: { ...inner, swap } });
  full = true;
  await failureOf(me.read('a'));
  expect(service.requests).toEqual([]);
  full = false;
  await me.read('a');
  expect([service.refreshes, tokensUsed(service)]).toEqual([['refresh-0'], ['access-1']]);
});

test('adding the same tokens at each start does not bring back a spent one', async () => {
  const { service, horn, me } = await connected({ tokens: expired });
  await me.read('a');
  await horn.accounts.add('me', { provider: 'notes', tokens: { refreshToken: 'refresh-0' } });
  service.replies.push(json({}, 401));
  await me.read('a');
  expect(service.refreshes).toEqual(['refresh-0', 'refresh-1']);
});

test('background refresh renews an account in use once, and leaves an idle one alone', async () => {
  const tokens = { expiresAt: new Date(Date.now() + 600_000) };
  const { service, horn, me } = await connected({ tokens, backgroundRefresh: { aheadMs: 600_000 } });
  await horn.accounts.add('idle', { provider: 'notes', tokens: { ...tokens, refreshToken: 'idle-token' } });
  const renewed = new Promise((resolve) => horn.accounts.on('refresh', resolve));
  await me.read('a');
  expect(await renewed).toMatchObject({ account: { name: 'me' } });
  await horn.close();
  expect([service.refreshes, tokensUsed(service)]).toEqual([['refresh-0'], ['access-0']]);
});

test('secrets that a server echoes reach no error, log or inspection', async () => {
  let log = '';
  const logger = pino({ level: 'debug' }, { write: (line) => (log += line) });
  const { service, horn, me } = await connected({ logger });
  service.replies.push(json({ bad: 'access-0' }, 400), json({}, 401));
  service.tokenReplies.push(json({ error: 'invalid_grant', error_description: 'refresh-0 of app-secret' }, 400));
  const errors = [await failureOf(me.read('a')), await failureOf(me.read('a'))];
  const shown = inspect([errors, horn, me, await horn.accounts.list()], { depth: 20, showHidden: true });
  expect(log).toContain('"msg":"http"');
  expect(log + shown + JSON.stringify(errors)).not.toMatch(/access-0|refresh-0|app-secret/);
});
