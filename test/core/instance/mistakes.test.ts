import { createPosthorn, memoryStore, RestOAuth } from 'posthorn';
import { google } from 'posthorn/google';
import { postgres } from 'posthorn/postgres';
import { sandbox } from 'posthorn/sandbox';
import { twitter } from 'posthorn/twitter';
import { afterAll, expect, test } from 'vitest';
import { failureOf } from '../mock-service.js';

const box = await sandbox();
const horn = createPosthorn({
  store: memoryStore(),
  openBrowser: box.openBrowser,
  plugins: [google(box.google.options), twitter(box.twitter.options)],
});
await horn.accounts.login('work', { provider: 'google' });
await horn.accounts.login('bot', { provider: 'twitter', scopes: ['tweet.read', 'users.read'] });
afterAll(async () => {
  await horn.close();
  await box.close();
});

test.each([
  [{ storage: memoryStore() }, /"storage"/],
  [{ store: memoryStore }, /store: must be a store/],
  [{ store: 'tokens.db' }, /store: must be a store/],
  [{ openBrowser: false }, /openBrowser: must be a function/],
  [{ retry: { retries: 1 } }, /retry: .*"retries"/],
  [{ retry: { attempts: Number.NaN } }, /retry.attempts: must be a number/],
])('createPosthorn refuses a wrong option, case %#', (options, message) => {
  expect(() => createPosthorn({ plugins: [], ...options })).toThrow(
    expect.objectContaining({ code: 'invalid-config', message: expect.stringMatching(message) }),
  );
});

test.each([
  ['a misspelt option', () => google({ clientID: 'id' }), /Known keys include .*clientId/],
  ['a misspelt setting', () => horn.accounts.add('new', { provider: 'google', acess: 'send' }), /include .*access/],
  ['a misnamed field', () => horn.mail('work').send({ to: 'ada@example.com', body: 'Hi' }), /include .*text, html/],
  ['a forgotten name', () => horn.accounts.login({ provider: 'google' }), /name comes first/],
  ['mail on an X account', () => horn.mail('bot').profile(), /operations of twitter are: .*post/],
  ['a post on a mail account', () => horn.twitter('work').post({ text: 'Hi' }), /an account of twitter/],
  ['too little access', () => horn.mail('work').mark('1', { read: true }), /access: 'manage'/],
  ['too few scopes', () => horn.twitter('bot').post({ text: 'Hi' }), /tweet.write among its scopes\.$/],
])('the hint for %s says what to write', async (_, mistake, hint) => {
  expect((await failureOf(Promise.resolve().then(mistake))).hint).toMatch(hint);
});

test('a connection string that is not set is refused', () => {
  expect(() => postgres({ connectionString: undefined })).toThrow(/connectionString: is required/);
});

test('RestOAuth takes null, as a database gives it, for no tokens', () => {
  expect(new RestOAuth({ preset: 'github', clientId: 'id', tokens: null }).tokens).toBeUndefined();
});
