import { memoryStore } from 'posthorn';
import { describe, expect, onTestFinished, test, vi } from 'vitest';
import { failure, fastClock, instance, scripted } from './fixtures.js';

const HOUR_MS = 3_600_000;
const rotated = { access_token: 'access-1', refresh_token: 'refresh-1', expires_in: 3600 };
const lost = (_, response) => void response.destroy();

/** Each makes a client that holds `tokens`, and calls `beforeSave` before it stores any change of them. */
const clients = {
  async RestOAuth(service, { tokens, clock, logger, background, beforeSave }) {
    const oauth = service.oauth({ tokens, clock, logger, autoRefresh: background, onTokens: beforeSave });
    onTestFinished(() => oauth.close());
    return () => oauth.accessToken();
  },
  async accounts({ preset }, { tokens, clock, logger, background, beforeSave }) {
    const inner = memoryStore();
    const swap = async (collection, id, previous, ...rest) => {
      if (collection === 'accounts' && previous !== undefined) beforeSave();
      return inner.swap(collection, id, previous, ...rest);
    };
    const backgroundRefresh = background && { aheadMs: 60_000 };
    const { accounts } = instance({ store: { ...inner, swap }, clock, logger, backgroundRefresh });
    await accounts.add('me', { provider: 'oauth', preset, clientId: 'app', tokens });
    return () => accounts.token('me');
  },
};

describe.each(Object.entries(clients))('%s', (_, create) => {
  async function start(responses, background = false) {
    const service = await scripted(...responses);
    const [clock, beforeSave, warn] = [fastClock(), vi.fn(), vi.fn()];
    const logger = { debug() {}, info() {}, warn, error() {} };
    if (background) vi.useFakeTimers({ toFake: ['setTimeout', 'clearTimeout'] });
    onTestFinished(() => void vi.useRealTimers());
    const tokens = { accessToken: 'access-0', refreshToken: 'refresh-0', expiresAt: new Date(Date.now() + HOUR_MS) };
    const token = await create(service, { tokens, clock, logger, background, beforeSave });
    await token();
    const advance = (ms) => {
      clock.aheadMs += ms;
      if (background) vi.advanceTimersByTime(ms);
    };
    const called = (mock) => new Promise((resolve) => mock.mockImplementationOnce(resolve));
    return { token, advance, called, beforeSave, warn, requests: service.requests };
  }

  test('a grant that an early refresh finds revoked is no longer used', async () => {
    const { token, advance, requests } = await start([[400, { error: 'invalid_grant' }]]);
    advance(HOUR_MS - 30_000);
    expect(await failure(token())).toMatchObject({ code: 'login-required', details: { error: 'invalid_grant' } });
    expect(await failure(token())).toMatchObject({ code: 'login-required' });
    expect(requests).toHaveLength(1);
  });

  test('no token is used while the result of an early refresh is not stored', async () => {
    const { token, advance, beforeSave, requests } = await start([rotated]);
    advance(HOUR_MS - 30_000);
    beforeSave.mockImplementation(() => {
      throw new Error('The disk is full');
    });
    for (const _ of [1, 2]) expect((await failure(token())).message).toContain('The disk is full');
    beforeSave.mockReset();
    expect([await token(), requests.length]).toEqual(['access-1', 1]);
  });

  test('a background refresh that fails temporarily is retried', async () => {
    const { token, advance, called, beforeSave, warn, requests } = await start([[429, ''], rotated], true);
    await Promise.all([called(warn), advance(HOUR_MS - 60_000)]);
    await Promise.all([called(beforeSave), advance(30_000)]);
    expect([await token(), requests.length]).toEqual(['access-1', 2]);
  });

  test('a background refresh in doubt is not retried before the access token expires', async () => {
    const { token, advance, called, beforeSave, warn, requests } = await start([lost, rotated], true);
    await Promise.all([called(warn), advance(HOUR_MS - 60_000)]);
    advance(30_000);
    await new Promise(setImmediate);
    expect([await token(), requests.length]).toEqual(['access-0', 1]);
    await Promise.all([called(beforeSave), advance(60_000)]);
    expect([await token(), requests.length]).toEqual(['access-1', 2]);
  });
});

test('RestOAuth keeps using a token that cannot be refreshed after one endpoint has rejected it', async () => {
  const oauth = (await scripted([401, {}], {})).oauth({ tokens: { accessToken: 'lasting' } });
  expect(await failure(oauth.request({ url: '/admin' }))).toMatchObject({ code: 'login-required' });
  expect(await failure(oauth.refresh())).toMatchObject({ code: 'login-required' });
  expect((await oauth.request({ url: '/me' })).status).toBe(200);
});
