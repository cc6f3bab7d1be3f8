import { createPrivateKey } from 'node:crypto';
import { auth } from '@googleapis/gmail';
import { createRemoteJWKSet, decodeJwt, jwtVerify, SignJWT } from 'jose';
import { expect, test } from 'vitest';
import { askToken, authorize, call, gmailApi, later, postForm, signIn, start } from './fixtures.js';

const scope = (name) => `https://www.googleapis.com/auth/gmail.${name}`;
const reading = { scope: scope('readonly') };
const refresh = (options, refresh_token) => askToken(options, { grant_type: 'refresh_token', refresh_token });

test("Google's own library signs in with PKCE, refreshes and revokes", async () => {
  const box = await start();
  const { clientId, clientSecret, endpoints } = box.google.options;
  const client = new auth.OAuth2({
    clientId,
    clientSecret,
    redirectUri: 'http://127.0.0.1:4321/cb',
    endpoints: {
      oauth2AuthBaseUrl: endpoints.authorize,
      oauth2TokenUrl: endpoints.token,
      oauth2RevokeUrl: endpoints.revoke,
    },
    transporterOptions: { noProxy: ['127.0.0.1'] },
  });
  const { codeVerifier, codeChallenge } = await client.generateCodeVerifierAsync();
  const end = await box.consent(
    `${client.generateAuthUrl({ ...reading, code_challenge: codeChallenge })}&code_challenge_method=S256`,
  );
  const code = ('redirect' in end && end.redirect.searchParams.get('code')) || '';
  client.setCredentials((await client.getToken({ code, codeVerifier })).tokens);
  const token = (await client.refreshAccessToken()).credentials.access_token ?? '';
  expect((await gmailApi(box, token)('GET /profile')).data.emailAddress).toBe(box.google.address);
  await client.revokeToken(token);
  expect((await gmailApi(box, token)('GET /profile')).status).toBe(401);
});

test('a code works once, for ten minutes, with its verifier, redirect, client and secret', async () => {
  const box = await start();
  const { options } = box.google;
  const other = box.google.addClient({ redirectUris: [] });
  for (const [client, change, error] of [
    [options, { code_verifier: 'w'.repeat(43) }, 'invalid_grant'],
    [options, { code_verifier: '' }, 'invalid_grant'],
    [options, { redirect_uri: 'http://localhost:4322/cb' }, 'redirect_uri_mismatch'],
    [other, {}, 'invalid_grant'],
    [{ ...options, clientSecret: undefined }, {}, 'invalid_request'],
    [{ ...options, clientSecret: 'wrong' }, {}, 'invalid_client'],
  ] as const) {
    const { form } = await authorize(box, options, reading);
    expect((await askToken(client, { ...form, ...change })).data.error).toBe(error);
  }
  const [first, second] = [await authorize(box, options, reading), await authorize(box, options, reading)];
  expect((await askToken(options, first.form)).status).toBe(200);
  expect((await askToken(options, first.form)).data.error).toBe('invalid_grant');
  later(601_000);
  expect((await askToken(options, second.form)).data.error).toBe('invalid_grant');
});

test('a bad request ends on an error page, and the user may refuse all or some', async () => {
  const box = await start();
  const { options } = box.google;
  for (const [params, error] of [
    [{ client_id: 'other' }, 'invalid_client'],
    [{ redirect_uri: 'urn:ietf:wg:oauth:2.0:oob' }, 'redirect_uri_mismatch'],
    [{ redirect_uri: 'https://app.test/cb' }, 'redirect_uri_mismatch'],
    [{ scope: scope('everything') }, 'invalid_scope'],
    [{ code_challenge_method: 's256' }, 'invalid_request'],
  ] as const) {
    await expect(authorize(box, options, { ...reading, ...params })).rejects.toThrow(error);
  }
  const { back } = await authorize(box, options, { ...reading, state: 'a b&c' }, { deny: true });
  expect(back).toEqual({ error: 'access_denied', state: 'a b&c', iss: options.endpoints.issuer });
  const both = { scope: `${scope('send')} ${scope('readonly')}` };
  const tokens = await signIn(box, options, both, { scopes: [scope('send')] });
  expect(tokens.scope).toBe(scope('send'));
  expect((await gmailApi(box, tokens.access_token)('GET /profile')).status).toBe(403);
});

test('a web client needs its exact redirect, and gets a refresh token at the first offline consent only', async () => {
  const box = await start();
  const web = box.google.addClient({ redirectUris: ['https://app.test/cb'] });
  const params = { ...reading, redirect_uri: 'https://app.test/cb' };
  const refreshes = async (more, choice = {}) =>
    'refresh_token' in (await signIn(box, web, { ...params, ...more }, choice));
  await expect(refreshes({ redirect_uri: 'https://app.test/cb/' })).rejects.toThrow('redirect_uri_mismatch');
  expect(await refreshes({}, { account: 'other@gmail.test' })).toBe(false);
  expect(await refreshes({ access_type: 'offline' })).toBe(true);
  expect(await refreshes({ access_type: 'offline' })).toBe(false);
  expect(await refreshes({ access_type: 'offline', prompt: 'consent' })).toBe(true);
});

test('an access token lasts an hour, and a refresh token until any client of the project revokes', async () => {
  const box = await start();
  const { options } = box.google;
  const { access_token, refresh_token } = await signIn(box, options, reading);
  later(3_600_000);
  expect((await gmailApi(box, access_token)('GET /profile')).data.error).toMatchObject({
    code: 401,
    errors: [{ reason: 'authError' }],
  });
  expect((await refresh(options, refresh_token)).data).not.toHaveProperty('refresh_token');
  box.google.quirks.newRefreshTokens = true;
  expect((await refresh(options, refresh_token)).data).toHaveProperty('refresh_token');

  const web = box.google.addClient({ redirectUris: ['http://localhost:4321/cb'] });
  expect((await refresh(web, refresh_token)).data.error).toBe('invalid_grant');
  const bystander = box.google.issueTokens({ address: 'other@gmail.test' }).refreshToken;
  await postForm(options.endpoints.revoke, { token: (await signIn(box, web, reading)).access_token });
  expect((await refresh(options, refresh_token)).data.error).toBe('invalid_grant');
  expect((await refresh(options, bystander)).status).toBe(200);
  box.revokeTokens();
  expect((await refresh(options, bystander)).data.error).toBe('invalid_grant');
});

test('an id_token verifies by discovery, and its issuer may lack the scheme', async () => {
  const box = await start();
  const { options } = box.google;
  const { issuer, jwks_uri } = (await call('GET', `${options.endpoints.issuer}/.well-known/openid-configuration`)).data;
  const idToken = async () => (await signIn(box, options, { scope: 'openid email', nonce: 'n' })).id_token;
  const { payload } = await jwtVerify(await idToken(), createRemoteJWKSet(new URL(jwks_uri)), {
    issuer,
    audience: options.clientId,
  });
  expect(payload).toMatchObject({ email: box.google.address, nonce: 'n' });
  box.google.quirks.bareIssuer = true;
  expect(decodeJwt(await idToken()).iss).toBe(new URL(issuer).host);
});

test('the device flow has its own statuses and no Gmail scope', async () => {
  const box = await start({ quirks: { google: { deviceIntervalSeconds: 600 } } });
  const { options } = box.google;
  const begin = async (asked) =>
    (await postForm(options.endpoints.device, { client_id: options.clientId, scope: asked })).data;
  expect((await begin(scope('send'))).error).toBe('invalid_scope');
  expect((await begin('https://www.googleapis.com/auth/calendar')).error).toBe('invalid_scope');
  const { device_code, verification_url } = await begin('email');
  const poll = () => askToken(options, { grant_type: 'urn:ietf:params:oauth:grant-type:device_code', device_code });
  expect(await poll()).toMatchObject({ status: 428, data: { error: 'authorization_pending' } });
  expect(await poll()).toMatchObject({ status: 403, data: { error: 'slow_down' } });
  await box.openBrowser(verification_url);
  expect((await poll()).data).toHaveProperty('refresh_token');
});

test('a service account acts as a user within its delegated scopes', async () => {
  const box = await start();
  const key = await box.google.addServiceAccount({ delegatedScopes: [scope('readonly')] });
  const now = Math.floor(Date.now() / 1000);
  async function ask(changes = {}) {
    const claims = { iss: key.client_email, aud: key.token_uri, sub: 'ada@gmail.test', iat: now, exp: now + 3600 };
    const assertion = await new SignJWT({ ...claims, ...reading, ...changes })
      .setProtectedHeader({ alg: 'RS256' })
      .sign(createPrivateKey(key.private_key));
    return (await postForm(key.token_uri, { grant_type: 'urn:ietf:params:oauth:grant-type:jwt-bearer', assertion }))
      .data;
  }
  const profile = async (changes) => (await gmailApi(box, (await ask(changes)).access_token)('GET /profile')).data;
  expect((await profile({})).emailAddress).toBe('ada@gmail.test');
  expect((await profile({ sub: undefined })).error.status).toBe('FAILED_PRECONDITION');
  expect((await ask({ scope: scope('send') })).error).toBe('unauthorized_client');
  for (const wrong of [{ exp: now + 3601 }, { aud: 'elsewhere' }, { iss: 'nobody' }, { iat: now - 99, exp: now - 9 }]) {
    expect((await ask(wrong)).error).toBe('invalid_grant');
  }
});
