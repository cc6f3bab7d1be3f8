import { createServer } from 'node:https';
import { OAuthUri, RestOAuth } from 'posthorn';
import { expect, test, vi } from 'vitest';
import { loopbackCertificate } from '../../support/certificates.js';
import { failure, fastClock, listening, scripted } from './fixtures.js';

const presets = [
  ...Object.entries(OAuthUri).filter(([, preset]) => typeof preset === 'object' && !preset.requestToken),
  ['mastodon:social.test', OAuthUri.mastodon('social.test')],
];

test.each(presets)('%s is found by name, and its rules hold through a sign-in', async (name, preset) => {
  const url = new URL((await new RestOAuth({ preset: name.toUpperCase(), clientId: 'app' }).beginLogin()).url);
  expect(url.origin + url.pathname).toBe(preset.authorize);
  expect(url.searchParams.get('scope')).toBe(preset.scopes.join(name === 'zoho' ? ',' : ' '));
  expect(url.searchParams.has('code_challenge')).toBe(!['linkedin', 'reddit'].includes(name));

  const service = await scripted({ access_token: 'a1' });
  const { authorize, token } = service.preset;
  const moved = OAuthUri.withEndpoints(preset, { authorize, token, api: service.origin });
  const oauth = service.oauth({ preset: moved, clientSecret: 'secret', redirectUri: 'http://127.0.0.1/' });
  await oauth.login();
  await oauth.request({ url: '/me' });
  const basic = ['twitter', 'yahoo', 'aol', 'reddit'].includes(name);
  expect(service.requests.map(({ form, headers }) => form.client_secret ?? headers.authorization)).toEqual([
    basic ? `Basic ${btoa('app:secret')}` : 'secret',
    'Bearer a1',
  ]);
  const elsewhere = ['revoke', 'device', 'appToken', 'jwks'].filter((key) => moved[key]?.startsWith('https:'));
  expect(elsewhere).toEqual([]);
});

test.each([
  [{}, 'login.microsoftonline.com/common', 'graph.microsoft.com'],
  [{ authority: 'contoso.us', cloud: 'usgov' }, 'login.microsoftonline.us/contoso.us', 'graph.microsoft.us'],
  [{ cloud: 'usgov-dod' }, 'login.microsoftonline.us/common', 'dod-graph.microsoft.us'],
  [{ cloud: 'china' }, 'login.partner.microsoftonline.cn/common', 'microsoftgraph.chinacloudapi.cn'],
])('Microsoft at %j', (options, login, graph) => {
  expect(OAuthUri.microsoftAt(options)).toMatchObject({
    token: `https://${login}/oauth2/v2.0/token`,
    apiOrigins: [`https://${graph}`],
  });
});

test('an authority cannot change the rest of the URL', () => {
  expect(() => OAuthUri.microsoftAt({ authority: '../other?' })).toThrow('authority');
});

test("openConsole shows the service's console", async () => {
  const openBrowser = vi.fn();
  await new RestOAuth({ preset: 'sipgate', clientId: 'app', openBrowser }).openConsole();
  expect(openBrowser.mock.calls).toEqual([['https://app.sipgate.com/']]);
  expect(await failure((await scripted()).oauth().openConsole())).toMatchObject({ code: 'unsupported' });
});

test('the token endpoint may have a private CA and ask for a client certificate', async () => {
  const { ca, cert, key } = await loopbackCertificate();
  const server = createServer({ ca, cert, key, requestCert: true }, ({ socket }, response) =>
    response.end(`access_token=${socket.getProtocol()},${socket.alpnProtocol}`),
  );
  const preset = { name: 'Own', token: `https://127.0.0.1:${await listening(server)}/` };
  const token = (http) => new RestOAuth({ preset, clientId: 'app', http }).clientCredentials();
  expect(await failure(token({}))).toMatchObject({ code: 'tls' });
  const tls = { cert, key, minVersion: 'TLSv1.3', ALPNProtocols: ['http/1.1'] };
  expect((await token({ ca, tls })).accessToken).toBe('TLSv1.3,http/1.1');
});

const codes = {
  device_code: 'd',
  user_code: 'AB-CD',
  verification_uri: 'https://example.test/',
  interval: '2',
  expires_in: 600,
};
const pending = [428, { error: 'authorization_pending' }];

test('the device flow slows down when told to, and outlives a fault', async () => {
  const service = await scripted(codes, pending, [403, { error: 'slow_down' }], pending, [502, ''], {
    access_token: 'a',
  });
  const clock = fastClock();
  await service.oauth({ clock }).login({ device: () => {} });
  expect(clock.slept).toEqual([2000, 2000, 7000, 7000, 12_000]);
});

test.each([
  ['the code runs out', [{ ...codes, expires_in: 60, interval: 20 }, pending], 'login-timeout'],
  ['the service says so', [codes, [400, { error: 'expired_token' }]], 'login-timeout'],
  ['the code would garble a terminal', [{ ...codes, user_code: '\x1b[2J' }], 'bad-response'],
])('the device flow ends when %s', async (_, replies, code) => {
  const oauth = (await scripted(...replies)).oauth({ clock: fastClock() });
  expect(await failure(oauth.login({ device: () => {} }))).toMatchObject({ code });
});

test.each([
  ['github', { error: 'bad_refresh_token' }, 'login-required', /^The grant has expired or was revoked\.$/],
  ['fastmail', { error: 'invalid_grant' }, 'login-required', /^The grant has expired or was revoked\.$/],
  ['fastmail', { error: 'invalid_request', error_description: 'client_secret is missing' }, 'oauth-refused', /Look up/],
  ['fastmail', { error: 'invalid_client', error_codes: [7000215] }, 'invalid-client', /client id and secret/],
  ['google', { error: 'invalid_grant' }, 'login-required', /Google ends it after 7 days/],
  ['microsoft', { error: 'invalid_client', error_codes: [7000215] }, 'invalid-client', /secret's Value/],
  ['github', { error: 'invalid_client', error_description: 'AADSTS7000215: No' }, 'invalid-client', /secret's Value/],
])("a stored copy of the preset %s explains %j in its own vendor's terms", async (name, body, code, hint) => {
  const service = await scripted([400, body]);
  const preset = JSON.parse(JSON.stringify(OAuthUri.withEndpoints(OAuthUri[name], { token: service.preset.token })));
  const error = await failure(service.oauth({ preset }).refresh({ refreshToken: 'any' }));
  expect(error).toMatchObject({ code, hint: expect.stringMatching(hint) });
});
