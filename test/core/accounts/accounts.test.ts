import { memoryStore, OAuthUri } from 'posthorn';
import { afterAll, describe, expect, onTestFinished, test, vi } from 'vitest';
import { consent, playBrowser, startOidc } from '../../support/oidc.js';
import { failure, fastClock, instance, scripted } from '../oauth/fixtures.js';

const HOUR_MS = 3_600_000;
const oidc = await startOidc();
afterAll(() => oidc.close());

const app = { provider: 'oauth', preset: oidc.preset, clientId: 'app' };
const web = { ...app, clientId: 'web', clientSecret: 'web-secret', redirectUri: 'https://app.test/cb' };
const whoIs = async (horn, name) => (await horn.accounts.request(name, { url: '/me' })).json().sub;

async function signedIn(options = {}) {
  const [clock, store] = [fastClock(), memoryStore()];
  const horn = instance({ clock, store, openBrowser: playBrowser, ...options });
  const account = await horn.accounts.login('me', app);
  return { horn, clock, store, account };
}

test('an account signs in, and each refresh uses the token that the last one gave', async () => {
  const { horn, clock, store, account } = await signedIn();
  expect(account).toMatchObject({ address: 'ada@example.com', grant: 'user', status: 'ready' });
  const before = oidc.grants.length;
  const tokens = new Set();
  for (const hours of [0, 0.5, 1, 2, 3]) {
    clock.aheadMs = hours * HOUR_MS;
    // The provider ends the whole grant if a spent token comes again, from this instance or another.
    tokens.add(await (hours === 2 ? instance({ store, clock }) : horn).accounts.token('me'));
  }
  expect([tokens.size, oidc.grants.slice(before)]).toEqual([4, Array(3).fill('refresh_token')]);
  expect(await whoIs(horn, 'me')).toBe('ada@example.com');
});

test('a revoked grant sets the status and tells listeners once; a sign-in with no options mends it', async () => {
  const openBrowser = vi.fn(playBrowser);
  const { horn, store } = await signedIn({ openBrowser });
  const heard: string[] = [];
  for (const name of ['login', 'refresh', 'login-required']) {
    horn.accounts.on(name, ({ account }) => heard.push(`${name}: ${account.status}`));
  }
  horn.accounts.on('login', () => Promise.reject(new Error('This changes nothing')));
  const body = new URLSearchParams({ client_id: 'app', token: await horn.accounts.token('me') });
  await fetch(oidc.preset.revoke, { method: 'POST', body });
  for (const _ of [1, 2]) expect(await failure(whoIs(horn, 'me'))).toMatchObject({ code: 'login-required' });
  expect(await instance({ store }).accounts.list()).toMatchObject([{ name: 'me', status: 'login-required' }]);
  expect(openBrowser).toHaveBeenCalledOnce();

  await horn.accounts.login('me');
  expect(await whoIs(horn, 'me')).toBe('ada@example.com');
  expect(heard).toEqual(['login-required: login-required', 'login: ready']);
  expect(() => horn.accounts.on('expired', () => {})).toThrow('no account event named "expired"');
});

test('a sign-in that fails leaves the account as it was', async () => {
  const { horn } = await signedIn();
  const denied = horn.accounts.login('me', { openBrowser: (url) => playBrowser(url, { deny: true }) });
  expect(await failure(denied)).toMatchObject({ code: 'login-denied' });
  expect(await whoIs(horn, 'me')).toBe('ada@example.com');
});

test('logout ends the grant only if asked to', async () => {
  for (const revoke of [false, true]) {
    const { horn } = await signedIn();
    const token = await horn.accounts.token('me');
    expect(await horn.accounts.logout('me', { revoke })).toEqual({ revoked: revoke });
    expect((await oidc.introspect(token)).active).toBe(!revoke);
    expect(await failure(horn.accounts.token('me'))).toMatchObject({ code: 'account-not-found' });
  }
});

test('an app-only account asks for its scopes at every renewal', async () => {
  const clock = fastClock();
  const { accounts } = instance({ clock });
  await accounts.add('job', { ...app, clientId: 'svc', clientSecret: 'svc-secret', appOnly: true, scopes: ['mail'] });
  for (const hours of [0, 1]) {
    clock.aheadMs = hours * HOUR_MS;
    expect(await oidc.introspect(await accounts.token('job'))).toMatchObject({ active: true, scope: 'mail' });
  }
});

test('a discovered preset is kept with the account, and a misspelt name is refused', async () => {
  const horn = instance({ openBrowser: playBrowser });
  const preset = await OAuthUri.discover(oidc.issuer);
  await horn.accounts.login('me', { ...app, preset, redirectUri: oidc.preset.redirectUri });
  expect(await whoIs(horn, 'me')).toBe('ada@example.com');
  const misspelt = horn.accounts.add('gh', { ...app, preset: 'gihtub', tokens: { accessToken: 'a' } });
  expect(await failure(misspelt)).toMatchObject({ code: 'invalid-config', hint: expect.stringContaining('github') });
});

describe('a sign-in in a web app', () => {
  async function begun(options = {}) {
    const [store, clock] = [memoryStore(), fastClock()];
    const { url } = await instance({ store, clock }).accounts.beginLogin('user-7', { ...web, ...options });
    return { callback: await consent(url), other: instance({ store, clock }), store, clock };
  }
  const refused = async (work) => expect(await failure(work)).toMatchObject({ code: 'login-state' });

  test('ends in another instance, once', async () => {
    const { callback, other, store } = await begun();
    expect(await other.accounts.list()).toEqual([]);
    const results = await Promise.allSettled(
      [other, instance({ store })].map((one) => one.accounts.finishLogin(callback)),
    );
    expect(results.map(({ value, reason }) => value?.name ?? reason.code).sort()).toEqual(['login-state', 'user-7']);
    await refused(other.accounts.finishLogin(callback));
    expect(await whoIs(other, 'user-7')).toBe('ada@example.com');
  });

  test('ends only with its binding, and a wrong one does not spoil it', async () => {
    const { callback, other } = await begun({ binding: 'session-1' });
    for (const binding of [undefined, null, '', 'session-2'])
      await refused(other.accounts.finishLogin(callback, { binding }));
    expect(await other.accounts.finishLogin(callback, { binding: 'session-1' })).toMatchObject({ name: 'user-7' });
  });

  test.each([
    [undefined, 600_001],
    [60_000, 60_001],
  ])('expires (timeoutMs %s)', async (timeoutMs, aheadMs) => {
    const { callback, other, clock } = await begun({ timeoutMs });
    clock.aheadMs = aheadMs;
    await refused(other.accounts.finishLogin(callback));
  });

  test('is not ended by an unknown state, and takes a posted form', async () => {
    const { callback, other } = await begun({ params: { responseMode: 'form_post' } });
    for (const stray of ['', '/cb?code=a', '/cb?code=a&state=b']) await refused(other.accounts.finishLogin(stray));
    expect(await other.accounts.finishLogin(new URL(callback).searchParams)).toMatchObject({ status: 'ready' });
  });

  test('keeps visitors apart', async () => {
    const horn = instance();
    const names = ['ada', 'bob', 'cy'];
    const started = await Promise.all(names.map((name) => horn.accounts.beginLogin(name, web)));
    const callbacks = await Promise.all(started.map(({ url }, index) => consent(url, { login: names[index] })));
    await Promise.all(callbacks.reverse().map((callback) => horn.accounts.finishLogin(callback)));
    expect(await Promise.all(names.map((name) => whoIs(horn, name)))).toEqual(names);
  });

  test('outlives a key rotation', async () => {
    const { callback, other } = await begun();
    await other.accounts.rotateKey('a new key');
    await other.accounts.finishLogin(callback);
    expect(await whoIs(other, 'user-7')).toBe('ada@example.com');
  });

  test.each([{ binding: '' }, { timeoutMs: Number.NaN }, { params: { omit: ['state'] } }])(
    'refuses %j',
    async (options) => {
      const error = await failure(instance().accounts.beginLogin('user-7', { ...web, ...options }));
      expect(error).toMatchObject({ code: 'invalid-input', message: expect.stringContaining(Object.keys(options)[0]) });
    },
  );
});

describe('background refresh', () => {
  async function kept(backgroundRefresh) {
    let count = 0;
    const service = await scripted(() => ({ access_token: `access-${++count}`, expires_in: 3600 }));
    const horn = instance({ backgroundRefresh });
    const tokens = { accessToken: 'access-0', refreshToken: 'refresh-0', expiresAt: new Date(Date.now() + HOUR_MS) };
    await horn.accounts.add('me', { ...app, preset: service.preset, tokens });
    vi.useFakeTimers({ toFake: ['setTimeout', 'clearTimeout'] });
    onTestFinished(() => void vi.useRealTimers());
    return horn.accounts;
  }

  test('is off unless asked for', async () => {
    await (await kept(undefined)).token('me');
    expect(vi.getTimerCount()).toBe(0);
  });

  test('sets one timer for an account in use, and none while it is idle or after logout', async () => {
    const accounts = await kept(true);
    await accounts.list();
    expect(vi.getTimerCount()).toBe(0);
    await Promise.all([accounts.token('me'), accounts.token('me')]);
    expect(vi.getTimerCount()).toBe(1);
    await new Promise((resolve) => {
      accounts.on('refresh', resolve);
      vi.advanceTimersByTime(HOUR_MS - 5 * 60_000);
    });
    expect(vi.getTimerCount()).toBe(0);
    expect([await accounts.token('me'), vi.getTimerCount()]).toEqual(['access-1', 1]);
    await accounts.logout('me');
    expect(vi.getTimerCount()).toBe(0);
  });
});
