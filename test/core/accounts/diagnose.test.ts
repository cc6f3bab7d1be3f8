import { createServer } from 'node:http';
import { join } from 'node:path';
import { defineProvider, mailOperations, sqliteStore } from 'posthorn';
import { google } from 'posthorn/google';
import { mailserver } from 'posthorn/mailserver';
import { microsoft } from 'posthorn/microsoft';
import { sandbox } from 'posthorn/sandbox';
import { afterAll, expect, test } from 'vitest';
import { tempDir } from '../../support/process.js';
import { fastClock, instance, listening, scripted } from '../oauth/fixtures.js';

const box = await sandbox();
afterAll(() => box.close());

const withVendors = (options = {}) =>
  instance({
    plugins: [google(box.google.options), microsoft(box.microsoft.options)],
    openBrowser: box.openBrowser,
    ...options,
  });
const findings = async ({ accounts }) =>
  Object.fromEntries((await accounts.diagnose('me')).map(({ check, ...finding }) => [check, finding]));
const finding = (status, text, hint) => ({
  status,
  message: expect.stringContaining(text),
  hint: expect.stringContaining(hint),
});

async function added(options = {}, hornOptions = {}) {
  const horn = withVendors(hornOptions);
  await horn.accounts.add('me', { provider: 'google', tokens: box.google.issueTokens(), ...options });
  return horn;
}

test.each(['google', 'microsoft'])('a healthy %s account passes every check', async (provider) => {
  const horn = withVendors();
  await horn.accounts.login('me', { provider, access: 'full' });
  expect((await horn.accounts.diagnose('me')).map(({ check, status }) => `${check} ${status}`)).toEqual(
    ['store', 'redirect', 'reachability', 'clock', 'token', 'scopes'].map((check) => `${check} ok`),
  );
});

test('a missing account and a wrong key end the report', async () => {
  const path = join(tempDir(), 'store.db');
  const at = (key) => withVendors({ store: sqliteStore({ path, key }) });
  expect(await findings(at('right'))).toEqual({ store: finding('error', 'no account', 'posthorn login') });
  expect(await findings(at('wrong'))).toEqual({ store: finding('error', 'not the key', 'Use the key') });
});

test("a busy redirect port is a warning, and so is a web app's address, which cannot be tried", async () => {
  const port = await listening(createServer());
  const busy = await findings(await added({ redirectUri: `http://127.0.0.1:${port}/` }));
  expect(busy.redirect).toEqual(finding('warning', `Port ${port}`, 'Stop the program'));
  const { redirect } = await findings(await added({ redirectUri: 'https://app.test/cb' }));
  expect(redirect).toEqual(finding('warning', 'not tried', 'sign-in'));
});

test.each([
  [120_000, 'warning', 'ahead of'],
  [-3_600_000, 'error', 'behind'],
])('a clock that is off by %i ms is named', async (aheadMs, status, text) => {
  const clock = Object.assign(fastClock(), { aheadMs });
  expect((await findings(await added({}, { clock }))).clock).toEqual(finding(status, text, 'NTP'));
});

test('an expired client secret shows while the access token is still good', async () => {
  const horn = withVendors();
  await horn.accounts.login('me', { provider: 'microsoft' });
  box.fail({ fault: 'error', match: 'token', code: 7000222 });
  expect((await findings(horn)).token).toEqual(finding('error', 'AADSTS7000222', 'Make a new one'));
});

test('an API that is not enabled shows although the sign-in worked', async () => {
  const horn = withVendors();
  await horn.accounts.login('me', { provider: 'google' });
  box.fail({ fault: 'error', match: /profile/, code: 'accessNotConfigured', status: 403 });
  expect((await findings(horn)).token).toEqual(finding('error', 'accessNotConfigured', 'Gmail API'));
});

test("a mail server's refusal of a password shows", async () => {
  const { address, smtp } = box.mailserver;
  const horn = instance({ plugins: [mailserver()] });
  for (const [password, status] of [
    [box.mailserver.password, 'ok'],
    ['wrong', 'error'],
  ]) {
    await horn.accounts.add('me', { provider: 'mailserver', address, password, smtp });
    expect((await findings(horn)).token.status).toBe(status);
  }
});

test('a revoked grant says how to sign in again', async () => {
  const horn = await added();
  box.revokeTokens();
  expect((await findings(horn)).token).toEqual(finding('error', 'needs a new sign-in', 'posthorn login me'));
});

test('a token that cannot be renewed is a warning', async () => {
  const horn = await added({ tokens: { ...box.google.issueTokens(), refreshToken: undefined } });
  expect((await findings(horn)).token).toEqual(finding('warning', 'cannot be renewed', 'offline_access'));
});

test('scopes that are lacking are listed, with a warning if the user withheld them', async () => {
  const horn = withVendors();
  await horn.accounts.login('me', { provider: 'google', access: 'send' });
  expect((await findings(horn)).scopes).toEqual(finding('ok', 'list', 'gmail.readonly'));
  const openBrowser = (url) =>
    box.openBrowser(url, { scopes: ['openid', 'https://www.googleapis.com/auth/gmail.readonly'] });
  await horn.accounts.login('me', { access: ['send', 'read'], openBrowser });
  expect((await findings(horn)).scopes).toEqual(finding('warning', 'allow: send', 'gmail.send'));
});

test('a service that cannot be reached is named', async () => {
  const { preset, origin } = await scripted((_, response) => void response.destroy());
  const horn = instance();
  await horn.accounts.add('me', { provider: 'oauth', preset, clientId: 'app', tokens: { refreshToken: 'r' } });
  const failed = finding('error', new URL(origin).host, 'HTTPS_PROXY');
  expect(await findings(horn)).toMatchObject({ reachability: failed, token: failed });
});

const sendOnly = mailOperations({ send: async () => ({ accepted: [], rejected: [] }) });

test('a key that no request could try is a warning', async () => {
  const horn = instance({ plugins: [defineProvider({ id: 'keyed', apiVersion: 1, operations: sendOnly })] });
  await horn.accounts.add('me', { provider: 'keyed', address: 'me@example.test', tokens: { accessToken: 'wrong' } });
  expect((await findings(horn)).token).toEqual(finding('warning', 'not tried', 'first real call'));
});

test('so are a new token that no request could try, and scopes that are not known', async () => {
  const { preset } = await scripted({ access_token: 'new' });
  const oauth = () => ({ preset, clientId: 'app' });
  const horn = instance({ plugins: [defineProvider({ id: 'sender', apiVersion: 1, operations: sendOnly, oauth })] });
  await horn.accounts.add('me', { provider: 'sender', address: 'me@example.test', tokens: { refreshToken: 'r' } });
  expect((await findings(horn)).token).toEqual(finding('warning', 'not tried', 'first real call'));
  const pasted = await added({ tokens: { accessToken: box.google.issueTokens().accessToken } });
  expect(await findings(pasted)).toMatchObject({
    token: { status: 'ok' },
    scopes: finding('warning', 'not checked', 'each call'),
  });
});

test('an SMTP server that is down shows although IMAP works', async () => {
  const { address, password, smtp, imap } = box.mailserver;
  const port = await listening(createServer().on('connection', (socket) => socket.destroy()));
  const horn = instance({ plugins: [mailserver()] });
  await horn.accounts.add('me', { provider: 'mailserver', address, password, imap, smtp: { ...smtp, port } });
  expect((await findings(horn)).token).toMatchObject({ status: 'error', message: expect.stringContaining('SMTP') });
});

test('a sign-in names the scopes that the user withheld', async () => {
  const horn = withVendors();
  const options = { provider: 'google', access: ['send', 'read'] };
  expect((await horn.accounts.login('me', options)).withheldScopes).toBeUndefined();
  const scopes = ['openid', 'https://www.googleapis.com/auth/gmail.readonly'];
  const account = await horn.accounts.login('me', { openBrowser: (url) => box.openBrowser(url, { scopes }) });
  expect(account.withheldScopes).toEqual(['https://www.googleapis.com/auth/gmail.send']);
});
