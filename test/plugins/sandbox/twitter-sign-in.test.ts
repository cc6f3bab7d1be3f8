import { readFileSync } from 'node:fs';
import { signOAuth1 } from 'posthorn';
import { expect, test } from 'vitest';
import { baseString, hmacSha1 } from '../../../plugins/sandbox/twitter/oauth1-signature.js';
import { start } from './fixtures.js';
import { asApp, asUser, client, local, withKeys } from './twitter-clients.js';

const vectors = JSON.parse(readFileSync(new URL('../../vectors/oauth1.json', import.meta.url), 'utf8'));
const callback = 'http://127.0.0.1:1/callback';
const noToken = { accessToken: undefined, accessSecret: undefined };

async function consent(box, url, choice = {}) {
  const { redirect, notice } = await box.consent(local(box, url), choice);
  return Object.fromEntries([...(redirect?.searchParams ?? []), ['notice', notice]]);
}

test.each<string>(vectors.map(({ name }) => name))('the verifier agrees with oauthlib: %s', (title) => {
  const vector = vectors.find(({ name }) => name === title);
  const parameters = Object.entries({
    oauth_consumer_key: vector.consumerKey,
    oauth_nonce: vector.nonce,
    oauth_signature_method: 'HMAC-SHA1',
    oauth_timestamp: vector.timestamp,
    oauth_version: '1.0',
    ...(vector.token && { oauth_token: vector.token }),
  });
  const base = baseString(vector.method, new URL(vector.url), [...parameters, ...(vector.body ?? [])]);
  expect(base).toBe(vector.baseString);
  expect(hmacSha1(base, vector.consumerSecret, vector.tokenSecret)).toBe(vector.signature);
});

test("twitter-api-v2's signatures are accepted, and not with a wrong secret", async () => {
  const box = await start();
  await withKeys(box).v2.tweet("it's (really) *so*!");
  expect((await withKeys(box).v2.search('"it\'s (really) *so*!"')).tweets).toHaveLength(1);
  for (const wrong of [{ accessSecret: 'x' }, { appSecret: 'x' }, { accessToken: 'x' }, { appKey: 'x' }]) {
    await expect(withKeys(box, wrong).v2.me()).rejects.toMatchObject({ code: 401 });
  }
});

test('a replayed, stale or altered request is refused', async () => {
  const box = await start();
  const { accessToken: token, accessSecret: tokenSecret, ...consumer } = box.twitter.keys;
  const url = `${box.twitter.options.endpoints.api}/2/users/me`;
  const sign = (more = {}) => signOAuth1({ method: 'GET', url, ...consumer, token, tokenSecret, ...more }).header;
  const status = async (authorization, query = '') => (await fetch(url + query, { headers: { authorization } })).status;
  const once = sign();
  expect([await status(once), await status(once)]).toEqual([200, 401]);
  expect(await status(sign({ timestamp: Math.floor(Date.now() / 1000) - 3600 }))).toBe(401);
  expect(await status(sign(), '?user.fields=url')).toBe(401);
});

test.each([callback, 'oob'])('OAuth 1.0a in three legs, back to %s', async (target) => {
  const box = await start();
  const link = await withKeys(box, noToken).generateAuthLink(target);
  const { oauth_verifier, notice } = await consent(box, link.url, { account: 'ada' });
  const pending = withKeys(box, { accessToken: link.oauth_token, accessSecret: link.oauth_token_secret });
  const { accessToken, accessSecret, screenName } = await pending.login(oauth_verifier ?? notice);
  expect(screenName).toBe('ada');
  expect((await withKeys(box, { accessToken, accessSecret }).v2.me()).data.username).toBe('ada');
  await expect(pending.login(oauth_verifier ?? notice)).rejects.toMatchObject({ code: 401 });
});

test.each(['options', 'confidentialOptions'])('PKCE, a single-use refresh token and revoking: %s', async (kind) => {
  const box = await start();
  const { clientId, clientSecret } = box.twitter[kind];
  const app = client(box, { clientId, clientSecret });
  async function logIn(verifier?: string) {
    const link = app.generateOAuth2AuthLink(callback, { scope: ['tweet.read', 'users.read', 'offline.access'] });
    const { code } = await consent(box, link.url);
    return app.loginWithOAuth2({ code, codeVerifier: verifier ?? link.codeVerifier, redirectUri: callback });
  }
  await expect(logIn('v'.repeat(43))).rejects.toMatchObject({ code: 400 });
  const { refreshToken = '', expiresIn } = await logIn();
  expect(expiresIn).toBe(7200);
  const { accessToken } = await app.refreshOAuth2Token(refreshToken);
  await expect(app.refreshOAuth2Token(refreshToken)).rejects.toMatchObject({ code: 400 });
  expect((await client(box, accessToken).v2.me()).data.id).toBe(box.twitter.userId);
  await expect(client(box, accessToken).v2.tweet('No scope')).rejects.toMatchObject({ code: 403 });
  await app.revokeOAuth2Token(accessToken);
  await expect(client(box, accessToken).v2.me()).rejects.toMatchObject({ code: 401 });
});

test("strictSignIn refuses the library's liberties, and localhost is never a callback", async () => {
  const box = await start({ quirks: { twitter: { strictSignIn: true } } });
  const app = client(box, { clientId: box.twitter.options.clientId });
  const link = (target) => app.generateOAuth2AuthLink(target, { scope: ['tweet.read'] }).url;
  expect(await consent(box, link(callback))).toMatchObject({ error: 'invalid_request' });
  expect(
    (await consent(box, link('http://localhost:1/')).catch((error) => ({ notice: error.message }))).notice,
  ).toMatch(/redirect_uri/);
  await expect(app.refreshOAuth2Token(box.twitter.issueTokens().refreshToken)).rejects.toMatchObject({ code: 400 });
});

test('the app-only token reads but does not act as a user, and an expired token does nothing', async () => {
  const box = await start();
  await withKeys(box, noToken).appLogin();
  expect(box.requests.at(-1)).toMatchObject({ url: '/oauth2/token', status: 200 });
  expect((await asApp(box).v2.userByUsername(box.twitter.username)).data.id).toBe(box.twitter.userId);
  await expect(asApp(box).v2.me()).rejects.toMatchObject({ code: 403 });
  await expect(asApp(box).v2.tweet('No')).rejects.toMatchObject({ code: 403 });
  await expect(asUser(box, { expiresInMs: 0 }).v2.me()).rejects.toMatchObject({ code: 401 });
});
