import { createHash, createPrivateKey, randomUUID, X509Certificate } from 'node:crypto';
import { decodeJwt, SignJWT } from 'jose';
import { expect, test } from 'vitest';
import { askToken, authorize, call, graphApi, later, postForm, signIn, start } from './fixtures.js';

const reading = { scope: 'Mail.Read offline_access' };
const imap = 'https://outlook.office.com/IMAP.AccessAsUser.All';
const asApp = { grant_type: 'client_credentials', scope: 'https://graph.microsoft.com/.default' };
const aadsts = async (options, fields) => (await askToken(options, fields)).data.error_codes?.[0];
const refreshing = (refresh_token, more = {}) => ({ grant_type: 'refresh_token', refresh_token, ...more });

test('each fault in redeeming a code has its AADSTS number', async () => {
  const box = await start();
  const { options } = box.microsoft;
  for (const [change, code] of [
    [{ code_verifier: 'w'.repeat(43) }, 501481],
    [{ redirect_uri: 'http://localhost:4321/other' }, 50011],
    [{ client_secret: 'unwanted' }, 700025],
    [{ client_id: randomUUID() }, 700016],
    [{ scope: 'Mail.Everything' }, 70011],
    [{ scope: `Mail.Read ${imap}` }, 700022],
  ] as const) {
    expect(await aadsts(options, { ...(await authorize(box, options, reading)).form, ...change })).toBe(code);
  }
  const [first, second] = [await authorize(box, options, reading), await authorize(box, options, reading)];
  expect([await aadsts(options, first.form), await aadsts(options, first.form)]).toEqual([undefined, 54005]);
  later(601_000);
  expect(await aadsts(options, second.form)).toBe(70008);
});

test('a redirect ignores its loopback port, and nothing else', async () => {
  const box = await start();
  const app = box.microsoft.addClient({ public: true, redirectUris: ['http://localhost/cb'] });
  const to = (client, redirect_uri) => authorize(box, client, { ...reading, redirect_uri });
  expect((await to(app, 'http://localhost:9/cb')).back).toHaveProperty('code');
  for (const uri of ['http://localhost:9/CB', 'http://127.0.0.1:9/cb'])
    await expect(to(app, uri)).rejects.toThrow('AADSTS50011');
  for (const uri of ['http://[::1]:9/cb', 'http://localhost:9/cb?a=1']) {
    await expect(to(box.microsoft.options, uri)).rejects.toThrow('AADSTS50011');
  }
});

test('a refresh token needs offline_access, is new on each use and serves one resource at a time', async () => {
  const box = await start();
  const { options } = box.microsoft;
  expect(await signIn(box, options, { scope: 'Mail.Read' })).not.toHaveProperty('refresh_token');
  const { form } = await authorize(box, options, { scope: `${reading.scope} ${imap}` });
  const first = (await askToken(options, { ...form, scope: 'Mail.Read' })).data;
  const second = (await askToken(options, refreshing(first.refresh_token, { scope: imap }))).data;
  expect([first.scope, second.scope]).toEqual(['Mail.Read', imap]);
  expect(second.refresh_token).not.toBe(first.refresh_token);
  expect((await graphApi(box, first.access_token)('GET /me/messages')).status).toBe(200);
  expect((await graphApi(box, second.access_token)('GET /me/messages')).status).toBe(401);
  expect(await aadsts(options, refreshing(first.refresh_token, { scope: 'Mail.Send' }))).toBe(65001);

  later(3_600_000);
  expect((await graphApi(box, first.access_token)('GET /me/messages')).data.error.code).toBe(
    'InvalidAuthenticationToken',
  );
  expect(await aadsts(options, refreshing(first.refresh_token))).toBeUndefined();
  box.revokeTokens();
  expect(await aadsts(options, refreshing(second.refresh_token))).toBe(50173);
});

test('`common` publishes a template for its issuer, and each authority admits its own users', async () => {
  const box = await start();
  const { options, endpointsAt, addClient } = box.microsoft;
  const { issuer } = (await call('GET', `${options.endpoints.api}/common/v2.0/.well-known/openid-configuration`)).data;
  const personal = { account: 'ada@hotmail.test' };
  const { iss, tid } = decodeJwt((await signIn(box, options, { scope: 'openid' }, personal)).id_token);
  expect(tid).toBe('9188040d-6c67-4c5b-b112-36a304b66dad');
  expect([issuer === iss, issuer.replace('{tenantid}', tid) === iss]).toEqual([false, true]);
  const at = (authority) => ({ ...options, endpoints: endpointsAt(authority) });
  await expect(authorize(box, at('organizations'), reading, personal)).rejects.toThrow('AADSTS50020');
  await expect(authorize(box, at('nowhere.test'), reading)).rejects.toThrow('AADSTS90002');
  await expect(authorize(box, addClient({ singleTenant: true, authority: 'common' }), reading)).rejects.toThrow(
    'AADSTS50194',
  );
});

test('an app needs its secret, a tenant and /.default, has only its roles, and has no /me', async () => {
  const box = await start();
  const app = box.microsoft.addClient({ roles: ['Mail.Read'] });
  expect(await aadsts({ ...app, clientSecret: 'wrong' }, asApp)).toBe(7000215);
  expect(await aadsts({ ...app, clientSecret: undefined }, asApp)).toBe(7000218);
  expect(await aadsts({ ...app, endpoints: box.microsoft.endpointsAt('common') }, asApp)).toBe(50059);
  expect(await aadsts(app, { ...asApp, scope: 'Mail.Read' })).toBe(1002012);
  const api = graphApi(box, (await askToken(app, asApp)).data.access_token);
  expect((await api('GET /users/ada@outlook.test/messages')).status).toBe(200);
  expect((await api('POST /users/ada@outlook.test/sendMail', {})).status).toBe(403);
  expect((await api('GET /me/messages')).status).toBe(400);
});

test("an assertion needs its algorithm's thumbprint, the audience and a short life", async () => {
  const box = await start();
  const { cert, key } = await box.microsoft.createCertificate();
  const app = box.microsoft.addClient({ certificate: cert });
  const digest = (hash) => createHash(hash).update(new X509Certificate(cert).raw).digest('base64url');
  const now = Math.floor(Date.now() / 1000);
  async function offer(head, changes = {}) {
    const claims = {
      iss: app.clientId,
      sub: app.clientId,
      aud: app.endpoints.token,
      jti: randomUUID(),
      nbf: now,
      exp: now + 600,
    };
    const client_assertion = await new SignJWT({ ...claims, ...changes })
      .setProtectedHeader(head)
      .sign(createPrivateKey(key));
    return aadsts(app, {
      ...asApp,
      client_assertion,
      client_assertion_type: 'urn:ietf:params:oauth:client-assertion-type:jwt-bearer',
    });
  }
  const modern = { alg: 'PS256', 'x5t#S256': digest('sha256') };
  expect([await offer(modern), await offer({ alg: 'RS256', x5t: digest('sha1') })]).toEqual([undefined, undefined]);
  expect(await offer({ alg: 'PS256', x5t: digest('sha1') })).toBe(700027);
  for (const wrong of [{ aud: 'elsewhere' }, { jti: undefined }, { exp: now + 3600 }])
    expect(await offer(modern, wrong)).toBe(700027);
});

test.each([
  [{}, {}, undefined],
  [{}, { deny: true }, 'authorization_declined'],
  [{ securityDefaults: true }, {}, 'invalid_grant'],
])('the device flow with quirks %o and choice %o', async (microsoft, choice, error) => {
  const box = await start({ quirks: { microsoft } });
  const { options } = box.microsoft;
  const { device_code, verification_uri } = (
    await postForm(options.endpoints.device, { client_id: options.clientId, ...reading })
  ).data;
  const poll = async () =>
    (await askToken(options, { grant_type: 'urn:ietf:params:oauth:grant-type:device_code', device_code })).data;
  expect((await poll()).error).toBe('authorization_pending');
  await box.openBrowser(verification_uri, choice);
  const answer = await poll();
  expect([answer.error, 'access_token' in answer]).toEqual([error, !error]);
  expect((await poll()).error).toBe('bad_verification_code');
});
