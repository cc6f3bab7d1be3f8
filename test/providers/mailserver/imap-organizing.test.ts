import { describe, expect, test } from 'vitest';
import { organizingCases } from '../../support/imap-organizing.js';
import { commands, message, note, onSandbox, open, relay, scriptedImap, without } from './fixtures.js';

async function start(change = async (imap) => ({ at: imap })) {
  const { box, address } = await onSandbox();
  const { mail } = await open({
    address,
    password: box.mailserver.password,
    imap: (await change(box.mailserver.imap)).at,
  });
  return { box, mail, receive: (raw) => box.mailserver.receive(raw) };
}

async function filled(count, change?) {
  const { box, mail, receive } = await start(change);
  for (let index = 0; index < count; index++) await receive(message(`m${index}`));
  return { box, mail, ids: (await mail.list().toArray()).map(({ id }) => id).reverse() };
}

describe('organizing on the sandbox', () => organizingCases(() => start()));
describe('organizing without MOVE and UIDPLUS', () =>
  organizingCases(() => start((imap) => without(imap, ['MOVE', 'UIDPLUS']))));

test('updateMany takes one STORE and one MOVE, and a count takes one STATUS', async () => {
  const { box, mail, ids } = await filled(30);
  await mail.updateMany(ids, { read: true, folder: 'archive' });
  expect(await mail.folder('archive')).toMatchObject({ total: 30, unread: 0 });
  expect(commands(box, 'IMAP').flatMap((line) => /STORE|MOVE|STATUS/.exec(line) ?? [])).toEqual([
    'STORE',
    'MOVE',
    'STATUS',
  ]);
});

test('ten thousand scattered ids go in commands of under 8,192 bytes', async () => {
  const server = await scriptedImap((command) => {
    const set = /SEARCH.* UID ([\d,]+)/.exec(command)?.[1];
    return set && `* SEARCH ${set.replaceAll(',', ' ')}`;
  });
  const { mail } = await open({ imap: server.at });
  const ids = Array.from({ length: 10_000 }, (_, index) => `${1_000_000 + 2 * index}.1.SU5CT1g`);
  expect((await mail.updateMany(ids, { read: true })).filter(({ error }) => error)).toEqual([]);
  expect(server.heard.flatMap((line) => /STORE (\S+)/.exec(line)?.[1].split(',') ?? [])).toHaveLength(10_000);
  expect(Math.max(...server.heard.map(({ length }) => length))).toBeLessThan(8192);
});

const rewriting = (pattern, replacement) => (imap) =>
  relay(imap, (chunk, from) =>
    from === 'client' ? Buffer.from(chunk.toString().replace(pattern, replacement)) : chunk,
  );

test('a message that the server refuses to move fails no other', async () => {
  const { mail, ids } = await filled(4, rewriting(/MOVE 1\b/, 'MOVE damaged'));
  const results = await mail.updateMany(ids, { folder: 'archive' });
  expect(results.map(({ error }) => error?.code)).toEqual(['rejected', undefined, undefined, undefined]);
});

test('messages that were copied but not removed are not copied again', async () => {
  const { mail, ids } = await filled(4, async (imap) =>
    without((await rewriting(/EXPUNGE/, 'REFUSED')(imap)).at, ['MOVE']),
  );
  expect((await mail.updateMany(ids, { folder: 'archive' })).every(({ error }) => error)).toBe(true);
  expect(await mail.folder('archive')).toMatchObject({ total: 4 });
});

test('a connection that is lost halfway is reported on the remaining ids', async () => {
  const { mail, ids } = await filled(2, (imap) => relay(imap, (chunk) => (/STORE 2/.test(chunk) ? null : chunk)));
  const { id } = await mail.move(ids[0], { folder: 'archive' });
  const results = await mail.updateMany([id, ids[1]], { flagged: true });
  expect(results.map(({ error }) => error?.retryable)).toEqual([undefined, true]);
});

test("on Gmail a conversation is the server's thread", async () => {
  const server = await scriptedImap((command) => {
    if (/^(?:LOGIN|CAPABILITY)/.test(command)) return '* CAPABILITY IMAP4rev1 X-GM-EXT-1';
    if (/SEARCH.*X-GM-THRID "?99/.test(command)) return '* SEARCH 7 8';
    const uid = /^UID FETCH (\d)/.exec(command)?.[1];
    return (
      uid &&
      `* ${uid} FETCH (UID ${uid} X-GM-MSGID ${uid} X-GM-THRID 99 FLAGS () BODY[HEADER] {14}\r\nSubject: ${uid}\r\n\r\n)`
    );
  });
  const { mail } = await open({ imap: server.at });
  expect((await mail.conversation('7.1.SU5CT1g')).map(({ subject }) => subject).sort()).toEqual(['7', '8']);
});

test('POP3 gives previews, and refuses the rest by name', async () => {
  const { box, mail } = await onSandbox(['pop3']);
  await box.mailserver.receive(message('Hello', 'First\r\nsecond'));
  const [{ id, preview }] = await mail.list({ preview: true }).toArray();
  expect(preview).toBe('First second');
  for (const call of [
    () => mail.conversation(id),
    () => mail.folder('inbox'),
    () => mail.updateMany([id], { read: true }),
  ])
    await expect(call()).rejects.toMatchObject({ code: 'unsupported' });
});

test("From has the account's display name, and a reply to an alias comes from it", async () => {
  const account = { displayName: 'Desk, "Zoë"', aliases: ['help@mail.test'] };
  const { box, address, mail } = await onSandbox(['smtp', 'imap'], { account });
  const from = { name: account.displayName, address };
  expect(await mail.get(String((await mail.send(note)).id))).toMatchObject({ from });
  expect(await mail.get((await mail.createDraft({ subject: 'To nobody yet' })).id)).toMatchObject({ from });
  await box.mailserver.receive(`To: help@mail.test\r\n${message('Help')}`);
  const [{ id }] = await mail.list().toArray();
  expect(await mail.get((await mail.draftReply(id, { text: 'Yes', all: true })).id)).toMatchObject({
    from: { ...from, address: 'help@mail.test' },
    to: [{ address: 'ada@example.com' }],
  });
});
