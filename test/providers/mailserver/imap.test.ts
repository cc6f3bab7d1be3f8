import { randomBytes } from 'node:crypto';
import { connect } from 'node:net';
import { pipeline } from 'node:stream';
import { buffer } from 'node:stream/consumers';
import { createSecureContext, TLSSocket } from 'node:tls';
import { describe, expect, test } from 'vitest';
import { loopbackCertificate } from '../../support/certificates.js';
import {
  commands,
  failureOf,
  flood,
  listen,
  message,
  note,
  onSandbox,
  open,
  quickRetry,
  scriptedImap,
  without,
} from './fixtures.js';

const subjects = async (listing) => (await listing.toArray()).map(({ subject }) => subject);
const SEVEN = `7.1.${Buffer.from('INBOX').toString('base64url')}`;

test('a UID that comes after the body is read, and the body by its count of bytes', async () => {
  const raw = message('Tricky', ')\r\n* 2 FETCH (UID 9)\r\nA1 OK {3}\r\né');
  const literal = Buffer.from(raw).toString('latin1');
  const server = await scriptedImap((command) =>
    command.startsWith('UID FETCH') ? `* 1 FETCH (BODY[] {${literal.length}}\r\n${literal} FLAGS () UID 7)` : undefined,
  );
  const { mail } = await open({ imap: server.at });
  expect((await mail.get(SEVEN, { format: 'raw' })).toString()).toBe(raw);
});

test('folder names are in modified UTF-7 on the wire, and plain in the API', async () => {
  const { box, mail } = await onSandbox(['imap']);
  await box.mailserver.receive(message('Reçu'), { folder: 'Reçus' });
  expect(await mail.createFolder('Envoyés')).toMatchObject({ name: 'Envoyés' });
  expect((await mail.folders()).map(({ name }) => name)).toEqual(expect.arrayContaining(['Envoyés', 'Reçus']));
  expect(await subjects(mail.list({ folder: 'reçus' }))).toEqual(['Reçu']);
  expect(commands(box, 'IMAP').join('\n')).toMatch(/CREATE "?Envoy&AOk-s/);
});

test('pages skip and repeat nothing while mail comes and goes', async () => {
  const { box, mail } = await onSandbox(['imap']);
  for (let number = 1; number <= 130; number++) await box.mailserver.receive(message(`${number}`));
  const first = await mail.list().page();
  await mail.delete(first.items[0].id);
  await box.mailserver.receive(message('late'));
  const all = [...first.items.map(({ subject }) => subject), ...(await subjects(mail.list({ cursor: first.cursor })))];
  expect(all).toEqual(Array.from({ length: 130 }, (_, index) => `${130 - index}`));
});

test('dates are compared to the second, and all folders are merged newest first', async () => {
  const { box, mail } = await onSandbox(['imap']);
  const at = (minute) => new Date(Date.UTC(2024, 4, 1, 23, minute));
  for (const [minute, folder] of Object.entries({ 10: 'inbox', 20: 'Work', 30: 'inbox', 40: 'trash', 70: 'Work' }))
    await box.mailserver.receive(message(minute), { folder, receivedAt: at(Number(minute)) });
  expect(await subjects(mail.list({ folder: 'all' }))).toEqual(['70', '30', '20', '10']);
  expect(await subjects(mail.list({ folder: 'all', after: at(20), before: at(70) }))).toEqual(['30', '20']);
});

test('once a folder is renumbered, cursors have expired and old ids find nothing', async () => {
  const { box, mail } = await onSandbox(['imap'], quickRetry);
  for (const subject of ['one', 'two']) await box.mailserver.receive(message(subject));
  const page = await mail.list({ limit: 1 }).page();
  const { cursor } = await mail.changes();
  box.mailserver.expireCursors();
  const expired = { code: 'cursor-expired', hint: expect.any(String) };
  expect(await failureOf(mail.changes(cursor))).toMatchObject(expired);
  expect(await failureOf(mail.list({ cursor: page.cursor }).toArray())).toMatchObject(expired);
  expect(await failureOf(mail.watch({ cursor })[Symbol.asyncIterator]().next())).toMatchObject(expired);
  expect(await failureOf(mail.delete(page.items[0].id))).toMatchObject({ code: 'not-found' });
  expect(await subjects(mail.list())).toEqual(['two', 'one']);
});

test("one call's cursor is refused by another, and in another folder", async () => {
  const { mail } = await onSandbox(['imap']);
  const { cursor } = await mail.changes();
  for (const call of [() => mail.changes(cursor, { folder: 'sent' }), () => mail.list({ cursor }).toArray()])
    expect(await failureOf(call())).toMatchObject({ code: 'invalid-input' });
});

test('ids, labels and native searches cannot carry a command', async () => {
  const { box, mail } = await onSandbox(['imap']);
  await box.mailserver.receive(message('Kept'));
  const [{ id }] = await mail.list().toArray();
  const inFolder = (name) => `1.1.${Buffer.from(name).toString('base64url')}`;
  for (const other of ['1:*', id.replace(/^\d+/, '1:*'), inFolder('INBOX\r\nA DELETE Sent'), inFolder('No "such"')])
    expect(await failureOf(mail.delete(other)), other).toMatchObject({ code: 'not-found' });
  for (const label of ['\\Deleted', 'a) (\\Deleted'])
    expect(await failureOf(mail.label(id, { add: [label] }))).toMatchObject({ code: 'invalid-input' });
  for (const native of ['ALL) A DELETE Sent', 'SUBJECT', 'SINCE 31-Feb-2026', `${'('.repeat(500)}ALL`])
    expect(await failureOf(mail.list({ native }).toArray()), native).toMatchObject({ code: 'invalid-input' });
  expect(await subjects(mail.list({ native: 'OR SUBJECT "Kept" LARGER 9999' }))).toEqual(['Kept']);
});

test('a draft call neither sends nor deletes other mail', async () => {
  const { box, mail } = await onSandbox();
  await box.mailserver.receive(`To: ada@example.com\r\n${message('Received')}`);
  const [{ id }] = await mail.list().toArray();
  for (const call of [() => mail.sendDraft(id), () => mail.deleteDraft(id), () => mail.updateDraft(id, note)])
    expect(await failureOf(call())).toMatchObject({ code: 'not-found' });
  expect([box.mail, await subjects(mail.list())]).toEqual([[], ['Received']]);
});

test('a server without MOVE and UIDPLUS still gives the new id', async () => {
  const { box } = await onSandbox(['imap']);
  const { at } = await without(box.mailserver.imap, ['MOVE', 'UIDPLUS']);
  const { mail } = await open({ imap: at, password: box.mailserver.password });
  await box.mailserver.receive(message('Moved'));
  const { id } = await mail.trash((await mail.list().toArray())[0].id);
  expect([(await mail.get(id)).subject, await subjects(mail.list())]).toEqual(['Moved', []]);
  expect(commands(box, 'IMAP').join()).not.toContain('MOVE');
});

test('a deletion whose reply was lost succeeds; a draft whose reply was lost is not made twice', async () => {
  const { box, mail } = await onSandbox(['imap'], quickRetry);
  await box.mailserver.receive(message('Doomed'));
  box.fail({ fault: 'accept-then-drop', match: 'delete' });
  await mail.delete((await mail.list().toArray())[0].id);
  box.fail({ fault: 'accept-then-drop', match: 'append' });
  expect(await failureOf(mail.createDraft(note))).toMatchObject({ delivery: 'unknown' });
  expect([await subjects(mail.list()), await subjects(mail.drafts())]).toEqual([[], [note.subject]]);
});

describe('a message too large to hold in memory', () => {
  const content = randomBytes(2_500_000);
  const large = { ...note, attachments: [{ filename: 'large.bin', content }] };

  test('is streamed into Sent, and its attachment is read on through a dropped connection', async () => {
    const { box, mail } = await onSandbox(undefined, quickRetry);
    const { id } = await mail.send(large);
    const [{ id: attachmentId }] = await mail.attachments(id);
    box.fail({ fault: 'drop', match: /BODY\.PEEK\[2\]<[1-9]/ });
    expect((await buffer((await mail.attachment(id, { attachmentId })).content)).equals(content)).toBe(true);
    expect(box.requests.filter(({ fault }) => fault)).toHaveLength(1);
  });

  test('gets CRLF line ends as a draft', async () => {
    const { mail } = await onSandbox(['imap']);
    const raw = `From: a@b.test\nSubject: Lines\n\n${'some text\r\nmore, longer text\n'.repeat(80_000)}`;
    const saved = await mail.get((await mail.createDraft({ raw })).id, { format: 'raw' });
    expect(saved.toString() === raw.replace(/\r?\n/g, '\r\n')).toBe(true);
  });

  test.each([
    [{ fault: 'error', code: 'TOOBIG' }, 'too-large', 'not-sent'],
    [{ fault: 'accept-then-drop' }, 'network', 'unknown'],
  ])('that meets %j as a draft is %s and %s', async (fault, code, delivery) => {
    const { box, mail } = await onSandbox(['imap']);
    box.fail({ ...fault, match: 'append' });
    expect(await failureOf(mail.createDraft(large))).toMatchObject({ code, delivery });
    expect(await mail.drafts().toArray()).toHaveLength(delivery === 'unknown' ? 1 : 0);
  });
});

test.each([
  ['a literal past the limit', (socket) => void socket.write('* 1 FETCH (BODY[] {4000000000}\r\n') ?? null],
  ['a line without end', (socket) => flood(socket, 'x')],
  ['endless lines', (socket) => flood(socket, `* OK ${'x'.repeat(60_000)}\r\n`)],
])('%s is refused', async (_, reply) => {
  const server = await scriptedImap((command, socket) => (command.startsWith('UID FETCH') ? reply(socket) : undefined));
  const { mail } = await open({ imap: server.at });
  expect(await failureOf(mail.get(SEVEN))).toMatchObject({ code: 'too-large' });
});

test('a message that is split over rows is whole, whichever of them has its UID', async () => {
  const rows = ['1 FETCH (FLAGS (\\Seen))', '1 FETCH (UID 7)', '1 FETCH (BODY[] "A: b")', '2 FETCH (BODY[] "C: d")'];
  const reply = rows.map((row) => `* ${row}`).join('\r\n');
  const server = await scriptedImap((command) => (command.startsWith('UID FETCH') ? reply : undefined));
  const { mail } = await open({ imap: server.at });
  expect(await mail.get(SEVEN)).toMatchObject({ unread: false, headers: [{ name: 'a', value: 'b' }] });
});

describe('the bound on a reply spares', () => {
  const lines = (count, make) => Array.from({ length: count }, (_, index) => make(index + 1)).join('\r\n');

  test('thousands of folders, and a message of a million lines', async () => {
    const folders = lines(10_000, (number) => `* LIST () "/" Folder${number}`);
    const raw = message('Long', 'x\r\n'.repeat(1_000_000));
    const server = await scriptedImap((command) => {
      if (/^LIST .*\*/.test(command)) return `* LIST () "/" INBOX\r\n${folders}`;
      return command.startsWith('UID FETCH') ? `* 1 FETCH (UID 7 BODY[] {${raw.length}}\r\n${raw})` : undefined;
    });
    const { mail } = await open({ imap: server.at });
    expect(await mail.folders()).toHaveLength(10_001);
    expect((await mail.get(SEVEN, { format: 'raw' })).length).toBe(raw.length);
  });

  test('a large folder that another program empties', async () => {
    const size = 200_000;
    const replies = [`* SEARCH ${lines(size, String).replaceAll('\r\n', ' ')}`, lines(size, () => '* 1 EXPUNGE')];
    const server = await scriptedImap((command) => {
      if (command.startsWith('SELECT')) return `* ${size} EXISTS\r\n* OK [UIDVALIDITY 1] Valid`;
      return command.startsWith('UID SEARCH') ? (replies.shift() ?? '* SEARCH') : undefined;
    });
    const { mail } = await open({ imap: server.at });
    expect((await mail.changes((await mail.changes()).cursor)).changes).toHaveLength(size);
  });

  test('a step of many commands, but not one line too many, over TLS too', async () => {
    let padding = '\r\n'.repeat(90_000);
    const plain = await scriptedImap((command) => (command.startsWith('UID') ? `${padding}* SEARCH 7` : undefined));
    const pem = await loopbackCertificate();
    const { at } = await listen((socket) => {
      const secure = new TLSSocket(socket, { isServer: true, secureContext: createSecureContext(pem) });
      pipeline(secure, connect(plain.at.port, plain.at.host), secure, () => {});
    });
    const { mail } = await open({ imap: { ...at, security: 'tls', ca: pem.ca } });
    await mail.changes();
    padding = '\r\n'.repeat(99_999);
    expect(await failureOf(mail.changes())).toMatchObject({ code: 'too-large' });
  });
});

test('a row that cannot be parsed is an error, not a message that is gone', async () => {
  const row = `* 1 FETCH (UID 7 BODYSTRUCTURE ${'('.repeat(50_000)})`;
  const server = await scriptedImap((command) => (command.startsWith('UID FETCH') ? row : undefined));
  const { mail } = await open({ imap: server.at });
  for (const call of [() => mail.get(SEVEN), () => mail.list().toArray()])
    expect(await failureOf(call())).toMatchObject({ code: 'bad-response' });
});

test('parts that are nested too deep to list are an error, not an empty list', async () => {
  const structure = `${'('.repeat(2000)}"image" "png" NIL NIL NIL "base64" 4)${' "mixed")'.repeat(1999)}`;
  const row = `* 1 FETCH (UID 7 FLAGS () BODYSTRUCTURE ${structure})`;
  const server = await scriptedImap((command) => (command.startsWith('UID FETCH') ? row : undefined));
  const { mail } = await open({ imap: server.at });
  expect(await failureOf(mail.attachments(SEVEN))).toMatchObject({ code: 'too-large' });
});

test('a refused search is an error, not an empty list', async () => {
  const { box, mail } = await onSandbox(['imap']);
  await box.mailserver.receive(message('There'));
  for (const match of ['list', 'get']) {
    box.fail({ fault: 'server-error', match, times: Number.POSITIVE_INFINITY });
    expect(await failureOf(mail.list().toArray()), match).toMatchObject({ code: 'unavailable', retryable: true });
    box.clearFaults();
  }
});
