import { randomBytes, randomUUID } from 'node:crypto';
import { buffer } from 'node:stream/consumers';
import { createPosthorn, memoryStore } from 'posthorn';
import { mailserver } from 'posthorn/mailserver';
import { mailSuite } from 'posthorn/testing';
import { afterAll, beforeAll, describe, expect, onTestFinished, test, vi } from 'vitest';
import { message, note, open, quickRetry } from '../providers/mailserver/fixtures.js';
import { startDovecot } from '../support/dovecot.js';
import { failureOf } from '../support/failure.js';
import { organizingCases } from '../support/imap-organizing.js';
import { playBrowser, startOidc } from '../support/oidc.js';

let oidc: Awaited<ReturnType<typeof startOidc>>;
let dovecot: Awaited<ReturnType<typeof startDovecot>>;
beforeAll(async () => {
  oidc = await startOidc();
  dovecot = await startDovecot({ oidc });
});
afterAll(() => Promise.all([dovecot?.close(), oidc?.close()]));

const newAddress = () => `${randomUUID().slice(0, 8)}@example.com`;

async function signIn(servers, options = {}) {
  const address = newAddress();
  const horn = createPosthorn({
    store: memoryStore(),
    plugins: [mailserver({ clientId: 'app' })],
    openBrowser: (url) => playBrowser(url, { login: address }),
  });
  onTestFinished(() => horn.close());
  await horn.accounts.login('own', { provider: 'mailserver', preset: oidc.preset, ...servers, ...options });
  return { horn, address, mail: horn.mail('own') };
}

async function otherDovecot(options) {
  const other = await startDovecot({ oidc, ...options });
  onTestFinished(() => other.close());
  return other;
}

describe.each([
  ['imap', 'tls'],
  ['pop3', 'starttls'],
])('the mail contract over submission and %s, with %s and OAuth', (protocol, security) => {
  const suite = mailSuite(async () => {
    const { smtp, [protocol]: reader } = dovecot[security];
    const { mail, address } = await signIn({ smtp, [protocol]: reader });
    return { mail, address, receive: (raw) => dovecot.receive(raw, address), waitMs: 10_000 };
  });
  for (const { name, run } of suite) test(name, run);
});

describe('the mail contract on a server with no extension of IMAP, whose folders are under INBOX', () => {
  let bare: typeof dovecot;
  beforeAll(async () => {
    const settings = 'imap_capability = IMAP4rev1 NAMESPACE\nnamespace {\ninbox = yes\nprefix = INBOX.\n}';
    bare = await startDovecot({ oidc, settings });
  });
  afterAll(() => bare?.close());
  const suite = mailSuite(async () => {
    const address = newAddress();
    const { smtp, imap } = bare.starttls;
    return { mail: (await open({ address, smtp, imap })).mail, address, waitMs: 10_000 };
  });
  for (const { name, run } of suite) test(name, run);
});

test.each(['XOAUTH2', 'OAUTHBEARER', 'PLAIN'])(
  '%s logs in to every protocol, over TLS and STARTTLS',
  async (mechanism) => {
    const server = await otherDovecot({ mechanisms: mechanism });
    for (const { smtp, imap, pop3 } of [server.tls, server.starttls]) {
      for (const servers of [{ smtp, imap }, { pop3 }]) {
        const { mail } = await (mechanism === 'PLAIN' ? open(servers) : signIn(servers));
        await mail.profile();
      }
    }
    // Dovecot allows plain text on loopback, so only its log shows that TLS was used.
    await vi.waitFor(() => expect(server.log().match(/Login: .*/g)?.length).toBeGreaterThanOrEqual(6), 10_000);
    for (const line of server.log().match(/Login: .*/g) ?? [])
      expect(line).toMatch(new RegExp(`method=${mechanism},.* TLS`));
  },
);

test.each(['xoauth2', 'oauthbearer'])(
  'an unknown token is auth-failed on every protocol with %s',
  async (mechanisms) => {
    const server = await otherDovecot({ mechanisms });
    for (const protocol of ['smtp', 'imap', 'pop3']) {
      const { mail } = await open({ tokens: { accessToken: 'not-a-token' }, [protocol]: server.tls[protocol] });
      await expect(mail.profile(), protocol).rejects.toMatchObject({ code: 'auth-failed' });
    }
  },
);

test("a token without the scope, or another user's, is refused", async () => {
  const { smtp } = dovecot.tls;
  const narrow = await signIn({ smtp }, { scopes: ['openid', 'email', 'offline_access'] });
  await expect(narrow.mail.send(note)).rejects.toMatchObject({ code: 'auth-failed', delivery: 'not-sent' });
  const accessToken = await (await signIn({ smtp })).horn.accounts.token('own');
  const { mail } = await open({ address: newAddress(), tokens: { accessToken }, smtp });
  await expect(mail.send(note)).rejects.toMatchObject({ code: 'auth-failed', delivery: 'not-sent' });
});

test('an access token that has run out is renewed, and the mail goes out once', async () => {
  const brief = await startOidc({ accessTokenSeconds: 1 });
  onTestFinished(() => brief.close());
  const server = await otherDovecot({ oidc: brief });
  const { mail } = await signIn({ smtp: server.tls.smtp }, { preset: brief.preset });
  await new Promise((resolve) => setTimeout(resolve, 1100));
  await mail.send(note);
  expect(brief.grants).toContain('refresh_token');
  expect(server.delivered).toHaveLength(1);
});

test('recipients that the server behind Dovecot refuses are reported', async () => {
  const { mail } = await open({ smtp: dovecot.tls.smtp });
  expect(await mail.send({ ...note, cc: 'nobody@example.invalid' })).toMatchObject({
    accepted: [note.to],
    rejected: [{ address: 'nobody@example.invalid', reason: expect.stringMatching(/^550/) }],
  });
});

test("Dovecot's own error is not taken for a refusal when the server behind it had the whole message", async () => {
  const server = await otherDovecot({});
  let taken = 0;
  server.relay.onData = async (stream) => {
    await buffer(stream);
    taken++;
    for (const connection of server.relay.connections) connection.close();
  };
  const { mail } = await open({ smtp: server.tls.smtp }, { retry: { baseDelayMs: 1 } });
  expect(await failureOf(mail.send(note))).toMatchObject({ delivery: 'unknown' });
  expect(taken).toBe(1);
});

test('a large message is streamed into a Sent folder whose name is not ASCII', async () => {
  const server = await otherDovecot({
    settings: 'namespace {\ninbox = yes\nmailbox "Envoyés" {\nauto = create\nspecial_use = \\Sent\n}\n}',
  });
  const { mail } = await open({ address: newAddress(), smtp: server.tls.smtp, imap: server.starttls.imap });
  const content = randomBytes(3_000_000);
  const { id } = await mail.send({ ...note, attachments: [{ filename: 'large.bin', content }] });
  expect(await mail.list({ folder: 'Envoyés' }).toArray()).toMatchObject([{ id, unread: false }]);
  expect((await mail.get(id)).attachments[0].content.equals(content)).toBe(true);
});

test('reading through POP3 leaves a message unread', async () => {
  const address = newAddress();
  dovecot.receive(message('Unread'), address);
  const reader = await open({ address, pop3: dovecot.tls.pop3 });
  const [{ id }] = await reader.mail.list().toArray();
  await reader.mail.get(id);
  await reader.horn.close();
  const { mail } = await open({ address, imap: dovecot.tls.imap });
  expect(await mail.list().toArray()).toMatchObject([{ unread: true }]);
});

test('a list goes on past the messages that Dovecot cannot read, though it hangs up at each', async () => {
  const address = newAddress();
  const { mail } = await open({ address, imap: dovecot.tls.imap }, quickRetry);
  const numbers = Array.from({ length: 120 }, (_, index) => index + 1);
  const isDamaged = (number) => [3, 60, 61, 120].includes(number);
  for (const number of numbers) dovecot.receive(message(number), address, isDamaged(number) ? 0 : undefined);
  const listed = await mail.list().toArray();
  expect(listed.map(({ subject }) => Number(subject))).toEqual(
    numbers.filter((number) => !isDamaged(number)).reverse(),
  );
  const damaged = listed[0].id.replace(/^119/, '120');
  expect(await failureOf(mail.get(damaged))).toMatchObject({ code: 'unavailable', affects: 'message' });
});

test('IDLE wakes a watch that would otherwise not look for an hour', async () => {
  const { mail, address } = await signIn({ imap: dovecot.tls.imap });
  const { cursor } = await mail.changes();
  const events = mail.watch({ cursor, intervalMs: 3_600_000 })[Symbol.asyncIterator]();
  const next = events.next();
  setTimeout(() => dovecot.receive(message('Wake up'), address), 500);
  expect((await mail.get((await next).value.id)).subject).toBe('Wake up');
  await events.return?.();
});

test("native searches in IMAP's own syntax", async () => {
  const address = newAddress();
  for (const subject of ['red apple', 'green apple', 'red grape']) dovecot.receive(message(subject, subject), address);
  const { mail } = await open({ address, imap: dovecot.tls.imap });
  const found = async (query) => (await mail.list(query).toArray()).map(({ subject }) => subject).sort();
  expect(await found({ native: 'SUBJECT red SUBJECT apple' })).toEqual(['red apple']);
  expect(await found({ native: 'OR (BODY green SINCE 1-Jan-2020) NOT SUBJECT apple' })).toEqual([
    'green apple',
    'red grape',
  ]);
  expect(await found({ native: 'header subject "red" UNSEEN', subject: 'grape' })).toEqual(['red grape']);
  expect(await found({ native: 'NOT (SUBJECT red SUBJECT apple) OR SEEN ALL' })).toEqual(['green apple', 'red grape']);
});

test('a folder name with the character that this server puts between levels is refused', async () => {
  const { mail } = await open({ address: newAddress(), imap: dovecot.tls.imap });
  await expect(mail.createFolder('v1.2')).rejects.toMatchObject({ code: 'invalid-input' });
  expect(await mail.createFolder('Clients/Müller & Co')).toEqual({
    id: 'Clients.Müller & Co',
    name: 'Clients/Müller & Co',
  });
});

describe('organizing on Dovecot', () =>
  organizingCases(async () => {
    const { mail, address } = await signIn({ imap: dovecot.tls.imap });
    return { mail, receive: (raw) => dovecot.receive(raw, address) };
  }));
