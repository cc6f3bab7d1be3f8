import { definePlugin, defineProvider, memoryStore } from 'posthorn';
import { google } from 'posthorn/google';
import { mailserver } from 'posthorn/mailserver';
import { microsoft } from 'posthorn/microsoft';
import { sandbox } from 'posthorn/sandbox';
import { twitter } from 'posthorn/twitter';
import { describe, expect, onTestFinished, test } from 'vitest';
import { failure, fastClock, instance, redirectFor, scripted } from '../oauth/fixtures.js';
import { asRelease1 } from './release-1.js';

const identities = definePlugin({ id: 'mailboxes', apiVersion: 1, setup: (host) => host.mailboxes });
const keyed = defineProvider({ id: 'keyed', apiVersion: 1, operations: {} });

async function start() {
  const box = await sandbox();
  onTestFinished(() => box.close());
  const [store, clock] = [memoryStore(), fastClock()];
  const providers = [google(box.google.options), microsoft(box.microsoft.options), twitter(box.twitter.options)];
  const horn = instance({ plugins: [...providers, mailserver(), keyed, identities], store, clock });
  const { accounts, mailboxes } = horn;
  const asked: URLSearchParams[] = [];
  /** Signs in as the user whom the person picks, whatever was suggested. */
  const login = (account, options = {}) =>
    accounts.login('a', {
      redirectUri: 'http://127.0.0.1/',
      openBrowser(url) {
        asked.push(new URL(url).searchParams);
        return box.openBrowser(url, { account });
      },
      ...options,
    });
  const add = (options) => accounts.add('a', options);
  const addX = (user, options = {}) =>
    add({ provider: 'twitter', tokens: box.twitter.issueTokens({ address: user }), ...options });
  const idOf = () => mailboxes.idOf('a');
  const matches = (id) => mailboxes.matches('a', id);
  return { box, horn, store, clock, accounts, asked, login, add, addX, idOf, matches };
}

const smtp = { host: 'mail.example.test', port: 587, security: 'starttls' };
const ada = { provider: 'mailserver', address: 'ada@example.test', password: 'one', smtp };
const zoe = { ...ada, address: 'zoe@example.test' };
const nameless = { provider: 'mailserver', preset: 'yahoo', clientId: 'app', smtp };
const appOnly = { provider: 'twitter', appOnly: true, clientSecret: 'secret' };
const tokens = (refreshToken) => ({ tokens: { refreshToken } });
const gmail = (address, refreshToken) => ({ provider: 'google', address, ...tokens(refreshToken) });
const outlook = (mailbox, address = 'ada@outlook.test') => ({
  provider: 'microsoft',
  address,
  mailbox,
  ...tokens('r'),
});

describe.each([false, true])('added credentials, with a logout in between: %s', (logout) => {
  test.each([
    ['a changed password', true, ada, { ...ada, password: 'two' }],
    ['a mended host and port', true, ada, { ...ada, smtp: { ...smtp, host: 'smtp.example.test', port: 25 } }],
    ['a mended user', true, { ...ada, user: 'aad' }, { ...ada, user: 'ada' }],
    ['another letter case', true, ada, { ...ada, address: 'Ada@Example.TEST' }],
    ['new tokens', true, gmail('ada@gmail.test', 'r1'), gmail('ada@gmail.test', 'r2')],
    [
      'the same user',
      true,
      { ...nameless, user: 'ada', ...tokens('r1') },
      { ...nameless, user: 'ada', ...tokens('r2') },
    ],
    ["a user's address", true, { ...nameless, user: 'ada', ...tokens('r1') }, { ...ada, user: 'ada' }],
    ['another delegate', true, outlook('sales@outlook.test'), outlook('Sales@outlook.test', 'zoe@outlook.test')],
    [
      'the same key',
      true,
      { provider: 'keyed', password: 'k' },
      { provider: 'keyed', password: 'k', address: 'a@b.test' },
    ],
    ['another address', false, ada, zoe],
    ['another address on the same tokens', false, gmail('ada@gmail.test', 'r'), gmail('zoe@gmail.test', 'r')],
    ['another user', false, { ...nameless, user: 'ada', ...tokens('r') }, { ...nameless, user: 'zoe', ...tokens('r') }],
    ['another shared mailbox', false, outlook('sales@outlook.test'), outlook('legal@outlook.test')],
    ["a delegate's own mailbox", false, outlook('sales@outlook.test'), outlook(undefined)],
    ["an app's new key", !logout, { ...appOnly, clientId: 'k1' }, { ...appOnly, clientId: 'k2' }],
    ['a rotated key', !logout, { provider: 'keyed', password: 'k1' }, { provider: 'keyed', password: 'k2' }],
  ])('%s keeps the id: %s', async (_, same, first, second) => {
    const { accounts, add, idOf, matches } = await start();
    await add(first);
    const id = await idOf();
    if (logout) await accounts.logout('a');
    await add(second);
    expect([await matches(id), (await idOf()) === id]).toEqual([same, same]);
    await add(first);
    expect(await matches(id)).toBe(true);
  });
});

test("tokens do not get another mailbox's id by being given its address", async () => {
  const { add, idOf, matches } = await start();
  await add(gmail('zoe@gmail.test', 'of-zoe'));
  const id = await idOf();
  await add(gmail('ada@gmail.test', 'of-ada'));
  await add(gmail('zoe@gmail.test', 'of-ada'));
  expect(await matches(id)).toBe(false);
});

test('an id has a format, matches no missing account, and stops a call to another mailbox', async () => {
  const { horn, accounts, add, idOf, matches } = await start();
  await add(ada);
  const mailbox = await idOf();
  expect(mailbox).toMatch(/^m1\./);
  await accounts.logout('a');
  expect(await matches(mailbox)).toBe(false);
  await add(zoe);
  const sending = horn.operations.call('a', 'send', { to: 'bob@example.test', text: 'Hi' }, { mailbox });
  expect(await failure(sending)).toMatchObject({ code: 'wrong-mailbox', delivery: 'not-sent' });
});

test("a call whose account is replaced during its refresh does not get the other mailbox's token", async () => {
  const { accounts } = instance();
  const service = await scripted(async () => {
    await accounts.add('a', { ...app, address: 'zoe@example.test', tokens: { accessToken: 'of-zoe' } });
    return { access_token: 'of-ada' };
  });
  const app = { provider: 'oauth', preset: service.preset, clientId: 'app' };
  await accounts.add('a', { ...app, address: 'ada@example.test', ...tokens('r') });
  expect(await failure(accounts.token('a'))).toMatchObject({ code: 'wrong-mailbox' });
});

describe('tokens that name nobody', () => {
  test('are asked about once, and keep their id through new tokens, a sign-in and a rename', async () => {
    const { box, login, addX, idOf, matches } = await start();
    await addX('ada');
    const [id] = await Promise.all([idOf(), idOf()]);
    await idOf();
    expect(box.requests.filter(({ labels }) => labels.includes('me'))).toHaveLength(1);
    box.twitter.rename('ada', 'lovelace');
    await addX('lovelace');
    expect(await matches(id)).toBe(true);
    await login('lovelace');
    expect(await matches(id)).toBe(true);
    await addX('ada', { address: 'ada' });
    expect(await matches(id)).toBe(false);
  });

  test('need no request if they are OAuth 1.0a tokens, which hold the user id', async () => {
    const { box, add, addX, idOf, matches } = await start();
    const addKeys = (user) => {
      const { consumerKey, consumerSecret, accessToken, accessSecret: tokenSecret } = box.twitter.issueKeys(user);
      const app = { clientId: consumerKey, clientSecret: consumerSecret };
      return add({ provider: 'twitter', ...app, tokens: { accessToken, tokenSecret } });
    };
    await addKeys('ada');
    const id = await idOf();
    await addKeys('zoe');
    expect(await matches(id)).toBe(false);
    await addKeys('ada');
    expect([await matches(id), box.requests.length]).toEqual([true, 0]);
    await addX('ada');
    expect(await matches(id)).toBe(true);
  });

  test('get an id while the service is down, and keep it once the address is learnt', async () => {
    const { box, clock, accounts, add, login, idOf, matches } = await start();
    await add({ provider: 'google', tokens: box.google.issueTokens() });
    box.fail({ fault: 'server-error', match: /profile/ });
    const id = await idOf();
    clock.aheadMs = 60_000;
    expect(await matches(id)).toBe(true);
    await accounts.logout('a');
    await login(box.google.address, { provider: 'google' });
    expect(await matches(id)).toBe(true);
  });

  test('make a call wait, not fail, while the service cannot say whose they are', async () => {
    const { box, horn, clock, addX, idOf } = await start();
    await addX('ada');
    const mailbox = await idOf();
    await addX('ada');
    box.fail({ fault: 'error', code: 'no-credit', match: 'me' });
    const post = () => horn.operations.call('a', 'post', { text: 'Hi' }, { mailbox });
    expect(await failure(post())).toMatchObject({ code: 'no-credit', affects: 'account', delivery: 'not-sent' });
    clock.aheadMs = 60_000;
    await post();
    expect(box.posts).toMatchObject([{ username: 'ada' }]);
  });
});

describe("release 1's jobs and keys", () => {
  test.each([false, true])('stay with the mailbox of the upgrade, with a logout: %s', async (logout) => {
    const { horn, store, accounts, add, matches } = await start();
    await add(ada);
    await asRelease1(store, 'a');
    if (logout) await accounts.logout('a');
    await add(zoe);
    expect([await matches(null), await horn.mailboxes.existedInRelease1('a')]).toEqual([false, true]);
    await add({ ...ada, password: 'two' });
    expect(await matches(null)).toBe(true);
  });

  test('work at once, through a refresh and after a new sign-in', async () => {
    const { box, store, accounts, add, login, matches } = await start();
    await add({ provider: 'google', tokens: { refreshToken: box.google.issueTokens().refreshToken } });
    await asRelease1(store, 'a');
    await accounts.token('a');
    expect(await matches(null)).toBe(true);
    await login(box.google.address);
    expect(await matches(null)).toBe(true);
  });

  test('do not pass to a name that had no account at the upgrade', async () => {
    const { horn, add, matches } = await start();
    await add(ada);
    expect([await matches(null), await horn.mailboxes.existedInRelease1('a')]).toEqual([false, false]);
  });
});

describe.each([
  ['google', 'ada@gmail.test', 'zoe@gmail.test'],
  ['microsoft', 'ada@outlook.test', 'zoe@outlook.test'],
  ['twitter', 'ada', 'zoe'],
])('a sign-in to %s', (provider, first, second) => {
  const refusal = { code: 'wrong-mailbox', hint: expect.stringContaining('--address'), details: { actual: second } };

  test('for another user than the address given is not stored', async () => {
    const { accounts, login } = await start();
    expect(await failure(login(second, { provider, address: first }))).toMatchObject(refusal);
    expect(await accounts.list()).toEqual([]);
    expect(await login(first, { provider, address: first.toUpperCase() })).toMatchObject({ address: first });
  });

  test("for another user than the account's is refused, unless that user is named", async () => {
    const { accounts, login, idOf, matches } = await start();
    await login(first, { provider });
    const [id, token] = [await idOf(), await accounts.token('a')];
    expect(await failure(login(second))).toMatchObject(refusal);
    expect([await matches(id), await accounts.token('a')]).toEqual([true, token]);
    await login(second, { address: second });
    expect(await matches(id)).toBe(false);
    await login(first, { address: first });
    expect(await matches(id)).toBe(true);
  });
});

test('a sign-in in a web app is checked too', async () => {
  const { box, accounts } = await start();
  const options = { provider: 'microsoft', address: 'ada@outlook.test', redirectUri: 'http://localhost/cb' };
  const { url } = await accounts.beginLogin('a', options);
  const { redirect } = await box.consent(url, { account: 'zoe@outlook.test' });
  expect(await failure(accounts.finishLogin(redirect))).toMatchObject({ code: 'wrong-mailbox' });
});

test.each([
  ['google', 'ada@gmail.test', ['consent select_account', 'consent']],
  ['microsoft', 'ada@outlook.test', ['select_account', null]],
])('%s is asked to offer a choice of users, or for the known one', async (provider, address, prompts) => {
  const { login, asked } = await start();
  await login(address, { provider });
  await login(address);
  expect(asked.map((query) => query.get('prompt'))).toEqual(prompts);
  expect(asked.map((query) => query.get('login_hint'))).toEqual([null, address]);
});

test('any delegate may sign in again to a shared mailbox, and is not asked to be it', async () => {
  const { login, asked, idOf, matches } = await start();
  await login('ada@outlook.test', { provider: 'microsoft', mailbox: 'sales@outlook.test' });
  const id = await idOf();
  await login('zoe@outlook.test');
  expect([asked[1]?.get('login_hint'), await matches(id)]).toEqual(['ada@outlook.test', true]);
});

test('a sign-in whose user cannot be learnt replaces no account, and its address does not count yet', async () => {
  const { box, accounts, login, idOf, matches } = await start();
  await login('ada', { provider: 'twitter' });
  const id = await idOf();
  box.fail({ fault: 'error', code: 'no-credit', match: 'me', times: 2 });
  expect(await failure(login('zoe'))).toMatchObject({ code: 'no-credit' });
  expect(await matches(id)).toBe(true);
  await accounts.logout('a');
  await login('zoe', { provider: 'twitter', address: 'ada' });
  expect(await matches(id)).toBe(false);
});

test("adding the first mailbox's tokens again does not put its address on the second's", async () => {
  const { box, horn, add, login } = await start();
  const first = { provider: 'google', address: box.google.address, tokens: box.google.issueTokens() };
  await add(first);
  await login('zoe@gmail.test', { address: 'zoe@gmail.test' });
  await add(first);
  expect(await horn.mail('a').profile()).toMatchObject({ address: box.google.address });
});

test('a sign-in under an alias is accepted if the provider knows it for one', async () => {
  const { preset } = await scripted({ access_token: 'access' });
  const provider = defineProvider({
    id: 'aliased',
    apiVersion: 1,
    operations: {},
    oauth: () => ({ preset, clientId: 'app' }),
    identify: async () => 'ada@example.test',
    hasAlias: async (address) => address === 'info@example.test',
  });
  const { accounts, mailboxes } = instance({ plugins: [provider, identities] });
  await accounts.add('a', { provider: 'aliased', address: 'info@example.test', ...tokens('r') });
  const id = await mailboxes.idOf('a');
  const paste = ({ url }) => redirectFor(url);
  expect(await accounts.login('a', { paste })).toMatchObject({ address: 'ada@example.test' });
  expect(await mailboxes.matches('a', id)).toBe(true);
  const other = accounts.login('a', { paste, address: 'zoe@example.test' });
  expect(await failure(other)).toMatchObject({ code: 'wrong-mailbox' });
});
