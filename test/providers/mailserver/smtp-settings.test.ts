import { once } from 'node:events';
import http from 'node:http';
import https from 'node:https';
import { connect } from 'node:net';
import { inspect } from 'node:util';
import { google } from 'posthorn/google';
import { microsoft } from 'posthorn/microsoft';
import { outbox } from 'posthorn/outbox';
import { sandbox } from 'posthorn/sandbox';
import { afterAll, describe, expect, onTestFinished, test, vi } from 'vitest';
import { defaultEhloName } from '../../../providers/mailserver/connection/servers.js';
import { chooseServers, vendorSettings } from '../../../providers/mailserver/vendor.js';
import { createAuthority } from '../../support/certificates.js';
import { failureOf, listen, note, open, quickRetry, scriptedSmtp } from './fixtures.js';

const box = await sandbox();
const { password } = box.mailserver;
afterAll(() => box.close());

const SECRET = 'tr0ub4dor/3';
const LOGIN = `ann:${encodeURIComponent(SECRET)}`;

/** A CONNECT proxy that wants `LOGIN`, and leads only to loopback. With `eager`, its reply waits for the greeting. */
async function proxy({ pems = undefined, eager = false } = {}) {
  const asked: string[] = [];
  const server = (pems ? https.createServer(pems) : http.createServer()).on('connect', async (request, client) => {
    if (request.headers['proxy-authorization'] !== `Basic ${btoa(`ann:${SECRET}`)}`)
      return void client.end('HTTP/1.1 407 Who\r\n\r\n');
    asked.push(request.url);
    const upstream = connect(Number(request.url.split(':')[1]), '127.0.0.1').on('error', () => {});
    client.on('error', () => {}).on('close', () => upstream.destroy());
    const [greeting] = eager ? await once(upstream, 'data') : [''];
    client.write(`HTTP/1.1 200 OK\r\n\r\n${greeting}`);
    client.pipe(upstream).pipe(client);
  });
  const { at, sockets } = await listen((socket) => server.emit('connection', socket));
  return { asked, sockets, url: `${pems ? 'https' : 'http'}://${LOGIN}@127.0.0.1:${at.port}` };
}

describe.each(['smtp', 'imap', 'pop3'])('%s through a proxy', (protocol) => {
  test.each([
    ['none', false],
    ['none', true],
    ['starttls', true],
    ['tls', false],
  ])('logs in with security %s (greeting in the same packet: %s)', async (security, eager) => {
    const server = (security === 'none' ? box.mailserver : box.mailserver[security])[protocol];
    const { url, asked, sockets } = await proxy({ eager });
    const { horn, mail } = await open({ password, [protocol]: { ...server, proxy: url } });
    expect(await mail.profile()).toEqual({ address: 'user@mail.test' });
    expect(asked).toEqual([`127.0.0.1:${server.port}`]);
    await horn.close();
    await vi.waitFor(() => expect(sockets.size).toBe(0), 10_000);
  });

  test("the server's certificate is still checked", async () => {
    const server = { ...box.mailserver.tls[protocol], ca: undefined, proxy: (await proxy()).url };
    expect(await failureOf((await open({ password, [protocol]: server })).mail.profile())).toMatchObject({
      code: 'tls',
    });
  });
});

test("an https proxy's certificate is checked too", async () => {
  const authority = await createAuthority();
  const { url } = await proxy({ pems: await authority.issue() });
  const send = async (ca) =>
    (await open({ password, smtp: { ...box.mailserver.tls.smtp, ca, proxy: url } })).mail.send(note);
  expect(await send(`${box.mailserver.ca}\n${authority.cert}`)).toMatchObject({ accepted: [note.to] });
  expect(await failureOf(send(box.mailserver.ca))).toMatchObject({ code: 'proxy', retryable: false });
});

test("a proxy's refusal, cut or silence is about the account, and shows no password", async () => {
  const refusing = (await proxy()).url.replace('ann:', 'bo:');
  const at = async (act) => `http://${LOGIN}@127.0.0.1:${(await listen(act)).at.port}`;
  for (const url of [refusing, await at((socket) => socket.destroy()), await at(() => {})]) {
    const logger = { debug: vi.fn(), info: vi.fn(), warn: vi.fn(), error: vi.fn() };
    const options = { logger, retry: { ...quickRetry.retry, attempts: 2 }, plugin: { timeoutMs: 200 } };
    const { mail } = await open({ password, smtp: { ...box.mailserver.smtp, proxy: url } }, options);
    const error = await failureOf(mail.send(note));
    expect(error).toMatchObject({ code: 'proxy', affects: 'account', delivery: 'not-sent' });
    expect(inspect([error, Object.values(logger).map(({ mock }) => mock.calls)], { depth: 9 })).not.toContain(
      'tr0ub4dor',
    );
  }
});

test("an account is shown without its proxy's password", async () => {
  const { url } = await proxy();
  const { horn, mail } = await open({ password, smtp: { ...box.mailserver.smtp, proxy: url } });
  const shown = JSON.stringify([await horn.accounts.list(), await horn.accounts.get('own')]);
  expect([shown.includes('ann:***@'), shown.includes('tr0ub4dor')]).toEqual([true, false]);
  expect(await mail.send(note)).toMatchObject({ accepted: [note.to] });
});

test('an abort ends the wait for a proxy', async () => {
  const stop = new AbortController();
  const silent = await listen((socket) => socket.once('data', () => stop.abort()));
  const { mail } = await open({ smtp: { ...box.mailserver.smtp, proxy: `http://127.0.0.1:${silent.at.port}` } });
  expect(await failureOf(mail.send(note, { signal: stop.signal }))).toMatchObject({ code: 'aborted' });
  await vi.waitFor(() => expect(silent.sockets.size).toBe(0), 10_000);
});

test.each([
  [{ proxy: `socks5://${LOGIN}@127.0.0.1:1080` }, 'http://'],
  [{ proxy: `${LOGIN}@127.0.0.1:3128` }, 'http://'],
  [{ proxy: 'http://ann:12/tr0ub4dor@127.0.0.1:3128' }, 'percent-encoded'],
  [{ proxy: 'http://ann:***@127.0.0.1:3128' }, 'in place of its password'],
  [{ proxy: `http://${LOGIN}@proxy.invalid:3128` }, 'proxy on loopback'],
  [{ name: 'app\r\nRSET' }, 'host name'],
  [{ name: 'two words' }, 'host name'],
])('%j is refused when the account is added', async (setting, cause) => {
  const error = await failureOf(open({ smtp: { ...box.mailserver.smtp, ...setting } }));
  expect(error).toMatchObject({ code: 'invalid-input', message: expect.stringContaining(cause) });
  expect(inspect(error, { depth: 9 })).not.toContain('tr0ub4dor');
});

test.each(['app.example.com', '[192.0.2.1]', '[IPv6:2001:db8::1]'])('EHLO gives the name %s', async (name) => {
  const server = await scriptedSmtp(() => undefined);
  await (await open({ smtp: { ...server.at, name } })).mail.send(note);
  expect(server.heard[0]).toBe(`EHLO ${name}`);
});

test('EHLO gives a domain by default', async () => {
  const server = await scriptedSmtp(() => undefined);
  await (await open({ smtp: server.at })).mail.send(note);
  expect(server.heard[0]).toMatch(/^EHLO (?!localhost)[\w-]+(\.[\w-]+)+$/);
});

test.each([
  ['app.example.net', 'app.example.net'],
  ['3f2a9c', 'xn--bcher-kva.example'],
  ['localhost.localdomain', 'xn--bcher-kva.example'],
  ['Anns-MacBook.local', 'xn--bcher-kva.example'],
  ['10.0.0.1', 'xn--bcher-kva.example'],
])('on the machine %s that name is %s', (machine, name) => {
  expect(defaultEhloName(machine, 'ann@bücher.example')).toBe(name);
});

test("a vendor's account keeps the vendor's host where it gives only a proxy or a name", () => {
  const { smtp, imap } = box.mailserver;
  const changes = { proxy: 'http://127.0.0.1:3128', name: 'app.example.com' };
  const settings = vendorSettings.parse({ transport: 'smtp', smtp: changes });
  expect(chooseServers(settings, { smtp, imap }, {})).toMatchObject({ smtp: { ...smtp, ...changes }, imap });
  expect(vendorSettings.safeParse({ smtp: { port: 587 } }).error?.message).toContain('go together');
});

test('a Google account sends through a proxy', async () => {
  const { url, asked } = await proxy();
  const { horn } = await open({ smtp: box.mailserver.smtp }, { plugins: [google(box.google.options)] });
  const account = { address: box.google.address, tokens: box.google.issueTokens(), transport: 'smtp' };
  await horn.accounts.add('g', { provider: 'google', ...account, smtp: { ...box.mailserver.tls.smtp, proxy: url } });
  expect([(await horn.mail('g').send(note)).accepted, asked.length]).toEqual([[note.to], 1]);
});

describe('a shared mailbox on Exchange', () => {
  async function shared() {
    const own = await sandbox();
    const { address, sharedAddress: mailbox, options } = own.microsoft;
    const { smtp, imap } = own.mailserver;
    const { horn } = await open({ smtp }, { plugins: [microsoft(options), outbox({ confirmMs: 30_000 })] });
    onTestFinished(() => own.close());
    const scopes = ['SMTP.Send', 'IMAP.AccessAsUser.All'].map((name) => `https://outlook.office.com/${name}`);
    const account = { address, tokens: own.microsoft.issueTokens({ scopes }), smtp, imap };
    await horn.accounts.add('user', { provider: 'microsoft', transport: 'smtp', ...account });
    await horn.accounts.add('shared', { provider: 'microsoft', transport: 'smtp', ...account, mailbox });
    const sentOf = (name) => horn.mail(name).list({ folder: 'sent' }).toArray();
    return { own, horn, mailbox, account, sentOf };
  }

  test('sends with the login of its user, and gets a copy of its own', async () => {
    const { own, horn, mailbox, sentOf } = await shared();
    const { id } = await horn.mail('shared').send(note);
    expect(own.mail).toMatchObject([{ from: mailbox }]);
    expect([await sentOf('shared'), await sentOf('user')]).toMatchObject([[{ id }], [{ subject: note.subject }]]);
  });

  test("is confirmed by the copy in its user's Sent, whose id it is not given", async () => {
    const { own, horn } = await shared();
    own.fail({ fault: 'accept-then-drop', match: 'send' });
    const { id } = await horn.outbox.add('shared', 'send', note);
    await horn.outbox.drain();
    const { state, output } = await horn.outbox.get(id);
    expect([state, output.id, output.accepted, own.mail.length]).toEqual(['sent', undefined, [note.to], 1]);
  });

  test('cannot log in to SMTP by its own address', async () => {
    const { mailbox, account } = await shared();
    const { mail } = await open({ ...account, address: mailbox });
    expect(await failureOf(mail.send(note))).toMatchObject({ code: 'auth-failed', status: 535 });
  });
});

test.each([
  ['Subject: Scan', 1],
  ['Message-ID:\r\nDate:', 1],
  ['date: Tue, 7 Jul 2026 10:00:00 +0000\r\nMessage-Id:\r\n <own@example.com>', 0],
])('raw mail with %j leaves with one Date and one Message-ID', async (headers, added) => {
  const server = await scriptedSmtp(() => undefined);
  const raw = `To: ada@example.com\r\n${headers}\r\n\r\nDate: in the body\r\n`;
  const { messageId } = await (await open({ smtp: server.at })).mail.send({ raw });
  const head = server.heard.slice(server.heard.indexOf('DATA'), server.heard.indexOf(''));
  expect(head.filter((line) => /^(date|message-id):/i.test(line))).toHaveLength(2);
  expect(head.filter((line) => /^Date: \w{3}, \d/.test(line))).toHaveLength(added);
  expect(messageId).toMatch(added ? /^<\w{32}@mail\.test>$/ : '<own@example.com>');
  expect(head.join()).toContain(messageId);
});

test('a local part with two dots in a row is quoted', async () => {
  const server = await scriptedSmtp(() => undefined);
  await (await open({ smtp: server.at })).mail.send({ ...note, to: 'kei..ko.@mobile.example' });
  expect(server.heard).toContain('RCPT TO:<"kei..ko."@mobile.example>');
});
