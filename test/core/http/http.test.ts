import { once } from 'node:events';
import { createServer } from 'node:http';
import { createServer as createSecureServer } from 'node:https';
import { connect } from 'node:net';
import { createPosthorn, memoryStore } from 'posthorn';
import { expect, onTestFinished, test, vi } from 'vitest';
import { loopbackCertificate } from '../../support/certificates.js';
import { connected, failureOf, json, notes } from '../mock-service.js';

const pem = await loopbackCertificate();

async function listening(server) {
  await once(server.listen(0, '127.0.0.1'), 'listening');
  onTestFinished(() => void server.close().closeAllConnections());
  return `127.0.0.1:${server.address().port}`;
}

const secureService = async () =>
  `https://${await listening(createSecureServer(pem, (_, response) => json({ id: 'secure' })(response)))}`;

async function tunnellingProxy(status = 200) {
  const asked = [];
  const server = createServer().on('connect', ({ url, headers }, client) => {
    asked.push({ url, headers });
    if (status !== 200) return client.end(`HTTP/1.1 ${status} No\r\n\r\n`);
    const target = connect(Number(url.split(':')[1]), '127.0.0.1', () => client.write('HTTP/1.1 200 OK\r\n\r\n'));
    client
      .on('error', () => {})
      .pipe(target.on('error', () => {}))
      .pipe(client);
  });
  return { asked, host: await listening(server) };
}

async function client(url, http, env = {}) {
  for (const name of ['https_proxy', 'HTTPS_PROXY', 'no_proxy', 'NO_PROXY']) vi.stubEnv(name, env[name]);
  onTestFinished(() => void vi.unstubAllEnvs());
  const horn = createPosthorn({ plugins: [notes(url)], store: memoryStore(), http, retry: false });
  onTestFinished(() => horn.close());
  await horn.accounts.add('me', { provider: 'notes', tokens: { accessToken: 'access-0' } });
  return horn.notes('me');
}

test('calls in turn share one connection', async () => {
  const { service, me } = await connected();
  for (const id of ['a', 'b', 'c']) await me.read(id);
  expect(service.connections).toBe(1);
});

test('a private CA is refused until it is named', async () => {
  const url = await secureService();
  const error = await failureOf((await client(url)).publish({ text: 'hi' }));
  expect(error).toMatchObject({ code: 'tls', delivery: 'not-sent', retryable: false });
  expect(await (await client(url, { ca: pem.ca })).read('a')).toEqual({ id: 'secure' });
});

test('plain http is refused off loopback, before any connection', async () => {
  const error = await failureOf((await client('http://notes.invalid')).publish({ text: 'hi' }));
  expect(error).toMatchObject({ code: 'invalid-config', delivery: 'not-sent' });
});

test('HTTPS_PROXY is a tunnel that sees its own password and no token', async () => {
  const [url, proxy] = [await secureService(), await tunnellingProxy()];
  const me = await client(url, { ca: pem.ca }, { HTTPS_PROXY: `http://ada:p%40ss@${proxy.host}` });
  expect([await me.read('a'), await me.read('b')]).toEqual([{ id: 'secure' }, { id: 'secure' }]);
  expect(proxy.asked).toMatchObject([
    { url: new URL(url).host, headers: { 'proxy-authorization': `Basic ${btoa('ada:p@ss')}` } },
  ]);
  expect(proxy.asked[0].headers.authorization).toBeUndefined();
});

test("a bare % in the proxy's password is taken as it stands", async () => {
  const proxy = await tunnellingProxy();
  await (await client(await secureService(), { ca: pem.ca, proxy: `http://ada:100%@${proxy.host}` })).read('a');
  expect(proxy.asked[0].headers['proxy-authorization']).toBe(`Basic ${btoa('ada:100%')}`);
});

test('the certificate is still checked through a proxy', async () => {
  const me = await client(await secureService(), {}, { HTTPS_PROXY: (await tunnellingProxy()).host });
  expect(await failureOf(me.publish({ text: 'hi' }))).toMatchObject({ code: 'tls', delivery: 'not-sent' });
});

test.each(['*', 'example.com, 127.0.0.1'])('NO_PROXY=%s goes round the proxy', async (NO_PROXY) => {
  const proxy = await tunnellingProxy();
  const me = await client(await secureService(), { ca: pem.ca }, { HTTPS_PROXY: proxy.host, NO_PROXY });
  expect([await me.read('a'), proxy.asked]).toEqual([{ id: 'secure' }, []]);
});

test('a proxy that refuses is named, and nothing was sent', async () => {
  const me = await client(await secureService(), { ca: pem.ca, proxy: (await tunnellingProxy(407)).host });
  const message = expect.stringContaining('407');
  expect(await failureOf(me.publish({ text: 'hi' }))).toMatchObject({ code: 'proxy', message, delivery: 'not-sent' });
});

test('an endless reply is refused at the limit', async () => {
  const { service, me } = await connected();
  service.replies.push((response) => {
    const pour = () => response.write(Buffer.alloc(1 << 20));
    response.on('drain', pour);
    pour();
  });
  expect(await failureOf(me.read('a'))).toMatchObject({ code: 'too-large' });
});

test('accounts.request reaches the API with the token, and keeps a line break out of its headers', async () => {
  const { service, horn } = await connected();
  const reply = await horn.accounts.request('me', { method: 'put', url: '/any?x=1', json: { a: 1 } });
  expect(reply.json()).toMatchObject({ id: 'note-1' });
  expect(service.requests).toMatchObject([
    { method: 'PUT', url: '/any?x=1', body: Buffer.from('{"a":1}'), headers: { authorization: 'Bearer access-0' } },
  ]);
  const smuggled = horn.accounts.request('me', { url: '/any', headers: { 'x-note': 'a\r\nx-other: b' } });
  expect(await failureOf(smuggled)).toMatchObject({ code: 'invalid-input' });
});
