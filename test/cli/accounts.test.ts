import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { pathToFileURL } from 'node:url';
import { sandbox } from 'posthorn/sandbox';
import { afterAll, expect, onTestFinished, test, vi } from 'vitest';
import { bundled } from '../support/process.js';
import { terminal } from './run.js';

const box = await sandbox();
afterAll(() => box.close());

// The command runs as a bundle, so a file that it loads cannot find the source tree by the package's name.
const providerUrl = (id) => pathToFileURL(bundled(`providers/${id}/index.ts`)).href;

/** With no --sandbox: a configuration names the mocks' endpoints, as it would a tenant's. */
function configured(env = {}) {
  const cli = terminal(undefined, env);
  writeFileSync(
    join(cli.home, 'posthorn.config.mjs'),
    `import { google } from '${providerUrl('google')}';
    import { microsoft } from '${providerUrl('microsoft')}';
    export default { plugins: [
      google(${JSON.stringify({ endpoints: box.google.options.endpoints })}),
      microsoft(${JSON.stringify(box.microsoft.options)}),
    ] };`,
  );
  return cli;
}

const { clientId, clientSecret } = box.google.options;
const shown = (output, pattern) => vi.waitFor(() => pattern.exec(output.stderr)[0], { timeout: 50_000, interval: 20 });

test('a sign-in by pasting survives a slip, and the app is remembered', async () => {
  const { start, run, json } = configured();
  const login = start(['login', 'work', '--provider', 'google', '--method', 'paste'], {
    env: { POSTHORN_CLIENT_ID: clientId, POSTHORN_CLIENT_SECRET: clientSecret },
  });
  const { redirect } = await box.consent(await shown(login.output, /http:\S+(?=\n)/));
  login.child.stdin.write('oops\n');
  await shown(login.output, /Paste.*Paste/s);
  login.child.stdin.write(`${redirect}\n`);
  expect(await login.ended).toMatchObject({ code: 0, stdout: 'Signed in "work" as user@gmail.test (google).\n' });

  box.expireTokens();
  await json(['send', 'work', '--to', 'ada@example.com', '--text', 'Hi']);
  expect((await run(['accounts'])).stdout).toMatch(/^work +google +user@gmail\.test +user +ready$/m);
  expect(await json(['logout', 'work', '--revoke'])).toEqual({ account: 'work', revoked: true });
  expect((await run(['token', 'work'])).code).toBe(3);
});

test('a sign-in with a box unticked warns of the scope', async () => {
  const { start } = configured({ POSTHORN_CLIENT_ID: clientId, POSTHORN_CLIENT_SECRET: clientSecret });
  const login = start(['login', 'work', '--provider', 'google', '--access', 'send', '--method', 'paste']);
  const { redirect } = await box.consent(await shown(login.output, /http:\S+(?=\n)/), { scopes: ['openid', 'email'] });
  login.child.stdin.write(`${redirect}\n`);
  const stderr = expect.stringMatching(/warning: the sign-in did not grant \S+gmail\.send/);
  expect(await login.ended).toMatchObject({ code: 0, stderr });
});

test('an ICS file saved as UTF-16 gives an account whose token other programs can use', async () => {
  const { home, run } = configured({ POSTHORN_CLIENT_ID: 'another-app', POSTHORN_CLIENT_SECRET: 'its-secret' });
  const { refreshToken } = box.google.issueTokens();
  const lines = ['[restemail]', `ClientId=${clientId}`, `ClientSecret=${clientSecret}`, `RefrToken=${refreshToken}`];
  writeFileSync(join(home, 'ics.ini'), Buffer.from(`\ufeff${lines.join('\r\n')}\r\nColour=red\r\n`, 'utf16le'));
  const imported = await run(['import', 'old', 'ics.ini', '--verbose']);
  expect(imported).toMatchObject({ code: 0, stderr: expect.stringContaining('Colour is not read') });

  const token = await run(['token', 'old', '--verbose']);
  const reply = await fetch(`${box.google.options.endpoints.api}/gmail/v1/users/me/profile`, {
    headers: { authorization: `Bearer ${token.stdout.trim()}` },
  });
  expect(await reply.json()).toMatchObject({ emailAddress: 'user@gmail.test' });
  for (const secret of [refreshToken, clientSecret, token.stdout.trim()]) {
    expect(imported.stdout + imported.stderr + token.stderr).not.toContain(secret);
  }
});

test("Google's service-account file acts as the address given, with no app's secret", async () => {
  const { home, json } = configured({ POSTHORN_CLIENT_ID: 'other-app', POSTHORN_CLIENT_SECRET: 'other-secret' });
  writeFileSync(join(home, 'key.json'), JSON.stringify(await box.google.addServiceAccount()));
  await json(['import', 'robot', 'key.json', '--address', 'boss@gmail.test']);
  expect(await json(['profile', 'robot'])).toMatchObject({ address: 'boss@gmail.test' });
  const asked = box.requests.findLast(({ url }) => url.endsWith('/token'));
  expect([...new URLSearchParams(String(asked?.body)).keys()].toSorted()).toEqual(['assertion', 'grant_type']);
});

test('doctor passes a sound account, and says what to do about a revoked one', async () => {
  const { run, json } = configured();
  const { refreshToken } = box.microsoft.issueTokens();
  await json(['login', 'work', '--provider', 'microsoft', '--refresh-token-file', '-'], { input: `${refreshToken}\n` });
  expect(await run(['doctor'])).toMatchObject({ code: 0, stdout: expect.stringMatching(/ok +token/) });
  box.revokeTokens();
  box.expireTokens();
  await run(['profile', 'work']);
  expect(await run(['doctor', 'work'])).toMatchObject({ code: 1, stdout: expect.stringMatching(/FAIL +token/) });
});

test.each([
  ['on first use', ['post', 'bot', 'Hello']],
  ['with OAuth 1.0a', ['login', 'bot', '--provider', 'twitter', '--oauth1']],
])("commands that sign in to the sandbox's X at once each listen on a free port: %s", async (_, args) => {
  const own = await sandbox();
  onTestFinished(() => own.close());
  await Promise.all([1, 2].map((run) => terminal(own).json(args.map((arg) => arg.replace('Hello', `Hello ${run}`)))));
  const sent = own.requests.map(({ url, headers }) => `${url} ${headers.authorization}`).join('\n');
  const ports = [...sent.matchAll(/127\.0\.0\.1%3A(\d+)%2Ftwitter/g)].map(([, port]) => port);
  expect(ports.length).toBeGreaterThanOrEqual(2);
  expect(ports).not.toContain('8080');
});

test('commands that each start a sandbox share their accounts and jobs, even when they overlap', async () => {
  const { start, json } = terminal();
  const first = start(['post', 'bot', '--sandbox', '--text-file', '-']);
  await shown(first.output, /Signed "bot" in/);
  // This signs the account in to another sandbox while the first command waits for its text.
  await json(['send', 'work', '--sandbox', '--to', 'ada@example.com', '--text', 'Hi', '--queue']);
  first.child.stdin.end('Hello');
  expect(await first.ended).toMatchObject({ code: 0, stdout: expect.stringContaining('Hello') });
  expect(await json(['outbox', 'run', '--sandbox'])).toMatchObject({ event: 'sent' });
});

test('a new key opens the store, and the old one no longer does', async () => {
  const { run, json } = terminal(undefined, { POSTHORN_KEY: 'old key' });
  const server = ['--smtp-host', '127.0.0.1', '--smtp-port', '1', '--smtp-security', 'none'];
  await json(['login', 'own', '--provider', 'mailserver', '--address', 'a@example.com', '--password', 'p', ...server]);
  await json(['store', 'rotate-key', '--key-file', '-'], { input: 'new key\n' });
  expect(await run(['accounts'])).toMatchObject({ code: 1, stderr: expect.stringContaining('[key-wrong]') });
  expect(await json(['accounts'], { env: { POSTHORN_KEY: 'new key' } })).toMatchObject([{ name: 'own' }]);
});

test('a configuration that is broken is named', async () => {
  const { home, run } = terminal();
  writeFileSync(join(home, 'posthorn.config.mjs'), 'export default 5');
  expect(await run(['accounts'])).toMatchObject({ code: 2, stderr: expect.stringContaining('posthorn.config.mjs') });
});

test('login stores an API key from a flag or a file, and does not show it', async () => {
  const { home, json } = terminal();
  const board = "{ id: 'board', apiVersion: 1, apiKey: { header: 'x-key' }, operations: {} }";
  writeFileSync(join(home, 'posthorn.config.mjs'), `export default { plugins: [${board}] };`);
  writeFileSync(join(home, 'key.txt'), 'board-secret\n');
  for (const flag of [
    ['--api-key', 'board-secret'],
    ['--api-key-file', join(home, 'key.txt')],
  ]) {
    const account = await json(['login', 'club', '--provider', 'board', ...flag]);
    expect(account).toMatchObject({ name: 'club', hasApiKey: true });
    expect(JSON.stringify(account)).not.toContain('board-secret');
  }
});
