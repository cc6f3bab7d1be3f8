import { readFileSync } from 'node:fs';
import { OAuthUri, RestOAuth, signOAuth1 } from 'posthorn';
import { sandbox } from 'posthorn/sandbox';
import { afterAll, describe, expect, test } from 'vitest';
import { failure, scripted } from './fixtures.js';

const vectors = JSON.parse(readFileSync(new URL('../../vectors/oauth1.json', import.meta.url), 'utf8'));

describe('signOAuth1', () => {
  const request = { method: 'get', consumerKey: 'key', consumerSecret: 'secret', url: 'https://api.test/' };

  test.each(vectors)('$name', ({ name: _, body, baseString, signature, ...vector }) => {
    const signed = signOAuth1({ ...vector, form: body });
    expect(signed).toMatchObject({ baseString, signature });
    expect(signed.header).toMatch(/^OAuth (oauth_\w+="[\w%.~-]*"(, |$))+$/);
    expect(signed.header).toContain(`oauth_signature="${encodeURIComponent(signature)}"`);
  });

  test.each([
    ['?__proto__=1', [], '__proto__=1'],
    ['?', [], ''],
    ['?a=1&', [], 'a=1'],
    ['?a=%ff%7e%', [], 'a=%FF~%25'],
    ['', [['a', '\ud800']], 'a=%EF%BF%BD'],
    ['?oauth_signature=old', [['__proto__', '']], '__proto__='],
  ])('signs the query %j with the form %j', (query, form, expected) => {
    const { baseString } = signOAuth1({ ...request, url: request.url + query, form });
    const pairs = decodeURIComponent(baseString.split('&')[2]).split('&');
    expect(pairs.filter((pair) => !/^oauth_(?!signature=)/.test(pair)).join('&')).toBe(expected);
  });

  test('makes a new nonce each time, and refuses a relative URL', () => {
    const nonces = [1, 2].map(() => /oauth_nonce="(\w{32})"/.exec(signOAuth1(request).header)?.[1]);
    expect(nonces[0]).not.toBe(nonces[1]);
    expect(() => signOAuth1({ ...request, url: '/2/tweets' })).toThrow('cannot be signed');
  });
});

describe('the three legs', async () => {
  const box = await sandbox({ quirks: { twitter: { strictSignIn: true } } });
  afterAll(() => box.close());
  const { api } = box.twitter.options.endpoints;
  const endpoints = { api, authorize: `${api}/oauth/authorize`, token: `${api}/oauth/access_token` };
  const app = (options = {}) =>
    new RestOAuth({
      preset: OAuthUri.withEndpoints(OAuthUri.twitterOAuth1, endpoints),
      clientId: box.twitter.keys.consumerKey,
      clientSecret: box.twitter.keys.consumerSecret,
      redirectUri: 'http://127.0.0.1/twitter/',
      openBrowser: box.openBrowser,
      ...options,
    });

  test('sign in by callback, and the tokens sign requests', async () => {
    const oauth = app();
    const { claims } = await oauth.login();
    expect(claims).toEqual({ user_id: box.twitter.userId, screen_name: box.twitter.username });
    const text = "It's (100%) *fine*! 📯";
    expect((await oauth.request({ method: 'POST', url: '/2/tweets', json: { text } })).status).toBe(201);
    const found = await oauth.request({ url: "/2/tweets/search/recent?query=fine+%F0%9F%93%AF%20it's!" });
    expect([found.status, box.posts.at(-1)?.text]).toEqual([200, text]);
  });

  test('sign in by PIN, as the user suggested', async () => {
    async function pin({ url }) {
      expect(url).toContain('force_login=true');
      return ` ${(await box.consent(url)).notice}\n`;
    }
    const { claims } = await app().login({ pin, params: { loginHint: 'ada', forceLogin: true } });
    expect(claims?.screen_name).toBe('ada');
  });

  test('sign in across two instances', async () => {
    const options = { redirectUri: 'https://app.test/cb' };
    const { url, pending } = await app(options).beginLogin();
    const { redirect } = await box.consent(url);
    const tokens = await app(options).finishLogin(redirect, JSON.parse(JSON.stringify(pending)));
    expect((await app({ tokens }).request({ url: '/2/users/me' })).status).toBe(200);
  });

  test('the same keys get an app-only token', async () => {
    expect((await app().clientCredentials()).accessToken).toBe(box.twitter.appToken);
  });

  test.each([
    ['a wrong PIN', {}, { pin: () => '0' }, 'invalid-grant'],
    ['a refusal', {}, { openBrowser: (url) => box.openBrowser(url, { deny: true }) }, 'login-denied'],
    ['a wrong secret', { clientSecret: 'wrong' }, {}, 'invalid-client'],
    ['no secret', { clientSecret: undefined }, {}, 'invalid-config'],
  ])('%s is named', async (_, options, login, code) => {
    expect(await failure(app(options).login(login))).toMatchObject({ code });
  });

  test('a token is revoked by a signed request, where the preset has an endpoint for that', async () => {
    const { preset, requests } = await scripted([200, 'oauth_token=t']);
    const oauth = app({ preset: { ...preset, requestToken: preset.token } });
    expect(await oauth.revoke({ tokens: { accessToken: 't', tokenSecret: 's' } })).toBe(true);
    const authorization = expect.stringMatching(/^OAuth .*oauth_signature=.*oauth_token="t"/);
    expect(requests).toMatchObject([{ url: '/revoke', headers: { authorization } }]);
  });

  test('plain OAuth 1.0 is refused', async () => {
    const { preset } = await scripted([200, 'oauth_token=t&oauth_token_secret=s']);
    const error = await failure(app({ preset: { ...preset, requestToken: preset.token } }).login());
    expect(error).toMatchObject({ code: 'unsupported', message: expect.stringContaining('not 1.0a') });
  });
});
