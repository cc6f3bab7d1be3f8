import { readdirSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { inspect } from 'node:util';
import { OAuthUri, RestOAuth, readCredentials, sqliteStore } from 'posthorn';
import { google } from 'posthorn/google';
import { microsoft } from 'posthorn/microsoft';
import { sandbox } from 'posthorn/sandbox';
import { expect, onTestFinished, test } from 'vitest';
import { tempDir } from '../../support/process.js';
import { appCertificate, failure, fastClock, instance, scripted } from './fixtures.js';

const SECRET_FIELDS = /^(code|code_verifier|client_secret|(refresh_)?token|(client_)?assertion|device_code|password)$/;
const show = (value) => inspect(value, { depth: null, showHidden: true, maxStringLength: null });
const keyLine = (pem) => pem.split('\n')[2];

/** Whatever a service was sent in order to believe us. */
const secretsSentIn = (requests) =>
  requests.flatMap(({ body, headers: { authorization = '' } }) => [
    ...[...new URLSearchParams(body)].filter(([name]) => SECRET_FIELDS.test(name)).map(([, value]) => value),
    ...(/^(?:Bearer|Basic) (.+)/.exec(authorization)?.slice(1) ?? []),
    ...[...authorization.matchAll(/oauth_(?:token|verifier)="([^"]+)"/g)].map(([, value]) => value),
  ]);

function recorder() {
  const seen: string[] = [];
  const note = (value) => seen.push(show(value)) && value;
  const write = (...entry) => void note(entry);
  const logger = { debug: write, info: write, warn: write, error: write };
  return { seen, note, logger, clock: fastClock(() => new Promise((resolve) => setTimeout(resolve, 20))) };
}

function expectAbsent(secrets, text) {
  const spelt = (secret) => [secret, encodeURIComponent(secret), Buffer.from(secret).toString('base64url')];
  expect(secrets.filter((secret) => spelt(secret).some((spelling) => text.includes(spelling)))).toEqual([]);
}

test("no flow of accounts leaves a secret in logs, errors, inspection or the store's bytes", async () => {
  const box = await sandbox();
  onTestFinished(() => box.close());
  const { seen, note, logger, clock } = recorder();
  const dir = tempDir();
  const readStore = () => seen.push(...readdirSync(dir).map((file) => readFileSync(join(dir, file), 'latin1')));
  const plugins = note([google(box.google.options), microsoft(box.microsoft.options)]);
  const store = note(sqliteStore({ path: join(dir, 'store.db'), key: 'the-first-key' }));
  const horn = instance({ plugins, store, logger, clock, openBrowser: box.openBrowser });
  const { accounts } = horn;
  for (const event of ['login', 'refresh', 'login-required']) accounts.on(event, note);

  const redirect = async ({ url }) => String((await box.consent(url)).redirect);
  const redirectUri = 'https://app.test/cb';
  const { clientId, clientSecret } = box.google.addClient({ redirectUris: [redirectUri] });
  const web = { provider: 'google', clientId, clientSecret, redirectUri };
  await accounts.login('browser', { provider: 'google' });
  await accounts.login('paste', { provider: 'microsoft', paste: redirect });
  await accounts.login('embedded', { ...web, embedded: redirect });
  await accounts.login('device', { provider: 'microsoft', device: ({ url }) => box.consent(url) });
  const begun = await accounts.beginLogin('web', { ...web, binding: 'the-session-id' });
  readStore();
  const callback = await redirect(begun);
  note(await failure(accounts.finishLogin(callback)));
  await accounts.finishLogin(callback, { binding: 'the-session-id' });

  const keyFile = await box.google.addServiceAccount();
  const imported = note(readCredentials(JSON.stringify(keyFile)));
  await accounts.add('robot', { ...imported.options, address: box.google.address });
  const { cert, key } = await box.microsoft.createCertificate();
  const certificate = { certificate: cert, privateKey: key };
  const { endpoints, ...byCertificate } = box.microsoft.addClient({ certificate: cert });
  const appOnly = {
    provider: 'microsoft',
    appOnly: true,
    authority: box.microsoft.tenantId,
    address: box.microsoft.address,
  };
  await accounts.add('certificate', { ...appOnly, ...byCertificate, certificate });
  await accounts.add('secret', { ...appOnly, ...box.microsoft.appOptions, endpoints: undefined });

  const x = { provider: 'oauth', redirectUri: 'http://127.0.0.1/x' };
  const { endpoints: atX, ...confidential } = box.twitter.confidentialOptions;
  await accounts.login('x', { ...x, ...confidential, preset: OAuthUri.withEndpoints(OAuthUri.twitter, atX) });
  const legs = { api: atX.api, authorize: `${atX.api}/oauth/authorize`, token: `${atX.api}/oauth/access_token` };
  const { consumerKey, consumerSecret } = box.twitter.keys;
  const oauth1 = {
    preset: OAuthUri.withEndpoints(OAuthUri.twitterOAuth1, legs),
    clientId: consumerKey,
    clientSecret: consumerSecret,
  };
  await accounts.login('x1', { ...x, ...oauth1 });

  const all = note(await accounts.list());
  const use = ({ name, provider }) =>
    provider === 'oauth' ? accounts.request(name, { url: '/2/users/me' }) : horn.mail(name).profile();
  for (const account of all) note([await use(account), await accounts.diagnose(account.name)]);
  await accounts.rotateKey('the-second-key');
  readStore();
  await accounts.logout('x', { revoke: true });
  box.revokeTokens();
  for (const account of all) note(await use(account).catch((error) => [error, JSON.stringify(error)]));
  note(horn);
  await horn.close();
  readStore();

  const sent = [...new Set(secretsSentIn(box.requests))];
  const own = ['the-first-key', 'the-second-key', 'the-session-id', consumerSecret, confidential.clientSecret];
  expect([all.length, sent.length > 40]).toEqual([10, true]);
  expect(seen.join()).toMatch(/oauth step done.*needs a new sign-in.*SQLite format 3/s);
  expectAbsent([...sent, ...own, keyLine(key), keyLine(keyFile.private_key)], seen.join());
});

test('a service that echoes each request gets no secret of RestOAuth into a log or an error', async () => {
  const { seen, note, logger, clock } = recorder();
  const echo = ({ body, form, headers }) => [
    400,
    {
      error: 'invalid_request',
      error_description: `${body} ${Object.values(form)} ${headers.authorization}`.slice(0, 5000),
    },
  ];
  const granted = { access_token: 'the-access-token', refresh_token: 'the-refresh/token', expires_in: 3600 };
  const codes = { device_code: 'the-device-code', user_code: 'ABCD', verification_uri: 'https://example.test/' };
  let failing = false;
  const service = await scripted((seen) => (seen.url === '/device' ? codes : failing ? echo(seen) : granted));
  const certificate = await appCertificate('ec');
  const clientSecret = 'the client+secret';
  const apps = [
    { clientSecret },
    { clientSecret, preset: { ...service.preset, clientAuth: 'basic' } },
    { certificate },
  ];
  const flows = [
    (oauth) => oauth.login(),
    (oauth) => oauth.login({ device: () => {} }),
    (oauth) => oauth.password({ username: 'ada', password: 'the-pass"wörd' }),
    (oauth) => oauth.refresh(),
    (oauth) => oauth.clientCredentials(),
    (oauth) => oauth.jwtBearer({ issuer: 'robot', privateKey: certificate.privateKey }),
    (oauth) => oauth.revoke({ tokens: { refreshToken: granted.refresh_token } }),
  ];
  for (const app of apps) {
    const oauth = service.oauth({ ...app, logger, clock, hooks: { error: note, after: note }, onTokens: note });
    for (const flow of flows) {
      failing = false;
      note([await flow(oauth), oauth, oauth.tokens]);
      failing = true;
      const error = await failure(flow(oauth));
      note([error, JSON.stringify(error)]);
    }
    note((await oauth.beginLogin()).pending);
  }
  note(await failure((async () => new RestOAuth({ preset: 'github', clientId: '', clientSecret }))()));

  expect(seen.join()).toContain('client_secret=[redacted]');
  const own = [granted.access_token, clientSecret, keyLine(certificate.privateKey)];
  expectAbsent([...secretsSentIn(service.requests), ...own], seen.join());
});
