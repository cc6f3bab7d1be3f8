import { createPublicKey } from 'node:crypto';
import { OAuthUri, RestOAuth } from 'posthorn';
import { afterAll, describe, expect, test } from 'vitest';
import { consent, playBrowser, startOidc } from '../../support/oidc.js';
import { appCertificate, fastClock } from './fixtures.js';

const certificates = { rsa: await appCertificate('rsa'), ec: await appCertificate('ec') };
const oidc = await startOidc({
  clients: Object.entries(certificates).map(([kind, { privateKey }]) => ({
    client_id: kind,
    token_endpoint_auth_method: 'private_key_jwt',
    jwks: { keys: [createPublicKey(privateKey).export({ format: 'jwk' })] },
    grant_types: ['client_credentials'],
    response_types: [],
  })),
});
afterAll(() => oidc.close());

const { preset } = oidc;
const app = (options = {}) => new RestOAuth({ preset, clientId: 'app', openBrowser: playBrowser, ...options });
const web = (options = {}) =>
  app({ clientId: 'web', clientSecret: 'web-secret', redirectUri: 'https://app.test/cb', ...options });

async function expectSignedIn(tokens) {
  expect(tokens.claims).toMatchObject({ iss: oidc.issuer, email: 'ada@example.com' });
  expect(await oidc.introspect(tokens.accessToken)).toMatchObject({ active: true, sub: 'ada@example.com' });
  expect(await oidc.introspect(tokens.refreshToken)).toMatchObject({ active: true });
}

describe('the code grant', () => {
  test.each(['http://127.0.0.1/cb', 'http://localhost/cb'])('signs in with PKCE through %s', async (redirectUri) => {
    const tokens = await app({ redirectUri }).login();
    await expectSignedIn(tokens);
    expect(tokens.scopes).toEqual(preset.scopes);
    expect(tokens.expiresAt?.getTime()).toBeGreaterThan(Date.now());
  });

  test.each(['body', 'basic'])('signs in without PKCE, with the secret as %s', async (clientAuth) => {
    const oauth = web({ preset: { ...preset, clientAuth }, params: { pkce: false } });
    const { url, pending } = await oauth.beginLogin();
    expect(url).not.toContain('code_challenge');
    await expectSignedIn(await oauth.finishLogin(await consent(url), pending));
  });

  test('finishes in another instance, which keeps no tokens, and only once', async () => {
    const { url, pending } = await web().beginLogin();
    const stored = JSON.stringify(pending);
    const { pathname, search } = new URL(await consent(url));
    const other = web();
    await expectSignedIn(await other.finishLogin(pathname + search, JSON.parse(stored)));
    expect(other.tokens).toBeUndefined();
    await expect(other.finishLogin(pathname + search, pending)).rejects.toMatchObject({ code: 'invalid-grant' });
  });

  test("refuses another sign-in's redirect, and another issuer's", async () => {
    const [one, two] = [await web().beginLogin(), await web().beginLogin()];
    const redirect = new URL(await consent(one.url));
    await expect(web().finishLogin(redirect, two.pending)).rejects.toMatchObject({ code: 'login-state' });
    redirect.searchParams.set('iss', 'https://other.test');
    await expect(web().finishLogin(redirect, one.pending)).rejects.toMatchObject({ code: 'login-state' });
  });

  test('takes a pasted address, wrapped and quoted, after a slip', async () => {
    const problems: unknown[] = [];
    const tokens = await app().login({
      async paste({ url, problem }) {
        problems.push(problem);
        return problem ? ` "${(await consent(url)).replace(/.{60}/g, '$&\r\n')}"\n` : url;
      },
    });
    await expectSignedIn(tokens);
    expect(problems).toEqual([undefined, expect.stringContaining('whole address')]);
  });

  test('works in an embedded browser, with no listener', async () => {
    const tokens = await web().login({
      embedded({ url, redirectUri }) {
        expect(redirectUri).toBe('https://app.test/cb');
        return consent(url);
      },
    });
    await expectSignedIn(tokens);
  });

  test('takes the answer as a posted form', async () => {
    async function openBrowser(url) {
      const [target = '', body] = (await consent(url)).split('?');
      await fetch(target, { method: 'POST', body: new URLSearchParams(body) });
    }
    await expectSignedIn(await app().login({ openBrowser, params: { responseMode: 'form_post' } }));
  });

  test('works without state and redirect_uri', async () => {
    const { url, pending } = await web().beginLogin({ params: { omit: ['state', 'redirect_uri'] } });
    expect(url).not.toMatch(/state=|redirect_uri=/);
    await expectSignedIn(await web().finishLogin(await consent(url), pending));
  });

  test('reports a refusal, and a silent sign-in that needs the user', async () => {
    const denied = app().login({ openBrowser: (url) => playBrowser(url, { deny: true }) });
    await expect(denied).rejects.toMatchObject({ code: 'login-denied', details: { error: 'access_denied' } });
    await expect(app().login({ params: { prompt: 'none' } })).rejects.toMatchObject({ code: 'login-required' });
  });
});

test('refresh tokens rotate, and a reused one needs a new sign-in', async () => {
  const oauth = app();
  const first = await oauth.login();
  const second = await oauth.refresh();
  expect(second.refreshToken).not.toBe(first.refreshToken);
  await expectSignedIn(second);
  await expect(app().refresh({ refreshToken: first.refreshToken })).rejects.toMatchObject({ code: 'login-required' });
});

test('ten calls that find the token expired share one refresh', async () => {
  const oauth = app({ tokens: { ...(await app().login()), expiresAt: new Date(0) } });
  const before = oidc.grants.length;
  const replies = await Promise.all(Array.from({ length: 10 }, () => oauth.request({ url: '/me' })));
  expect(replies.map((reply) => reply.json())).toEqual(
    Array(10).fill({ sub: 'ada@example.com', email: 'ada@example.com' }),
  );
  expect(oidc.grants.slice(before)).toEqual(['refresh_token']);
});

test('client credentials work by secret, and a wrong one is named', async () => {
  const { accessToken } = await app({ clientId: 'svc', clientSecret: 'svc-secret' }).clientCredentials({
    scopes: ['mail'],
  });
  expect(await oidc.introspect(accessToken)).toMatchObject({ active: true, client_id: 'svc', scope: 'mail' });
  const wrong = app({ clientId: 'svc', clientSecret: 'wrong' }).clientCredentials();
  await expect(wrong).rejects.toMatchObject({ code: 'invalid-client', status: 401 });
});

test.each([
  ['rsa', 'RS256'],
  ['rsa', 'PS256'],
  ['ec', undefined],
])('client credentials work by an %s certificate (%s)', async (clientId, assertionAlgorithm) => {
  const oauth = app({ clientId, certificate: certificates[clientId], preset: { ...preset, assertionAlgorithm } });
  const { accessToken } = await oauth.clientCredentials();
  expect(await oidc.introspect(accessToken)).toMatchObject({ active: true, client_id: clientId });
});

test('the device grant polls until the user has consented', async () => {
  let visit = async () => '';
  const clock = fastClock(async (count) => void (count === 3 && (await visit())));
  const tokens = await app({ clock }).login({
    device({ userCode, completeUrl }) {
      expect(completeUrl).toContain(userCode);
      visit = () => consent(completeUrl);
    },
  });
  await expectSignedIn(tokens);
  expect(clock.slept).toEqual([5000, 5000, 5000]);
});

test('revoking ends both tokens and forgets them', async () => {
  const oauth = app();
  const { accessToken, refreshToken } = await oauth.login();
  expect(await oauth.revoke()).toBe(true);
  expect([await oidc.introspect(accessToken), await oidc.introspect(refreshToken)]).toEqual([
    { active: false },
    { active: false },
  ]);
  await expect(oauth.accessToken()).rejects.toMatchObject({ code: 'login-required' });
});

test.each(['', '/', '/.well-known/openid-configuration'])('discovery at "%s" gives a working preset', async (path) => {
  const found = await OAuthUri.discover(oidc.issuer + path);
  expect(found).toMatchObject({ token: preset.token, device: preset.device, revoke: preset.revoke, jwks: preset.jwks });
  await expectSignedIn(await app({ preset: found, redirectUri: preset.redirectUri }).login());
});

test('a grant that the provider lacks is named', async () => {
  await expect(web().password({ username: 'ada', password: 'p' })).rejects.toMatchObject({ code: 'unsupported' });
});
