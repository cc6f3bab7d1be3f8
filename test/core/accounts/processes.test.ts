import { join } from 'node:path';
import { RestOAuth, sqliteStore } from 'posthorn';
import { afterAll, expect, test, vi } from 'vitest';
import { playBrowser, startOidc } from '../../support/oidc.js';
import { root, startScript, tempDir } from '../../support/process.js';
import { instance } from '../oauth/fixtures.js';

const oidc = await startOidc();
afterAll(() => oidc.close());
const { preset } = oidc;

async function storeWithExpiredToken() {
  const path = join(tempDir(), 'store.db');
  const horn = instance({ store: sqliteStore({ path }) });
  const { accessToken, refreshToken } = await new RestOAuth({ preset, clientId: 'app' }).login({
    openBrowser: playBrowser,
  });
  const tokens = { accessToken, refreshToken, expiresAt: new Date(0) };
  await horn.accounts.add('me', { provider: 'oauth', preset, clientId: 'app', tokens });
  return { path, horn, before: oidc.grants.length };
}

const caller = (...args) => startScript(join(root, 'test/core/accounts/caller.ts'), args);
const says = ({ output }, text) => vi.waitFor(() => expect(output.stdout + output.stderr).toContain(text), 100_000);

test('four processes that make 50 calls each with an expired single-use token cause one refresh', async () => {
  const { path, horn, before } = await storeWithExpiredToken();
  const callers = [1, 2, 3, 4].map(() => caller(path));
  await Promise.all(callers.map((one) => says(one, 'ready')));
  for (const { child } of callers) child.stdin.end();
  const results = await Promise.all(callers.map(({ ended }) => ended));
  expect(results).toMatchObject(Array(4).fill({ code: 0, stdout: 'ready\n50 answered\n' }));
  expect(oidc.grants.slice(before)).toEqual(['refresh_token']);
  expect(await horn.accounts.diagnose('me')).toContainEqual(expect.objectContaining({ check: 'token', status: 'ok' }));
}, 120_000);

test('a process that is killed while it holds the lock does not block the others', async () => {
  const { path, horn, before } = await storeWithExpiredToken();
  const holder = caller(path, 'stuck');
  holder.child.stdin.end();
  await says(holder, 'holding the lock');
  const waiting = horn.accounts.token('me');
  holder.child.kill('SIGKILL');
  await holder.ended;
  expect(oidc.grants.slice(before)).toEqual([]);
  expect(await oidc.introspect(await waiting)).toMatchObject({ active: true });
  expect(oidc.grants.slice(before)).toEqual(['refresh_token']);
}, 120_000);
