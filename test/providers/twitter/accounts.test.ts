import { inspect } from 'node:util';
import { twitter } from 'posthorn/twitter';
import { expect, test } from 'vitest';
import { failure, png, scripted, start } from './fixtures.js';

const redirectUri = 'http://127.0.0.1/twitter/';
const strict = { strictSignIn: true };

async function withKeys() {
  const made = await start(strict);
  const { consumerKey: clientId, consumerSecret: clientSecret, accessToken, accessSecret } = made.box.twitter.keys;
  const tokens = { accessToken, tokenSecret: accessSecret };
  await made.horn.accounts.add('keys', { provider: 'twitter', clientId, clientSecret, tokens });
  return { ...made, keys: made.horn.twitter('keys') };
}

test.each(['options', 'confidentialOptions'] as const)('signs in with PKCE on %s, and out again', async (kind) => {
  const { horn, box } = await start(strict);
  const { endpoints: _, ...app } = box.twitter[kind];
  const account = await horn.accounts.login('me', { provider: 'twitter', redirectUri, ...app });
  expect(account).toMatchObject({ grant: 'user', address: box.twitter.username });
  box.expireTokens();
  await horn.twitter('me').post({ text: 'Signed in', media: [{ content: png() }] });
  expect(box.posts).toHaveLength(1);
  expect(await horn.accounts.logout('me', { revoke: true })).toEqual({ revoked: true });
});

test('ten posts on an expired token share one refresh, and a spent token is never sent again', async () => {
  const { x, box, sent } = await start(strict);
  for (const round of [1, 2]) {
    box.expireTokens();
    await Promise.all(Array.from({ length: 10 }, (_, n) => x.post({ text: `${round}.${n}` })));
  }
  expect(sent('token').map(({ status }) => status)).toEqual([200, 200]);
  expect(box.posts).toHaveLength(20);
});

test.each(['redirect', 'pin'])('signs in with OAuth 1.0a by %s', async (way) => {
  const { horn, box, sent } = await start(strict);
  const { consumerKey: clientId, consumerSecret: clientSecret } = box.twitter.keys;
  const pin = async ({ url }) => JSON.stringify(await box.consent(url)).match(/\d{7}/)?.[0] ?? '';
  const how = way === 'pin' ? { pin } : { redirectUri };
  const account = await horn.accounts.login('old', {
    provider: 'twitter',
    oauth1: true,
    clientId,
    clientSecret,
    ...how,
  });
  expect(account).toMatchObject({ grant: 'oauth1', address: box.twitter.username });
  expect(sent('me')).toEqual([]);
  await horn.twitter('old').post({ text: 'Three legs' });
  expect(sent('post')).toMatchObject([{ status: 201, headers: { authorization: expect.stringMatching(/^OAuth /) } }]);
});

test("the console's four keys sign uploads, posts and a query with ! * ' ( )", async () => {
  const { keys, box, sent } = await withKeys();
  await keys.post({ text: "wow! it's (a*b) + é", media: [{ content: png(), alt: 'Alt' }] });
  const found = await keys.search(`"wow! it's (a*b) + é"`).toArray();
  expect(found).toMatchObject([{ id: box.posts[0]?.id }]);
  expect(sent('search')[0]?.url).toContain('wow%21%20it%27s%20%28a%2Ab%29%20%2B%20%C3%A9');
});

test('a form sent by the underlying client is escaped as it is signed', async () => {
  const bodies: string[] = [];
  const { x } = await scripted(async (request, response) => {
    bodies.push(Buffer.concat(await request.toArray()).toString());
    response.end('{}');
  });
  await (await x.client()).v1.post('anything.json', { status: "!*'()" });
  expect(bodies).toEqual(['status=%21%2A%27%28%29']);
});

test('an app-only account reads on one token, and is told what it cannot do', async () => {
  const { app, x, box, sent } = await start(strict);
  const { id } = box.twitter.receive('Hello');
  await app.get(id);
  expect(await app.timeline({ username: 'visitor' }).toArray()).toMatchObject([{ id }]);
  expect(box.requests.filter(({ url }) => url === '/oauth2/token')).toHaveLength(1);
  expect(await failure(app.post({ text: 'No' }))).toMatchObject({ code: 'unsupported', delivery: 'not-sent' });
  expect(await failure(app.timeline().toArray())).toMatchObject({ hint: 'Pass username or userId.' });
  expect([await app.supports('me'), await app.supports('stream'), await x.supports('me')]).toEqual([false, true, true]);
  expect(sent('post')).toEqual([]);
});

test('media needs its own scope, which is checked before the upload', async () => {
  const { horn, box, sent } = await start();
  const scopes = ['tweet.read', 'users.read', 'tweet.write'];
  await horn.accounts.add('words', { provider: 'twitter', scopes, tokens: box.twitter.issueTokens({ scopes }) });
  await horn.twitter('words').post({ text: 'Words' });
  const error = await failure(horn.twitter('words').post({ media: [{ content: png() }] }));
  expect(error.message).toContain('media.write');
  expect(sent('upload')).toEqual([]);
  expect(await horn.twitter('words').supports('stream')).toBe(false);
});

test('endpoints.api moves every token endpoint with it', () => {
  const provider = twitter({ endpoints: { api: 'http://127.0.0.1:1' } });
  for (const grant of ['user', 'app', 'oauth1'] as const) {
    const setup = provider.oauth?.({ name: 'a', provider: 'twitter', grant, settings: {} });
    expect(setup?.preset.token).toMatch(/^http:\/\/127\.0\.0\.1:1\//);
    expect(JSON.stringify(setup)).not.toContain('api.x.com');
  }
});

test('bad options and credentials are refused by name', async () => {
  expect(() => twitter({ endpoints: { api: 'http://example.com' } })).toThrow(/endpoints\.api/);
  const { horn } = await start();
  const error = await failure(horn.accounts.add('p', { provider: 'twitter', password: 'secret' }));
  expect(error.message).toBe('X takes no password');
});

test('the underlying client runs on our tokens, shows none, and never retries a POST', async () => {
  const { x, keys, horn, box } = await withKeys();
  const client = await x.client();
  box.expireTokens();
  expect((await client.v2.me()).data.username).toBe(box.twitter.username);
  expect((await (await keys.client()).v2.user(box.twitter.userId)).data.id).toBe(box.twitter.userId);
  expect(inspect(client, { depth: 10, showHidden: true })).not.toContain(await horn.accounts.token('bot'));
  const mediaId = await client.v2.uploadMedia(png(), { media_type: 'image/png' });
  box.fail({ fault: 'accept-then-error', match: 'post' });
  const error = await failure(client.v2.tweet({ text: 'Once', media: { media_ids: [mediaId] } }));
  expect(error.delivery).toBe('unknown');
  expect(box.posts).toMatchObject([{ text: 'Once', media: [{ content: png() }] }]);
  await expect(async () => client.v2.searchStream()).rejects.toMatchObject({ code: 'unsupported' });
});

test("the underlying client sends the account's token to no other origin", async () => {
  const { x } = await start();
  const other = await start();
  const url = `${other.box.twitter.options.endpoints.api}/2/users/me`;
  expect(await failure((await x.client()).get(url))).toMatchObject({ code: 'forbidden' });
  expect(other.box.requests).toEqual([]);
});

test('signing out says that an app-only token was not revoked', async () => {
  const { horn, app, box, sent } = await withKeys();
  await app.get(box.twitter.receive('Hello').id);
  expect(await horn.accounts.logout('app', { revoke: true })).toEqual({ revoked: false });
  expect(sent('revoke')).toEqual([]);
});

test.each([true, false])('signing out revokes OAuth 1.0a keys, if the plan allows it: %s', async (revoked) => {
  const { horn, box, keys } = await withKeys();
  box.twitter.quirks.revokesOAuth1 = revoked;
  const { consumerKey: clientId, consumerSecret: clientSecret, accessToken, accessSecret } = box.twitter.keys;
  const tokens = { accessToken, tokenSecret: accessSecret };
  expect(await horn.accounts.logout('keys', { revoke: true })).toEqual({ revoked });
  await horn.accounts.add('keys', { provider: 'twitter', clientId, clientSecret, tokens });
  const refusal = { code: 'auth-failed', hint: expect.stringContaining('API key') };
  expect(await keys.me().catch((error) => error)).toMatchObject(revoked ? refusal : { id: box.twitter.userId });
  expect(await horn.accounts.logout('keys', { revoke: true })).toEqual({ revoked });
});

test('an outage at X keeps the keys that were to be revoked', async () => {
  const { horn, box } = await withKeys();
  box.fail({ fault: 'server-error', match: 'revoke' });
  expect(await failure(horn.accounts.logout('keys', { revoke: true }))).toMatchObject({ code: 'unavailable' });
  expect(await horn.accounts.get('keys')).toMatchObject({ status: 'ready' });
});

test.each(['read-only', 'Forbidden'])('an OAuth 1.0a account that gets %s is not told of scopes', async (code) => {
  const { keys, box } = await withKeys();
  box.fail({ fault: 'error', code, match: 'post' });
  const { hint } = await failure(keys.post({ text: 'Hi' }));
  expect(hint).toContain('Read and write');
  expect(hint).not.toMatch(/scope|tweet\.write/);
});

test("signing out does not claim that the console's bearer token, which still works, was revoked", async () => {
  const { horn, box } = await start();
  const bearer = { provider: 'twitter', tokens: { accessToken: box.twitter.appToken } };
  await horn.accounts.add('bearer', bearer);
  expect(await horn.accounts.logout('bearer', { revoke: true })).toEqual({ revoked: false });
  await horn.accounts.add('bearer', bearer);
  expect((await horn.twitter('bearer').get(box.twitter.receive('Hello').id)).text).toBe('Hello');
});

test('with no client id, signing out forgets a bearer token but keeps a grant that it was asked to revoke', async () => {
  const { horn } = await scripted((_, response) => response.writeHead(500).end());
  expect(await horn.accounts.logout('app', { revoke: true })).toEqual({ revoked: false });
  expect(await horn.accounts.get('app')).toBeUndefined();
  await horn.accounts.add('grant', { provider: 'twitter', tokens: { refreshToken: 'scripted-refresh' } });
  await expect(horn.accounts.logout('grant', { revoke: true })).rejects.toMatchObject({ code: 'invalid-config' });
  expect(await horn.accounts.get('grant')).toMatchObject({ status: 'ready' });
});

test.each([
  { known: false, revoked: false },
  { known: true, revoked: true },
])("signing out ends a user's pasted access token, and says so if its scopes are known: $known", async (expected) => {
  const { horn, box } = await start();
  const { accessToken } = box.twitter.issueTokens();
  const scopes = expected.known ? ['tweet.read', 'users.read'] : undefined;
  const pasted = { provider: 'twitter', tokens: { accessToken, scopes } };
  await horn.accounts.add('pasted', pasted);
  await horn.twitter('pasted').me();
  expect(await horn.accounts.logout('pasted', { revoke: true })).toEqual({ revoked: expected.revoked });
  await horn.accounts.add('pasted', pasted);
  await expect(horn.twitter('pasted').me()).rejects.toMatchObject({ code: 'login-required' });
});

test("diagnose tries the console's four keys", async () => {
  const { horn, box, sent } = await withKeys();
  const faults = async (name) => (await horn.accounts.diagnose(name)).filter(({ status }) => status === 'error');
  expect(await faults('keys')).toEqual([]);
  expect(sent('me')).toHaveLength(1);
  const { consumerKey: clientId, consumerSecret: clientSecret, accessToken } = box.twitter.keys;
  const tokens = { accessToken, tokenSecret: 'mistyped' };
  await horn.accounts.add('wrong', { provider: 'twitter', clientId, clientSecret, tokens });
  expect(await faults('wrong')).toHaveLength(1);
});

test("the console's bearer token passes diagnose, and X's word on what it cannot do is unsupported", async () => {
  const { horn, box } = await start();
  await horn.accounts.add('bearer', { provider: 'twitter', tokens: { accessToken: box.twitter.appToken } });
  expect((await horn.accounts.diagnose('bearer')).filter(({ status }) => status === 'error')).toEqual([]);
  const error = await failure(horn.twitter('bearer').post({ text: 'No' }));
  expect(error).toMatchObject({ code: 'unsupported', delivery: 'not-sent' });
});
