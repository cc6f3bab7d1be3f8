import { OAuthUri, RestOAuth, readCredentials } from 'posthorn';
import { google as googlePlugin } from 'posthorn/google';
import { sandbox } from 'posthorn/sandbox';
import { afterAll, describe, expect, onTestFinished, test } from 'vitest';
import { failure, fastClock, instance } from './fixtures.js';

const box = await sandbox({ quirks: { twitter: { strictSignIn: true } } });
afterAll(() => box.close());

const at = (preset, { endpoints, ...app }, options = {}) =>
  new RestOAuth({
    preset: OAuthUri.withEndpoints(preset, endpoints),
    openBrowser: box.openBrowser,
    ...app,
    ...options,
  });
const statusOf = async (oauth, url, scopes = undefined) => (await oauth.request({ url, scopes })).status;
const enterCode = ({ url, userCode }) => box.consent(url, { userCode });

function withQuirk(quirks, name, value) {
  const before = quirks[name];
  quirks[name] = value;
  onTestFinished(() => void Object.assign(quirks, { [name]: before }));
}

describe('Google', () => {
  const google = (options = {}) => at(OAuthUri.google, box.google.options, options);
  const profile = '/gmail/v1/users/me/profile';

  test.each([false, true])('signs in, refreshes and revokes (issuer without scheme: %s)', async (bare) => {
    withQuirk(box.google.quirks, 'bareIssuer', bare);
    const oauth = google({ scopes: ['openid', 'email', 'https://mail.google.com/'] });
    const tokens = await oauth.login();
    expect(tokens.claims?.email).toBe(box.google.address);
    box.expireTokens();
    expect(await statusOf(oauth, profile)).toBe(200);
    expect(oauth.tokens?.refreshToken).toBe(tokens.refreshToken);
    expect([await oauth.revoke(), await oauth.revoke({ tokens })]).toEqual([true, true]);
    expect(await failure(google({ tokens }).refresh())).toMatchObject({ code: 'login-required' });
  });

  test('a web client gets a refresh token at every sign-in, and learns which scopes were granted', async () => {
    const redirectUri = 'https://app.test/cb';
    const scopes = ['send', 'readonly'].map((name) => `https://www.googleapis.com/auth/gmail.${name}`);
    const oauth = at(OAuthUri.google, box.google.addClient({ redirectUris: [redirectUri] }), { redirectUri, scopes });
    for (const ticked of [scopes, scopes.slice(1)]) {
      const { url, pending } = await oauth.beginLogin();
      const { redirect } = await box.consent(url, { scopes: ticked });
      const tokens = await oauth.finishLogin(redirect.searchParams, pending);
      expect([typeof tokens.refreshToken, tokens.scopes]).toEqual(['string', ticked]);
    }
  });

  test("an account keeps its refresh token if the same user's next sign-in gives none", async () => {
    const redirectUri = 'https://app.test/cb';
    const plugin = googlePlugin({ ...box.google.addClient({ redirectUris: [redirectUri] }), redirectUri });
    const { accounts } = instance({ plugins: [plugin] });
    async function signIn(account, params, address = undefined) {
      const { url } = await accounts.beginLogin('me', { provider: 'google', params, address });
      await accounts.finishLogin((await box.consent(url, { account })).redirect);
      box.expireTokens();
      return accounts.request('me', { url: profile });
    }
    await signIn('ada@gmail.test');
    expect((await signIn('ada@gmail.test', { prompt: 'select_account' })).json().emailAddress).toBe('ada@gmail.test');
    const bob = signIn('bob@gmail.test', { accessType: 'online' }, 'bob@gmail.test');
    expect(await failure(bob)).toMatchObject({ code: 'login-required' });
  });

  test("the device flow reads Google's field names, and says what to do for Gmail", async () => {
    const { claims } = await google({ scopes: ['openid', 'email'] }).login({ device: enterCode });
    expect(claims?.email).toBe(box.google.address);
    const error = await failure(google().login({ device: enterCode }));
    expect(error).toMatchObject({ code: 'invalid-scope', hint: expect.stringContaining('paste') });
  });

  test('a service account acts as a user, and signs again when its token ends', async () => {
    const file = await box.google.addServiceAccount({ delegatedScopes: ['https://mail.google.com/'] });
    const { email: issuer, privateKey, keyId } = readCredentials(JSON.stringify(file)).options.serviceAccount;
    const oauth = google({ clientId: issuer, clientSecret: undefined });
    const grant = { issuer, privateKey, keyId, subject: 'ada@gmail.test' };
    await oauth.jwtBearer(grant);
    box.expireTokens();
    expect((await oauth.request({ url: profile })).json()).toMatchObject({ emailAddress: 'ada@gmail.test' });
    const scopes = ['https://www.googleapis.com/auth/gmail.send'];
    const undelegated = await failure(oauth.jwtBearer({ ...grant, scopes }));
    expect(undelegated).toMatchObject({ code: 'invalid-scope', hint: expect.stringContaining('Admin console') });
    const late = await failure(google({ clock: { now: () => Date.now() - 3_600_000 } }).jwtBearer(grant));
    expect(late).toMatchObject({ code: 'invalid-grant', hint: expect.stringContaining('clock') });
    expect(await failure(oauth.jwtBearer({ ...grant, privateKey: 'no' }))).toMatchObject({ code: 'invalid-config' });
  });

  test('a desktop client with no secret is told that it needs one', async () => {
    const error = await failure(google({ clientSecret: undefined }).login());
    expect(error).toMatchObject({ code: 'invalid-client', hint: expect.stringContaining('desktop apps too') });
  });

  test.each([
    ['invalid_grant', 'login-required', 'Testing'],
    ['invalid_rapt', 'login-required', 'session policy'],
    ['rapt_required', 'login-required', 'session policy'],
    ['admin_policy_enforced', 'policy-blocked', 'API controls'],
    ['org_internal', 'policy-blocked', 'External'],
    ['deleted_client', 'invalid-client', 'deleted'],
    ['redirect_uri_mismatch', 'redirect-mismatch', 'letter for letter'],
    ['constructor', 'oauth-refused', 'documentation'],
  ])('%s is %s', async (name, code, hint) => {
    box.fail({ fault: 'error', service: 'google', match: 'token', code: name });
    const error = await failure(google().refresh({ refreshToken: 'any' }));
    expect(error).toMatchObject({ code, hint: expect.stringContaining(hint), retryable: false });
  });
});

describe('Microsoft', () => {
  const microsoft = (options = {}, app = box.microsoft.options) => at(OAuthUri.microsoft, app, options);
  const graph = ['openid', 'email', 'offline_access', 'User.Read', 'https://graph.microsoft.com/Mail.Read'];
  const smtp = ['https://outlook.office.com/SMTP.Send'];
  const messages = '/v1.0/me/messages';

  test.each(['common', 'organizations', 'consumers', 'outlook.test', box.microsoft.tenantId])(
    'signs in at %s, by its endpoints and by discovery',
    async (authority) => {
      const endpoints = box.microsoft.endpointsAt(authority);
      const email = authority === 'consumers' ? 'user@hotmail.test' : box.microsoft.address;
      expect((await microsoft({}, { ...box.microsoft.options, endpoints }).login()).claims).toMatchObject({ email });
      const preset = await OAuthUri.discover(`${endpoints.api}/${authority}/v2.0`);
      expect((await microsoft({ preset }).login()).claims).toMatchObject({ email });
    },
  );

  test('one consent and one refresh token give a token for each resource', async () => {
    const oauth = microsoft({ scopes: [...graph, ...smtp] });
    await oauth.login();
    const forSmtp = await oauth.accessToken({ scopes: smtp });
    expect([await oauth.accessToken({ scopes: smtp }), await statusOf(oauth, messages)]).toEqual([forSmtp, 200]);
    expect(await statusOf(oauth, messages, smtp)).toBe(401);
    const imap = oauth.accessToken({ scopes: ['https://outlook.office.com/IMAP.AccessAsUser.All'] });
    expect(await failure(imap)).toMatchObject({ code: 'login-required', details: { aadsts: 65001 } });

    const asked: unknown[] = [];
    const hooks = { beforeToken: ({ params }) => void asked.push(params.get('scope')) };
    await microsoft({ tokens: oauth.tokens, hooks }).refresh();
    expect(asked).toEqual([expect.stringMatching(/^(?!.*SMTP).*Mail\.Read.*offline_access/)]);
  });

  test('an account gives a token for another resource than its own', async () => {
    const { endpoints, clientId } = box.microsoft.options;
    const preset = OAuthUri.withEndpoints(OAuthUri.microsoft, endpoints);
    const { accounts } = instance({ openBrowser: box.openBrowser });
    await accounts.login('me', { provider: 'oauth', preset, clientId, scopes: [...graph, ...smtp] });
    const forSmtp = await accounts.token('me', { scopes: smtp });
    expect(await accounts.token('me', { scopes: smtp })).toBe(forSmtp);
    expect(await accounts.token('me')).not.toBe(forSmtp);
    box.expireTokens();
    expect((await accounts.request('me', { url: messages })).status).toBe(200);
  });

  test('the device flow signs in, unless security defaults or the user refuse', async () => {
    const oauth = microsoft({ clock: fastClock(() => new Promise((resolve) => setTimeout(resolve, 20))) });
    expect((await oauth.login({ device: enterCode })).claims?.email).toBe(box.microsoft.address);
    const device = ({ url, userCode }) => box.consent(url, { userCode, deny: true });
    expect(await failure(oauth.login({ device }))).toMatchObject({ code: 'login-denied' });
    withQuirk(box.microsoft.quirks, 'securityDefaults', true);
    expect(await failure(oauth.login({ device: enterCode }))).toMatchObject({ code: 'policy-blocked' });
  });

  test('an app acts as itself by secret and by certificate', async () => {
    const [{ cert, key }, other] = await Promise.all([1, 2].map(() => box.microsoft.createCertificate()));
    const scopes = ['https://graph.microsoft.com/.default'];
    const registered = box.microsoft.addClient({ certificate: cert });
    const holding = (certificate, privateKey) =>
      microsoft({ scopes, certificate: { certificate, privateKey } }, registered);
    for (const oauth of [microsoft({ scopes }, box.microsoft.appOptions), holding(cert, key)]) {
      await oauth.clientCredentials();
      box.expireTokens();
      expect(await statusOf(oauth, `/v1.0/users/${box.microsoft.address}/messages`)).toBe(200);
    }
    expect(await failure(holding(other.cert, other.key).clientCredentials())).toMatchObject({
      details: { aadsts: 700027 },
    });
    expect(await failure(holding(cert, other.key).clientCredentials())).toMatchObject({ code: 'invalid-config' });
  });

  const numbers = {
    'login-required': [70000, 70008, 700082, 700084, 70043, 50173, 50076, 50079, 65001],
    'invalid-grant': [54005, 501481],
    'policy-blocked': [53003, 530035, 50057, 50105],
    'invalid-client': [7000215, 7000222, 7000218, 700025, 700027, 700016],
    'invalid-authority': [90002, 50194, 50020],
    'redirect-mismatch': [50011],
    'invalid-scope': [70011, 700022, 28000],
  };
  test.each(Object.entries(numbers))('%s stands for AADSTS %j', async (code, list) => {
    for (const aadsts of list) {
      box.fail({ fault: 'error', service: 'microsoft', match: 'token', code: aadsts });
      const error = await failure(microsoft().refresh({ refreshToken: 'any' }));
      expect(error).toMatchObject({ code, details: { aadsts }, hint: expect.stringMatching(/\w\.$|"\.$|\)\.$/) });
      expect(error.message).toMatch(new RegExp(`^[^\r\n]*AADSTS${aadsts}[^\r\n]*Trace ID[^\r\n]*$`));
    }
  });

  test('a number in a redirect is read too', async () => {
    const error = await failure(microsoft({ scopes: ['Mail.Sned'] }).login());
    expect(error).toMatchObject({ code: 'invalid-scope', details: { aadsts: 70011 } });
  });
});

test.each(['options', 'confidentialOptions'])('X signs in, rotates and revokes with its %s', async (kind) => {
  const twitter = (options) => at(OAuthUri.twitter, box.twitter[kind], options);
  const oauth = twitter({ redirectUri: 'http://127.0.0.1/twitter/' });
  const first = await oauth.login();
  box.expireTokens();
  expect(await statusOf(oauth, '/2/users/me')).toBe(200);
  const { tokens } = oauth;
  expect(await failure(twitter({ tokens: first }).refresh())).toMatchObject({ code: 'login-required' });
  expect(await oauth.revoke()).toBe(true);
  expect(await failure(twitter({ tokens }).refresh())).toMatchObject({ code: 'login-required' });
});
