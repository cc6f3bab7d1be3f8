import { once } from 'node:events';
import { connect } from 'node:tls';
import { createTransport } from 'nodemailer';
import { defineOperation, defineProvider } from 'posthorn';
import { describe, expect, test, vi } from 'vitest';
import { z } from 'zod';
import { createAuthority } from '../../support/certificates.js';
import { auth, dated, greet, identity, opening, serveSmtp, talk } from './device.js';
import { check, messages } from './fixtures.js';
import { dial, serve } from './mock-provider.js';

const root = await createAuthority();
const connections = async (request) => /^posthorn_connections (\d+)/m.exec((await request('/metrics')).text)?.[1];

describe('a message', () => {
  test('is in the outbox by the 250, and goes unchanged to the envelope’s recipients', async () => {
    const { port, secret, horn, seen } = await serveSmtp({}, { worker: false });
    const { say } = await greet(port(1), ['work', secret]);
    await say('MAIL FROM:<>');
    expect(await say('RCPT TO:<hidden@example.com>')).toMatch(/^250/);
    expect(await say('RCPT TO:<postmaster>')).toMatch(/^553 .*postmaster/);
    expect(await say('RCPT TO:<a,b@example.com>')).toMatch(/^553/);
    await say('DATA');
    const head = `From: work@example.com\r\nTo: list@example.com\r\n${identity}\r\n`;
    const id = /^250 .*Queued as (\S+)$/.exec(await say(`${head}..\r\nGrüße\r\n.`))?.[1];
    expect(await horn.outbox.get(id)).toMatchObject({ state: 'queued', account: 'work' });
    await horn.outbox.drain();
    expect(seen.mail).toMatchObject([{ to: ['hidden@example.com'], raw: `${head}.\r\nGrüße\r\n` }]);
  });

  test('that the outbox cannot take is refused for now, and one with endless headers for good', async () => {
    const { port, secret, horn } = await serveSmtp();
    const { submit } = await greet(port(1), ['work', secret]);
    vi.spyOn(horn.outbox, 'add').mockRejectedValueOnce(new Error('/srv/private is full'));
    expect(await submit(dated)).toMatch(/^451 [^/]*$/);
    expect(await submit(`${'A: b\r\n'.repeat(400_000)}.`)).toMatch(/^554 .*not a mail message/);
    expect(await submit(dated)).toMatch(/^250/);
  });

  test('sent again after a lost 250 goes once; one without an identity goes each time', async () => {
    const { port, secret, horn, seen } = await serveSmtp({}, { worker: false });
    const { submit } = await greet(port(1), ['work', secret]);
    expect(await submit(dated)).toBe(await submit(dated));
    expect(await submit('Subject: Alarm\r\n\r\n.')).not.toBe(await submit('Subject: Alarm\r\n\r\n.'));
    await horn.outbox.drain();
    expect(seen.mail).toHaveLength(3);
  });

  test('sent again after its first copy failed is a new job', async () => {
    const { port, secret, horn, seen } = await serveSmtp({}, { worker: false });
    const { submit } = await greet(port(1), ['work', secret]);
    for (const refuse of [true, true, false, false]) {
      seen.refuseMail = refuse;
      await submit(dated);
      await horn.outbox.drain();
    }
    const { items } = await horn.outbox.list();
    expect(items.filter(({ key }) => key?.startsWith('smtp:')).map(({ state }) => state)).toEqual([
      'sent',
      'failed',
      'failed',
    ]);
  });
});

describe('relaying', () => {
  test('needs a key, and three wrong ones end the connection', async () => {
    const { port } = await serveSmtp({ account: 'work' });
    const { say, reply, offer } = await greet(port(1));
    expect(offer).not.toMatch(/STARTTLS|XCLIENT/);
    expect(await say('STARTTLS')).toMatch(/^500/);
    expect(await say(opening[0])).toMatch(/^530/);
    for (const wrong of ['a', 'b', 'c']) expect(await say(auth('work', wrong))).toMatch(/^535/);
    expect(await reply()).toMatch(/^421/);
  });

  test.each([
    [undefined, ['*'], 'home', 'home'],
    [undefined, ['*'], 'HOME@example.com', 'home'],
    [undefined, ['home'], 'printer', 'home'],
    ['work', ['*'], 'home', 'work'],
  ])(
    'with the host’s account %s, a key for %j and the user %s goes through %s',
    async (account, accounts, user, used) => {
      const { port, keyFor, seen } = await serveSmtp({ account });
      await (await greet(port(1), [user, await keyFor(accounts, ['send'])])).submit(dated);
      await vi.waitFor(() => expect(seen.mail).toMatchObject([{ account: used }]), 30_000);
    },
  );

  test('is refused to a key that may not, and through an account that is not mail', async () => {
    const send = defineOperation({
      summary: 'SMS',
      effect: 'deliver',
      input: z.object({}),
      output: z.null(),
      run: async () => null,
    });
    const sms = defineProvider({ id: 'sms', apiVersion: 1, operations: { send } });
    const { port, keyFor, horn, secret } = await serveSmtp({}, {}, { plugins: [sms] });
    await horn.accounts.add('phone', { provider: 'sms', password: 'p' });
    const logIn = async (user, key) => (await greet(port(1))).say(auth(user, key));
    expect(await logIn('work', await keyFor(['work'], ['echo']))).toMatch(/^535 .*may not call "send"/);
    expect(await logIn('work', await keyFor(['home', 'phone'], ['send']))).toMatch(/^535 .*user name/);
    expect(await logIn('phone', secret)).toMatch(/^535 .*cannot send a whole mail/);
  });

  test('ends on an open connection when the key is revoked', async () => {
    const { port, secret, horn } = await serveSmtp();
    const { say } = await greet(port(1), ['work', secret]);
    for (const line of opening) await say(line);
    await horn.server.keys.revoke('key0');
    expect([await say(dated), await say(opening[0])]).toEqual([
      expect.stringMatching(/^554/),
      expect.stringMatching(/^550/),
    ]);
    expect((await horn.outbox.list()).items).toEqual([]);
  });

  test('through an account that does not exist is found by a check', async () => {
    const report = await check({ hosts: [{ protocol: 'smtp', port: 25, account: 'wrok' }] });
    expect(messages(report, 'warning')).toEqual([expect.stringContaining('wrok')]);
  });
});

describe('TLS', () => {
  test.each([false, true])('with secure: %s, SNI picks the host, its certificate and its account', async (secure) => {
    const host = async (account) => {
      const names = [`${account}.test`];
      return { protocol: 'smtp', port: 0, tlsPort: 0, account, names, ...(await root.issue(names)) };
    };
    const { port, tlsPort, secret, seen, request } = await serve({
      hosts: [{ port: 0 }, await host('work'), await host('home')],
    });
    for (const account of ['home', 'work']) {
      const tls = { ca: root.cert, servername: `${account}.test` };
      const address = { host: '127.0.0.1', port: secure ? tlsPort(1) : port(1), secure, requireTLS: true, tls };
      const transport = createTransport({ ...address, auth: { user: 'any', pass: secret } });
      await transport.sendMail({ from: 'a@example.com', to: 'ada@example.com', text: account });
      await vi.waitFor(() => expect(seen.mail.at(-1)?.account).toBe(account), 30_000);
    }
    await vi.waitFor(async () => expect(await connections(request)).toBe('1'), 30_000);
  });

  test('STARTTLS forgets the login, and what was sent behind it in the clear', async () => {
    const { port, secret } = await serveSmtp(await root.issue());
    const plain = await greet(port(1), ['work', secret]);
    await plain.say(`STARTTLS\r\n${auth('work', secret)}`);
    const socket = connect({ socket: plain.socket, ca: root.cert, servername: 'localhost' });
    await once(socket, 'secureConnect');
    const { say } = talk(dial(0, socket));
    expect(await say('EHLO test')).toContain('AUTH');
    expect(await say(opening[0])).toMatch(/^530/);
  });

  test('a handshake that is left half done holds up no stop', async () => {
    const { port, running } = await serveSmtp(await root.issue(), { limits: { stopTimeoutMs: 50 } });
    const { say, socket, closed } = await greet(port(1));
    expect(await say('STARTTLS')).toMatch(/^220/);
    socket.write('\x16\x03\x01\x02\x00\x01', 'latin1');
    await Promise.all([running.close(), closed]);
  });
});

describe('limits', () => {
  test('of size and recipients refuse, and the connection goes on', async () => {
    const { port, secret, horn } = await serveSmtp({}, { limits: { maxRequestBytes: 1000, maxRecipients: 1 } });
    const { say, submit, offer } = await greet(port(1), ['work', secret]);
    expect(offer).toContain('SIZE 1000');
    expect(await say(`${opening[0]} SIZE=1001`)).toMatch(/^552/);
    for (const lines of [200, 100_000])
      expect(await submit(`A: b\r\n\r\n${'text\r\n'.repeat(lines)}.`)).toMatch(/^552/);
    expect((await horn.outbox.list()).items).toEqual([]);
    await say(opening[0]);
    await say(opening[1]);
    expect(await say('RCPT TO:<bob@example.com>')).toMatch(/^452/);
    await say('DATA');
    expect(await say(dated)).toMatch(/^250/);
  });

  test('of rate ask the client to come back', async () => {
    const { port, secret } = await serveSmtp({}, { limits: { requestsPerMinute: 1 } });
    const { say, submit } = await greet(port(1), ['work', secret]);
    await submit(dated);
    expect(await say(opening[0])).toMatch(/^451/);
  });

  test('of time cut a silent client, one that never logs in, and a message without end', async () => {
    const limits = { idleTimeoutMs: 2000, handshakeTimeoutMs: 50, maxRequestBytes: 1000 };
    const { port, secret } = await serveSmtp({}, { limits });
    const [silent, trickling, endless] = await Promise.all([
      greet(port(1), ['work', secret]),
      greet(port(1)),
      greet(port(1), ['work', secret]),
    ]);
    for (const line of opening) await endless.say(line);
    const feeding = setInterval(() => [trickling, endless].map(({ socket }) => socket.write('x'.repeat(20))), 10);
    const replies = await Promise.all([silent, trickling, endless].map(({ reply }) => reply()));
    clearInterval(feeding);
    expect(replies).toEqual(
      [/^421 .*Timeout/, /^421 .*Timeout/, /^421 .*too large/].map((text) => expect.stringMatching(text)),
    );
  });
});

test('a client that goes at any stage queues nothing and leaves nothing', async () => {
  const { port, secret, horn, request, logs } = await serveSmtp(await root.issue());
  const whole = ['EHLO test', auth('work', secret), ...opening];
  const stages = [
    ...whole.map((_, index) => whole.slice(0, index + 1)),
    [...whole, 'A: b\r\n\r\nHalf'],
    ['STARTTLS', '\x16'],
    [''],
  ];
  const cut = async (lines, end) => {
    const { socket, say, reply, closed } = talk(dial(port(1)));
    await reply();
    for (const line of lines.slice(0, -1)) await say(line);
    socket.write(`${lines.at(-1)}\r\n`, () => socket[end]());
    await closed;
  };
  await Promise.all(stages.flatMap((lines) => [cut(lines, 'end'), cut(lines, 'resetAndDestroy')]));
  await vi.waitFor(async () => expect(await connections(request)).toBe('1'), 30_000);
  expect([(await horn.outbox.list()).items, logs.filter(({ level }) => level === 'error')]).toEqual([[], []]);
});

test('stopping ends idle connections and lets a message finish', async () => {
  const { port, secret, running, horn } = await serveSmtp({}, { limits: { stopTimeoutMs: 600_000 } });
  const [idle, busy] = [await greet(port(1), ['work', secret]), await greet(port(1), ['work', secret])];
  for (const line of opening) await busy.say(line);
  const closing = running.close();
  expect(await idle.reply()).toMatch(/^421/);
  expect([await busy.say(dated), await busy.reply()]).toEqual([
    expect.stringMatching(/^250/),
    expect.stringMatching(/^421/),
  ]);
  await closing;
  expect((await horn.outbox.list()).items).toHaveLength(1);
});
