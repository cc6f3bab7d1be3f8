import { memoryStore } from 'posthorn';
import { expect, test } from 'vitest';
import { failure, fastClock, instance, redirectFor, scripted } from './fixtures.js';

const lost = (_, response) => void response.destroy();
const renewed = { access_token: 'access-1', refresh_token: 'refresh-1', expires_in: 3600 };
const page = '<html><a href="/login?next=1&error=invalid_grant&lang=en">Sign in</a></html>';
const endingIn = (ms) => ({ accessToken: 'access-0', refreshToken: 'refresh-0', expiresAt: new Date(Date.now() + ms) });

async function account(replies, tokens = endingIn(-1), presetOptions = {}) {
  const service = await scripted(...replies);
  const [store, clock] = [memoryStore(), fastClock()];
  const { accounts } = instance({ store, clock, retry: {} });
  const preset = { ...service.preset, ...presetOptions };
  await accounts.add('me', { provider: 'oauth', preset, clientId: 'app', tokens });
  return { accounts, store, clock, requests: service.requests };
}

test.each([
  ['a lost reply', lost],
  ['a 504', [504, '']],
  ['a cut reply', [200, '{"access_token":"acc']],
])('after %s a call does not send the refresh token again, and the next call does', async (_, reply) => {
  const { accounts, requests } = await account([reply, renewed]);
  const errors = await Promise.all([1, 2, 3].map(() => failure(accounts.token('me'))));
  expect(errors).toMatchObject(Array(3).fill({ retryable: true, affects: 'account' }));
  expect(requests).toHaveLength(1);
  expect(await accounts.token('me')).toBe('access-1');
});

test('a refresh that was refused with 429 is repeated within the call', async () => {
  const { accounts } = await account([[429, ''], renewed]);
  expect(await accounts.token('me')).toBe('access-1');
});

test('a lost reply is repeated within the call where the preset says that tokens can be used again', async () => {
  const { accounts } = await account([lost, renewed], undefined, { reusableRefreshTokens: true });
  expect(await accounts.token('me')).toBe('access-1');
});

test('so it is where the last refresh did not rotate the token', async () => {
  const { accounts, clock } = await account([{ access_token: 'first', expires_in: 60 }, lost, renewed]);
  await accounts.token('me');
  clock.aheadMs += 60_000;
  expect(await accounts.token('me')).toBe('access-1');
});

test('after a lost reply no process puts a good access token at risk before it ends', async () => {
  const { accounts, store, clock, requests } = await account([lost, renewed], endingIn(100_000));
  for (const one of [accounts, accounts, instance({ store, clock }).accounts]) {
    expect(await one.token('me')).toBe('access-0');
  }
  expect(requests).toHaveLength(1);
  clock.aheadMs += 100_000;
  expect(await accounts.token('me')).toBe('access-1');
});

test('nor does RestOAuth', async () => {
  const { oauth, requests } = await scripted(lost, renewed);
  const clock = fastClock();
  const client = oauth({ tokens: endingIn(600_000), clock });
  clock.aheadMs = 570_000;
  expect([await client.accessToken(), await client.accessToken()]).toEqual(['access-0', 'access-0']);
  expect(requests).toHaveLength(1);
  clock.aheadMs = 600_000;
  expect(await client.accessToken()).toBe('access-1');
});

test('an authorization code is sent once', async () => {
  const { preset, requests } = await scripted(lost, renewed);
  const { accounts } = instance({ retry: {}, clock: fastClock() });
  const login = accounts.login('me', {
    provider: 'oauth',
    preset,
    clientId: 'app',
    paste: ({ url }) => redirectFor(url),
  });
  expect(await failure(login)).toMatchObject({ code: 'network' });
  expect(requests).toHaveLength(1);
});

test.each([
  [200, page],
  [302, { error: 'invalid_grant' }],
  [400, page],
  [401, page],
  [403, page],
  [403, { error: 'login_required' }],
  [404, ''],
  [407, { error: 'invalid_grant' }],
])("an answer that is not the token service's own is a passing fault: %i %j", async (status, body) => {
  const { preset } = await scripted([status, body], renewed);
  const { accounts } = instance();
  await accounts.add('me', { provider: 'oauth', preset, clientId: 'app', tokens: endingIn(-1) });
  expect(await failure(accounts.token('me'))).toMatchObject({ code: 'bad-response', retryable: true });
  expect(await accounts.token('me')).toBe('access-1');
});

test.each([
  [['https://api.test/.default', 'https://api.test/Mail.Send'], 'https://api.test/Mail.Send offline_access'],
  [['https://api.test/.default', 'openid'], 'https://api.test/.default openid offline_access'],
])('a refresh of %j asks for %s', async (scopes, scope) => {
  const { accounts, requests } = await account([renewed], { ...endingIn(-1), scopes }, { tokenPerResource: true });
  await accounts.token('me');
  expect(requests[0]?.form.scope).toBe(scope);
});
