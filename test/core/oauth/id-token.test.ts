import { exportJWK, generateKeyPair, SignJWT, UnsecuredJWT } from 'jose';
import { OAuthUri } from 'posthorn';
import { expect, test } from 'vitest';
import { failure, redirectFor, scripted } from './fixtures.js';

const [own, other] = await Promise.all([generateKeyPair('ES256'), generateKeyPair('ES256')]);
const keys = { keys: [await exportJWK(own.publicKey)] };
const signedWith = (pair) => (claims) => new SignJWT(claims).setProtectedHeader({ alg: 'ES256' }).sign(pair.privateKey);
const now = Math.floor(Date.now() / 1000);
const iss = 'https://id.test';
const tenants = { issuer: 'https://id.test/{tenantid}/v2.0' };
const noKeys = { jwks: undefined };

async function signIn({ claims = {}, preset = {}, sign = signedWith(own) }) {
  let idToken = '';
  const service = await scripted(() => ({ access_token: 'a', id_token: idToken }), keys);
  const oauth = service.oauth({
    preset: { ...service.preset, issuer: iss, jwks: `${service.origin}/keys`, scopes: ['openid'], ...preset },
  });
  const { url, pending } = await oauth.beginLogin();
  idToken = await sign({ iss, sub: 'ada', aud: 'app', exp: now + 3600, nonce: pending.nonce, ...claims });
  return oauth.finishLogin(redirectFor(url), pending);
}

test.each([
  ['as it should be', {}],
  ['from a service with no published keys', { sign: signedWith(other), preset: noKeys }],
  ['that ended a minute ago', { claims: { exp: now - 60 } }],
  ['for several apps, ours in charge', { claims: { aud: ['app', 'other'], azp: 'app' } }],
  ["with Google's bare issuer", { claims: { iss: 'id.test' }, preset: { bareIssuer: true } }],
  ['of the tenant that it names', { claims: { iss: 'https://id.test/t1/v2.0', tid: 't1' }, preset: tenants }],
])('an id_token %s is accepted', async (_, given) => {
  expect((await signIn(given)).claims).toMatchObject({ sub: 'ada' });
});

test.each([
  ['signed with another key', { sign: signedWith(other) }, 'signature'],
  ['with no signature', { sign: (claims) => new UnsecuredJWT(claims).encode() }, 'alg'],
  ['that is no JWT', { sign: () => 'text' }, 'JWS'],
  ['of another issuer', { claims: { iss: 'https://id.test.example' } }, 'issuer'],
  ['with a bare issuer', { claims: { iss: 'id.test' } }, 'issuer'],
  ['of another tenant', { claims: { iss: 'https://id.test/t2/v2.0', tid: 't1' }, preset: tenants }, 'issuer'],
  ['that repeats the template', { claims: { iss: tenants.issuer }, preset: tenants }, 'issuer'],
  ['for another app', { claims: { aud: 'other' } }, 'another app'],
  ['for several apps', { claims: { aud: ['app', 'other'] } }, 'another app'],
  ['that has expired', { claims: { exp: now - 3600 } }, 'expired'],
  ['from the future', { claims: { nbf: now + 3600 } }, 'not valid yet'],
  ['with no expiry', { claims: { exp: undefined } }, 'expired'],
  ['for another app, with no keys', { claims: { aud: 'other' }, preset: noKeys }, 'another app'],
  ['that has expired, with no keys', { claims: { exp: now - 3600 }, preset: noKeys }, 'expired'],
  ['with another nonce', { claims: { nonce: 'other' } }, 'another sign-in'],
  ['with no nonce', { claims: { nonce: undefined } }, 'another sign-in'],
])('an id_token %s is refused', async (_, given, why) => {
  expect(await failure(signIn(given))).toMatchObject({
    code: 'id-token-invalid',
    message: expect.stringContaining(why),
  });
});

test.each([
  ['another issuer', { issuer: iss, token_endpoint: `${iss}/token` }, 'another issuer'],
  ['an endpoint in plain http', { issuer: iss, token_endpoint: 'http://id.test/token' }, 'token_endpoint'],
  ['no document', [404, ''], '404'],
])('discovery that finds %s fails', async (_, reply, why) => {
  const error = await failure(OAuthUri.discover((await scripted(reply)).origin));
  expect(error).toMatchObject({ code: 'bad-response', message: expect.stringContaining(why) });
});
