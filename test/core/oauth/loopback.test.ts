import { once } from 'node:events';
import { createServer } from 'node:http';
import { get } from 'node:https';
import { connect } from 'node:net';
import { networkInterfaces } from 'node:os';
import { expect, onTestFinished, test, vi } from 'vitest';
import { loopbackCertificate } from '../../support/certificates.js';
import { failure, listening, redirectFor, scripted } from './fixtures.js';

const granted = { access_token: 'access-1' };
const hasIpv6 = Object.values(networkInterfaces()).some((list) => list?.some(({ address }) => address === '::1'));

/** Starts a sign-in, and gives control back once it is waiting for the redirect. */
async function waiting({ reply = granted, login = {}, ...options } = {}) {
  const service = await scripted(reply);
  let done = Promise.resolve();
  const url = await new Promise((openBrowser, reject) => {
    done = service.oauth(options).login({ ...login, openBrowser });
    done.catch(reject);
  });
  return { service, url, done, callback: new URL(redirectFor(url)) };
}

async function rawConnection({ port }, text = '') {
  const socket = connect(Number(port), '127.0.0.1').on('error', () => {});
  onTestFinished(() => void socket.destroy());
  await once(socket, 'connect');
  socket.resume().write(text);
  return { closed: new Promise((resolve) => socket.on('close', resolve)) };
}

test('only the real callback ends the sign-in', async () => {
  const { service, url, done, callback } = await waiting();
  const strays = [
    [new URL('/favicon.ico', callback), 404],
    [new URL(`/other${callback.search}`, callback), 404],
    [callback.origin, 400],
    [redirectFor(url, {}), 400],
    [redirectFor(url, { code: 'stale', state: 'earlier' }), 400],
    [redirectFor(url, { error: 'access_denied', state: '' }), 400],
  ];
  for (const [stray, status] of strays) expect((await fetch(stray)).status).toBe(status);
  expect((await fetch(callback, { method: 'HEAD' })).status).toBe(404);
  expect(await (await fetch(callback)).text()).toContain('Signed in to Example');
  expect(await done).toMatchObject({ accessToken: 'access-1' });
  expect(service.requests.map(({ form }) => form.code)).toEqual(['the-code']);
});

test('idle, garbled, unfinished and kept-alive connections do not stall it, and close with it', async () => {
  const { done, callback } = await waiting();
  const post = 'POST / HTTP/1.1\r\nHost: a\r\nContent-Length: 999999\r\n\r\n';
  const texts = ['', '\x16\x03\x01 no HTTP\r\n\r\n', 'GET / HTTP/1.1\r\nHo', post, post + 'a'.repeat(100_000)];
  const others = await Promise.all(texts.map((text) => rawConnection(callback, text)));
  const browser = await rawConnection(
    callback,
    `GET /${callback.search} HTTP/1.1\r\nHost: a\r\nConnection: keep-alive\r\n\r\n`,
  );
  expect(await done).toMatchObject({ accessToken: 'access-1' });
  await Promise.all([...others, browser].map(({ closed }) => closed));
});

test('a redirect that comes twice is redeemed once', async () => {
  const { service, done, callback } = await waiting();
  await Promise.allSettled([fetch(callback), fetch(callback)]);
  await done;
  expect(service.requests).toHaveLength(1);
});

test.each(hasIpv6 ? ['127.0.0.1', '[::1]'] : ['127.0.0.1'])('localhost is served on %s', async (host) => {
  const { service, done, callback } = await waiting({ redirectUri: 'http://localhost/gmail/' });
  await fetch(`http://${host}:${callback.port}/gmail/${callback.search}`);
  await done;
  expect(service.requests[0].form.redirect_uri).toBe(`http://localhost:${callback.port}/gmail/`);
});

test('it listens on loopback addresses only', async () => {
  const listen = vi.spyOn(Object.getPrototypeOf(Object.getPrototypeOf(createServer())), 'listen');
  onTestFinished(() => listen.mockRestore());
  const { oauth } = await scripted();
  listen.mockClear();
  await oauth({ redirectUri: 'http://localhost/' }).testRedirect();
  expect(new Set(listen.mock.calls.map(([{ host }]) => host))).toEqual(new Set(['127.0.0.1', '::1']));
  for (const redirectUri of ['http://0.0.0.0/', 'https://app.test/cb', 'app:/callback']) {
    expect(await failure(oauth({ redirectUri }).login())).toMatchObject({ code: 'invalid-config' });
  }
});

test('a busy port is named before a browser opens', async () => {
  const port = await listening(createServer());
  const openBrowser = vi.fn();
  const oauth = (await scripted()).oauth({ redirectUri: `http://localhost:${port}/gmail/`, openBrowser });
  const busy = { code: 'port-busy', message: expect.stringContaining(`Port ${port}`), details: { port } };
  expect(await failure(oauth.login())).toMatchObject(busy);
  expect(await failure(oauth.testRedirect())).toMatchObject(busy);
  expect(openBrowser).not.toHaveBeenCalled();
});

test('the error hook hears once of a sign-in that cannot begin', async () => {
  const heard = [];
  const hooks = { after: ({ step }) => heard.push(step), error: ({ step, error }) => heard.push([step, error.code]) };
  const { oauth, preset } = await scripted();
  await oauth({ hooks }).beginLogin();
  await failure(oauth({ hooks, redirectUri: `http://127.0.0.1:${await listening(createServer())}/` }).login());
  const unusable = oauth({ hooks, preset: { ...preset, authorize: undefined } });
  await failure(unusable.beginLogin());
  await failure(unusable.login());
  expect(heard).toEqual(['port-busy', 'unsupported', 'unsupported'].map((code) => ['authorize', code]));
});

test('a time-out, an abort and a failing opener each end the wait', async () => {
  const oauth = (await scripted()).oauth({ openBrowser: () => {} });
  const prompts = [];
  const late = await failure(oauth.login({ timeoutMs: 20, onWaiting: (prompt) => prompts.push(prompt) }));
  expect(late).toMatchObject({ code: 'login-timeout' });
  expect(prompts).toMatchObject([{ expiresAt: expect.any(Date), signal: { aborted: true } }]);
  const stop = new AbortController();
  const stopped = oauth.login({ signal: stop.signal, onWaiting: () => stop.abort() });
  expect(await failure(stopped)).toMatchObject({ code: 'aborted' });
  const broken = oauth.login({ openBrowser: () => Promise.reject(new Error('No display')) });
  expect(await failure(broken)).toMatchObject({ code: 'callback-failed' });
});

test('the page tells how the token request ended, and is kept private', async () => {
  const { done, callback } = await waiting({ reply: [401, { error: 'invalid_client', error_description: '<b>No' }] });
  const page = await fetch(callback);
  expect(page.status).toBe(400);
  expect(await page.text()).toMatch(/Not signed in to Example.*Check the client id.*&#60;b&#62;No/s);
  expect(Object.fromEntries(page.headers)).toMatchObject({
    'cache-control': 'no-store',
    'referrer-policy': 'no-referrer',
    'content-security-policy': expect.stringContaining("default-src 'none'"),
  });
  expect(await failure(done)).toMatchObject({ code: 'invalid-client' });
});

test.each([
  [() => ({ text: 'Back to <Acme>', status: 201 }), 201, 'Back to &#60;Acme&#62;'],
  [() => ({ html: '<h1>Acme</h1>' }), 200, '<h1>Acme</h1>'],
  [() => ({ text: 'Odd', status: 7 }), 200, 'You can close this tab'],
])("the application's own page is shown, unless it is faulty (%#)", async (page, status, text) => {
  const { done, callback } = await waiting({ login: { page } });
  const response = await fetch(callback);
  expect([response.status, await response.text()]).toEqual([status, expect.stringContaining(text)]);
  await done;
});

test('an https redirect is served from a certificate bundle', async () => {
  const { ca, cert, key } = await loopbackCertificate();
  const redirectUri = 'https://127.0.0.1/cb';
  expect(await failure(waiting({ redirectUri }))).toMatchObject({ hint: expect.stringContaining('listenerTls') });
  const { done, callback } = await waiting({ redirectUri, login: { listenerTls: { cert: `${cert}\n${key}` } } });
  const [response] = await once(get(callback, { ca }), 'response');
  expect(response.resume().statusCode).toBe(200);
  expect(await done).toMatchObject({ accessToken: 'access-1' });
});

test('authorize options go out under their names on the wire, as text', async () => {
  const params = {
    ...{ loginHint: 'a+b@example.com&x=1', prompt: 'select_account', accessType: 'offline' },
    ...{ includeGrantedScopes: true, responseMode: 'query', extra: { hd: 'example.com', state: 'mine' } },
  };
  const oauth = (await scripted()).oauth({ params, scopes: ['a', 'b'] });
  const { url, pending } = await oauth.beginLogin();
  expect(Object.fromEntries(new URL(url).searchParams)).toEqual({
    ...{ response_type: 'code', client_id: 'app', redirect_uri: 'http://127.0.0.1/', scope: 'a b' },
    ...{ state: pending.state, code_challenge: expect.stringMatching(/^[\w-]{43}$/), code_challenge_method: 'S256' },
    ...{ login_hint: 'a+b@example.com&x=1', prompt: 'select_account', access_type: 'offline' },
    ...{ include_granted_scopes: 'true', response_mode: 'query', hd: 'example.com' },
  });
  expect(pending.state).toMatch(/^[\w-]{43}$/);
  expect((await oauth.beginLogin({ params: { omit: ['scope'] } })).url).not.toContain('&scope=');
});
