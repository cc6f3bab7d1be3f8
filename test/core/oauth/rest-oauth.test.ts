import { RestOAuth } from 'posthorn';
import { expect, onTestFinished, test, vi } from 'vitest';
import { failure, scripted } from './fixtures.js';

const expired = { accessToken: 'access-0', refreshToken: 'refresh-0', expiresAt: new Date(0) };
const rotated = { access_token: 'access-1', refresh_token: 'refresh-1', expires_in: 3600 };

test('a rotated token is not used until onTokens has stored it, and is offered again after a failure', async () => {
  const service = await scripted(rotated, {});
  const onTokens = vi.fn().mockRejectedValueOnce(new Error('No room for refresh-1'));
  const oauth = service.oauth({ tokens: expired, onTokens });
  const error = await failure(oauth.request({ url: '/api' }));
  expect(error).toMatchObject({ code: 'callback-failed', message: expect.stringContaining('No room for [redacted]') });
  expect(service.requests).toHaveLength(1);
  await oauth.request({ url: '/api' });
  expect(onTokens.mock.calls.map(([tokens]) => tokens.refreshToken)).toEqual(['refresh-1', 'refresh-1']);
  expect(service.requests.map(({ url }) => url)).toEqual(['/token', '/api']);
});

test('what onTokens was given can be handed back after a trip through JSON', async () => {
  const service = await scripted(rotated);
  let saved = '';
  const onTokens = (tokens) => (saved = JSON.stringify(tokens));
  await service.oauth({ tokens: { refreshToken: 'from-another-device' }, onTokens }).accessToken();
  expect(await service.oauth({ tokens: JSON.parse(saved) }).accessToken()).toBe('access-1');
  expect(service.requests.map(({ form }) => form.refresh_token)).toEqual(['from-another-device']);
});

test('an abort ends the wait, but not the refresh', async () => {
  const stop = new AbortController();
  const service = await scripted(() => stop.abort() ?? rotated);
  const oauth = service.oauth({ tokens: expired });
  expect(await failure(oauth.accessToken({ signal: stop.signal }))).toMatchObject({ code: 'aborted' });
  await oauth.close();
  expect(oauth.tokens?.refreshToken).toBe('refresh-1');
});

test('a failed early refresh leaves a good token in use', async () => {
  const service = await scripted([503, '']);
  let now = 0;
  const oauth = service.oauth({ tokens: { ...expired, expiresAt: new Date(600_000) }, clock: { now: () => now } });
  now = 590_000;
  expect(await oauth.accessToken()).toBe('access-0');
  expect(service.requests).toHaveLength(1);
});

test('autoRefresh renews with no call', async () => {
  const service = await scripted(rotated);
  const stored = await new Promise((onTokens) => {
    const oauth = service.oauth({ tokens: expired, autoRefresh: true, onTokens });
    onTestFinished(() => oauth.close());
  });
  expect(stored).toMatchObject({ accessToken: 'access-1' });
});

test('with no tokens, a call fails at once and opens no browser', async () => {
  const openBrowser = vi.fn();
  const oauth = (await scripted()).oauth({ openBrowser });
  expect(await failure(oauth.accessToken())).toMatchObject({ code: 'login-required' });
  expect(await failure(oauth.request({ url: '/api' }))).toMatchObject({ code: 'login-required' });
  expect(openBrowser).not.toHaveBeenCalled();
});

test("request sends JSON, refreshes once for a 401, and keeps the token to the preset's origins", async () => {
  const [service, other] = [await scripted([401, {}], rotated, [401, {}]), await scripted({})];
  const oauth = service.oauth({ tokens: { ...expired, expiresAt: undefined } });
  expect((await oauth.request({ method: 'post', url: '/notes', json: { a: 1 } })).status).toBe(401);
  expect(service.requests.map(({ url }) => url)).toEqual(['/notes', '/token', '/notes']);
  expect(service.requests[2]).toMatchObject({ body: '{"a":1}', headers: { 'content-type': 'application/json' } });
  for (const url of [other.origin, other.origin.replace('http:', '')]) {
    expect(await failure(oauth.request({ url }))).toMatchObject({ code: 'forbidden' });
  }
  expect(other.requests).toEqual([]);
});

test('the password grant sends the password once, and refreshes without it', async () => {
  const service = await scripted(rotated, rotated, [400, { error: 'invalid_grant' }]);
  const oauth = service.oauth({ scopes: ['mail'] });
  await oauth.password({ username: 'ada', password: 'p&ss wörd' });
  await oauth.refresh();
  expect(service.requests.map(({ form }) => form)).toEqual([
    { grant_type: 'password', client_id: 'app', username: 'ada', password: 'p&ss wörd', scope: 'mail' },
    { grant_type: 'refresh_token', client_id: 'app', refresh_token: 'refresh-1' },
  ]);
  const wrong = await failure(oauth.password({ username: 'ada', password: 'wrong' }));
  expect(wrong).toMatchObject({ code: 'invalid-grant', hint: expect.stringContaining('password') });
});

test('hooks may change each request, and hear how each step ended', async () => {
  const service = await scripted(rotated, [400, { error: 'invalid_client' }]);
  const heard: string[] = [];
  const hooks = {
    beforeAuthorize: ({ url }) => url.searchParams.set('audience', 'a b'),
    beforeToken({ step, url, params }) {
      url.pathname = `/${step}`;
      params.set('resource', 'notes');
    },
    after: ({ step }) => heard.push(step),
    error({ step, error }) {
      heard.push(`${step} ${error.code}`);
      throw new Error('This changes nothing');
    },
  };
  const oauth = service.oauth({ hooks });
  await oauth.login({ onWaiting: ({ url }) => heard.push(url.split('&').at(-1)) });
  expect(await failure(oauth.refresh())).toMatchObject({ code: 'invalid-client' });
  expect(heard).toEqual(['audience=a%20b', 'authorize', 'token', 'refresh invalid-client']);
  expect(service.requests.map(({ url, form }) => `${url} ${form.resource}`)).toEqual([
    '/token notes',
    '/refresh notes',
  ]);
});

test('beforeToken may take over, and its failure is named', async () => {
  const service = await scripted();
  const beforeToken = vi.fn().mockReturnValueOnce({ accessToken: 'own' }).mockRejectedValue(new Error('No'));
  const oauth = service.oauth({ tokens: expired, hooks: { beforeToken } });
  expect(await oauth.accessToken()).toBe('own');
  expect(await failure(oauth.refresh())).toMatchObject({ code: 'callback-failed' });
  expect(service.requests).toEqual([]);
});

test.each([
  [{ clientId: '' }, 'clientId'],
  [{ clientSecret: 'pasted\n' }, 'clientSecret'],
  [{ client_secret: 's' }, 'client_secret'],
  [{ preset: 'gogle' }, 'gogle'],
  [{ preset: { name: 'Plain', token: 'http://example.test/token' } }, 'preset.token'],
  [{ redirectUri: 'localhost' }, 'redirectUri'],
  [{ tokens: {} }, 'tokens'],
])('the option %j is refused by name', (options, name) => {
  const error = { code: 'invalid-config', message: expect.stringContaining(name) };
  expect(() => new RestOAuth({ preset: 'github', clientId: 'app', ...options })).toThrow(
    expect.objectContaining(error),
  );
});
