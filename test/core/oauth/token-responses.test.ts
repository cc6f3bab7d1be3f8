import { describe, expect, test } from 'vitest';
import { failure, fastClock, instance, scripted } from './fixtures.js';

const HOUR_MS = 3_600_000;
const expired = { accessToken: 'access-0', refreshToken: 'refresh-0', expiresAt: new Date(0) };
const sent = (service) => service.requests.map(({ form, headers }) => form.refresh_token ?? headers.authorization);

// Both keep tokens in their own way, so each must stand every kind of reply.
const holders = {
  async RestOAuth(service, clock) {
    const oauth = service.oauth({ tokens: expired, clock });
    return { token: () => oauth.accessToken(), call: () => oauth.request({ url: '/api' }) };
  },
  async accounts({ preset }, clock) {
    const horn = instance({ clock });
    await horn.accounts.add('me', { provider: 'oauth', preset, clientId: 'app', tokens: expired });
    return { token: () => horn.accounts.token('me'), call: () => horn.accounts.request('me', { url: '/api' }) };
  },
};

describe.each(Object.keys(holders))('%s', (holder) => {
  async function given(...replies) {
    const [service, clock] = [await scripted(...replies), fastClock()];
    return { service, clock, ...(await holders[holder](service, clock)) };
  }

  test('reads expires_in as a number when it is a string', async () => {
    const { clock, token } = await given({ access_token: 'a1', expires_in: '3600' }, { access_token: 'a2' });
    expect(await token()).toBe('a1');
    clock.aheadMs = HOUR_MS / 2;
    expect(await token()).toBe('a1');
    clock.aheadMs = HOUR_MS;
    expect(await token()).toBe('a2');
  });

  test.each([undefined, null, '', 'soon', -1, 1e30])('uses a token with expires_in %s until a 401', async (life) => {
    const first = { access_token: 'a1', expires_in: life };
    const { service, clock, call } = await given(first, {}, [401, {}], { access_token: 'a2' }, {});
    await call();
    clock.aheadMs = 1000 * HOUR_MS;
    expect((await call()).status).toBe(200);
    expect(sent(service)).toEqual(['refresh-0', 'Bearer a1', 'Bearer a1', 'refresh-0', 'Bearer a2']);
  });

  test('does not renew at every call a token that lives for less than the margin', async () => {
    const { service, token } = await given({ access_token: 'a1', expires_in: 59 });
    expect([await token(), await token()]).toEqual(['a1', 'a1']);
    expect(service.requests).toHaveLength(1);
  });

  test.each([
    ['a form', 'access_token=a%2B1&token_type=bearer\n', 'application/x-www-form-urlencoded'],
    ['a form called JSON', 'access_token=a%2B1', 'application/json'],
    ['JSON called text, with a byte-order mark', '\uFEFF{"access_token":"a+1"}', 'text/plain'],
    ['JSON with nulls', '{"access_token":"a+1","refresh_token":null,"scope":null,"error":null}', 'application/json'],
  ])('asks for JSON, and reads %s', async (_, body, type) => {
    const { service, token } = await given([200, body, { 'content-type': type }]);
    expect(await token()).toBe('a+1');
    expect(service.requests[0].headers.accept).toBe('application/json');
  });

  test.each([{ error: 'bad_refresh_token' }, 'error=bad_refresh_token'])(
    'fails on %j with status 200',
    async (body) => {
      const { service, token } = await given([200, body]);
      expect(await failure(token())).toMatchObject({ code: 'login-required', details: { error: 'bad_refresh_token' } });
      expect(await failure(token())).toMatchObject({ code: 'login-required' });
      expect(sent(service)).toEqual(['refresh-0']);
    },
  );

  test.each(['bearer', 'BEARER', undefined])('sends Bearer for token_type %s', async (type) => {
    const { service, call } = await given({ access_token: 'a1', token_type: type }, {});
    await call();
    expect(sent(service)).toEqual(['refresh-0', 'Bearer a1']);
  });

  const unavailable = (status) => ({ code: 'unavailable', retryable: true, status });
  test.each([
    ["a proxy's 502 page", [502, '<h1>Bad gateway</h1>'], unavailable(502)],
    ['invalid_grant under a 503', [503, { error: 'invalid_grant' }], unavailable(503)],
    ['a 429', [429, '', { 'retry-after': '7' }], { code: 'rate-limited', retryAfterMs: 7000 }],
    ["a portal's page", [200, '<h1>Welcome</h1>'], { code: 'bad-response' }],
    ['a redirect', [307, '', { location: '/elsewhere' }], { code: 'bad-response', status: 307 }],
    ['no access token', { refresh_token: 'refresh-1' }, { code: 'bad-response' }],
    ['a token with a line break', { access_token: 'a\r\nx: y' }, { code: 'bad-response' }],
    ['a token that is bound to a key', { access_token: 'a', token_type: 'DPoP' }, { code: 'bad-response' }],
    ['two megabytes', { access_token: 'a'.repeat(2 ** 21) }, { code: 'too-large' }],
    ['a lost connection', (_, response) => void response.destroy(), { code: 'network', retryable: true }],
  ])('keeps its tokens after %s', async (_, reply, error) => {
    const { service, token } = await given(reply, { access_token: 'a1' });
    expect(await failure(token())).toMatchObject(error);
    expect(await token()).toBe('a1');
    expect(sent(service)).toEqual(['refresh-0', 'refresh-0']);
  });

  test('keeps the refresh token until a reply has a new one', async () => {
    const reply = { access_token: 'a', expires_in: 3600 };
    const { service, clock, token } = await given(reply, { ...reply, refresh_token: 'refresh-1' }, reply);
    for (const hours of [0, 1, 2, 3]) {
      clock.aheadMs = hours * HOUR_MS;
      await token();
    }
    expect(sent(service)).toEqual(['refresh-0', 'refresh-0', 'refresh-1', 'refresh-1']);
  });

  test('shares one refresh among ten calls', async () => {
    const { service, token } = await given({ access_token: 'a1', refresh_token: 'refresh-1' });
    expect(await Promise.all(Array.from({ length: 10 }, token))).toEqual(Array(10).fill('a1'));
    expect(sent(service)).toEqual(['refresh-0']);
  });
});
