import { chmodSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { RestOAuth } from 'posthorn';
import { google } from 'posthorn/google';
import { sandbox } from 'posthorn/sandbox';
import { afterAll, expect, test } from 'vitest';
import { failure, instance, redirectFor } from '../core/oauth/fixtures.js';
import { chromiumPages } from '../support/chromium.js';
import { startOidc } from '../support/oidc.js';
import { root, runScript, tempDir } from '../support/process.js';

const newPage = chromiumPages();
const [oidc, box] = await Promise.all([startOidc(), sandbox()]);
afterAll(() => Promise.all([oidc.close(), box.close()]));

const app = (options = {}) => new RestOAuth({ preset: oidc.preset, clientId: 'app', ...options });
const heading = (page, name) => page.getByRole('heading', { name }).waitFor();

// Set SCREENSHOTS to a folder to look at the pages.
const shoot = (page, name) =>
  process.env.SCREENSHOTS && page.screenshot({ path: join(process.env.SCREENSHOTS, `${name}.png`) });

test.each([
  ['http://127.0.0.1/cb', 'query'],
  ['http://localhost/cb', 'form_post'],
])('a person signs in at oidc-provider through %s by %s', async (redirectUri, responseMode) => {
  const page = await newPage({ viewport: { width: 900, height: 560 } });
  async function openBrowser(url) {
    await page.goto(url);
    await page.getByPlaceholder('Enter any login').fill('ada@example.com');
    await page.getByPlaceholder('and password').fill('any');
    await page.getByRole('button', { name: 'Sign-in' }).click();
    await page.getByRole('button', { name: 'Continue' }).click();
  }
  const tokens = await app({ redirectUri }).login({ openBrowser, params: { responseMode } });
  expect(await oidc.introspect(tokens.accessToken)).toMatchObject({ active: true, sub: 'ada@example.com' });
  await heading(page, 'Signed in to oidc-provider');
  await shoot(page, 'signed-in');
});

test("a person denies, then allows, an account at the sandbox's Google", async () => {
  const page = await newPage({ viewport: { width: 900, height: 560 }, colorScheme: 'dark' });
  const { accounts } = instance({ plugins: [google(box.google.options)] });
  const clicking = (name) => ({
    provider: 'google',
    openBrowser: (url) => page.goto(url).then(() => page.getByRole('button', { name }).click()),
  });
  expect(await failure(accounts.login('work', clicking('Deny')))).toMatchObject({ code: 'login-denied' });
  await heading(page, 'Not signed in to Google');
  await shoot(page, 'denied');
  expect(await accounts.login('work', clicking('Allow'))).toMatchObject({ address: box.google.address });
  await heading(page, 'Signed in to Google');
});

test('markup in a redirect is shown as text, on a narrow screen too', async () => {
  const page = await newPage({ viewport: { width: 360, height: 640 } });
  const markup = `</samp><script>document.title='ran'</script><img src=x onerror="document.title='ran'">&amp;${'W'.repeat(80)}`;
  async function openBrowser(url) {
    await page.goto(redirectFor(url, { code: markup, state: markup }));
    await heading(page, 'This link is not for the current sign-in');
    await shoot(page, 'stray');
    await page.goto(redirectFor(url, { error: '<b>no</b>', error_description: markup }));
  }
  expect(await failure(app().login({ openBrowser }))).toMatchObject({ code: 'oauth-refused' });
  await heading(page, 'Not signed in to oidc-provider');
  expect(await page.locator('samp').textContent()).toBe(`oidc-provider answered <b>no</b>: ${markup}`);
  expect([await page.locator('script, img, b').count(), await page.title()]).toEqual([
    0,
    'Not signed in to oidc-provider',
  ]);
  expect(await page.evaluate('document.documentElement.scrollWidth')).toBe(360);
  await shoot(page, 'markup');
});

test.each([
  [
    'signs in and the program ends',
    `#!${process.execPath} --import=tsx\nimport('${root}test/support/oidc.ts').then((oidc) => oidc.playBrowser(process.argv[2]))`,
    'ada@example.com',
  ],
  ['cannot start, and that is named', '#!/bin/sh\nexit 1', 'browser-failed'],
])('the system browser %s', async (_, program, outcome) => {
  const browser = join(tempDir(), 'browser');
  writeFileSync(browser, program);
  chmodSync(browser, 0o755);
  // With no desktop, xdg-open runs $BROWSER and nothing else.
  const env = { BROWSER: browser, DISPLAY: '', WAYLAND_DISPLAY: '', XDG_CURRENT_DESKTOP: 'X-Generic' };
  const result = await runScript(join(root, 'test/core/oauth/system-browser.ts'), [JSON.stringify(oidc.preset)], {
    env,
  });
  expect(result).toMatchObject({ code: 0, stdout: `${outcome}\n` });
});
