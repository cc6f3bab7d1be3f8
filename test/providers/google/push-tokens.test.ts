import { once } from 'node:events';
import { createServer } from 'node:http';
import { exportJWK, generateKeyPair, SignJWT, UnsecuredJWT } from 'jose';
import { expect, onTestFinished, test } from 'vitest';
import { eml } from '../mail-apis/fixtures.js';
import { until, withPush } from './push-fixtures.js';

const keys = await generateKeyPair('RS256');
const DATA = JSON.stringify({ emailAddress: 'User@gmail.test', historyId: '18446744073709551615' });
const ENVELOPE = JSON.stringify({ message: { data: btoa(DATA), messageId: '1' }, subscription: 'any', later: true });
const inSeconds = (seconds: number) => Math.floor(Date.now() / 1000) + seconds;

/** An endpoint that trusts this file's key, and to which the sandbox itself posts nothing. */
async function withOwnKey(status = 200) {
  const jwks = JSON.stringify({ keys: [{ ...(await exportJWK(keys.publicKey)), kid: 'ours', alg: 'RS256' }] });
  let fetches = 0;
  const server = createServer((_, response) => {
    fetches++;
    response.writeHead(status).end(jwks);
  });
  await once(server.listen(0, '127.0.0.1'), 'listening');
  onTestFinished(() => server.close().closeAllConnections());
  const endpoints = { jwks: `http://127.0.0.1:${Object(server.address()).port}/certs` };
  const rig = await withPush('push', { endpoints, quirks: { loseNotifications: 1 } });
  const claims = {
    iss: rig.box.google.options.endpoints.issuer,
    aud: rig.url,
    email: Object(rig.push).serviceAccountEmail,
    email_verified: true,
    exp: inSeconds(60),
  };
  const sign = (changes = {}, header = {}, key: Parameters<SignJWT['sign']>[0] = keys.privateKey) =>
    new SignJWT({ ...claims, ...changes }).setProtectedHeader({ alg: 'RS256', kid: 'ours', ...header }).sign(key);
  const post = async (token: string | undefined, body = ENVELOPE) =>
    (await fetch(rig.url, { method: 'POST', headers: token ? { authorization: `Bearer ${token}` } : {}, body })).status;
  return { ...rig, claims, sign, post, fetches: () => fetches };
}

test('a forged or malformed notification is refused, and causes no request', async () => {
  const { box, horn, url, claims, sign, post, fetches } = await withOwnKey();
  await horn.inbox.start(() => {});
  await until(() => expect(fetches()).toBe(1));
  const stranger = await generateKeyPair('RS256');
  const forged = {
    none: undefined,
    garbage: 'a.b.c',
    unsigned: new UnsecuredJWT(claims).encode(),
    symmetric: await sign({}, { alg: 'HS256' }, new Uint8Array(32)),
    otherKey: await sign({}, {}, stranger.privateKey),
    unknownKeyId: await sign({}, { kid: 'new' }, stranger.privateKey),
    keyInHeader: await sign({}, { kid: undefined, jwk: await exportJWK(stranger.publicKey) }, stranger.privateKey),
    issuer: await sign({ iss: 'https://example.com' }),
    audience: await sign({ aud: url.toUpperCase() }),
    otherAccount: await sign({ email: 'push@other.iam.gserviceaccount.test' }),
    noAccount: await sign({ email: undefined }),
    unverified: await sign({ email_verified: false }),
    verifiedAsText: await sign({ email_verified: 'false' }),
    expired: await sign({ exp: inSeconds(-400) }),
    endless: await sign({ exp: undefined }),
    tooLong: await sign({ exp: inSeconds(2 * 86_400) }),
  };
  const before = box.requests.length;
  for (const [name, token] of Object.entries(forged)) expect([name, await post(token)]).toEqual([name, 401]);
  for (const body of [
    '',
    '{',
    'null',
    '{"message":{}}',
    JSON.stringify({ message: { data: btoa('{"historyId":1}') } }),
  ]) {
    expect([body, await post(await sign(), body)]).toEqual([body, 400]);
  }
  expect(await post(await sign(), DATA.replace('User', 'nobody'))).toBe(202);
  expect([box.requests.length - before, fetches()]).toEqual([0, 1]);
});

test('a sound notification wakes its account, wrapped or not, and with an hour-old token', async () => {
  const { box, follow, subjects, sign, post } = await withOwnKey();
  await follow();
  for (const [index, body] of [ENVELOPE, DATA].entries()) {
    await box.google.receive(eml(`Mail ${index}`));
    expect(await post(await sign({ iat: inSeconds(-3660), exp: inSeconds(-60) }), body)).toBe(202);
    await until(() => expect(subjects).toContain(`Mail ${index}`));
  }
});

test('without keys Pub/Sub is asked to try again, and doctor says why', async () => {
  const { sign, post, findings } = await withOwnKey(500);
  expect(await post(await sign())).toBe(503);
  expect(await findings()).toMatchObject([{ status: 'error', message: expect.stringMatching(/signing keys/) }]);
});
