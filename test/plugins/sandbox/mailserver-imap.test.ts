import { once } from 'node:events';
import { Readable } from 'node:stream';
import { buffer } from 'node:stream/consumers';
import type { SearchObject } from 'imapflow';
import { expect, test } from 'vitest';
import { start } from './fixtures.js';
import { dial, imap, message, plain, smtp } from './mailserver-clients.js';

async function selected(box) {
  const client = await dial(box.mailserver.imap);
  await client.say(`a AUTHENTICATE PLAIN ${plain(box)}`);
  await client.say('a SELECT INBOX');
  return client;
}

test('imapflow logs in with each kind of security and each mechanism', async () => {
  const box = await start();
  for (const { imap: server } of [box.mailserver, box.mailserver.tls, box.mailserver.starttls]) {
    expect((await imap(box, { server })).secureConnection).toBe(server.security !== 'none');
  }
  const user = box.google.address;
  for (const mechanism of ['XOAUTH2', 'OAUTHBEARER'] as const) {
    box.mailserver.quirks.mechanisms = [mechanism];
    expect((await imap(box, { user, accessToken: box.google.issueTokens().accessToken })).authenticated).toBeTruthy();
    await expect(imap(box, { user, accessToken: 'wrong' })).rejects.toMatchObject({ authenticationFailed: true });
  }
  expect(JSON.stringify(box.requests)).not.toContain(plain(box));
  const early = await dial(box.mailserver.starttls.imap);
  expect(await early.say(`a LOGIN user@mail.test ${box.mailserver.password}`)).toContain('PRIVACYREQUIRED');
  expect(await early.say('b SELECT INBOX')).toMatch(/^b BAD/);
});

test('folders have special uses and names in any script', async () => {
  const box = await start();
  const client = await imap(box);
  await client.mailboxCreate('Envoyés/日本 & co');
  await client.mailboxRename('Envoyés', 'Reçus');
  await box.mailserver.receive(message('Spam'), { folder: 'spam' });
  const folders = await client.list({ statusQuery: { unseen: true } });
  expect(Object.fromEntries(folders.map(({ path, specialUse }) => [path, specialUse]))).toEqual({
    INBOX: '\\Inbox',
    ...Object.fromEntries(['Sent', 'Drafts', 'Trash', 'Junk', 'Archive'].map((name) => [name, `\\${name}`])),
    Reçus: undefined,
    'Reçus/日本 & co': undefined,
  });
  expect(folders.find(({ path }) => path === 'Junk')?.status?.unseen).toBe(1);
  await expect(client.mailboxDelete('Reçus')).rejects.toMatchObject({ serverResponseCode: 'HASCHILDREN' });
  await expect(client.mailboxOpen('Nowhere')).rejects.toMatchObject({ serverResponseCode: 'NONEXISTENT' });
});

test('a message is fetched whole, by envelope and part by part', async () => {
  const box = await start();
  const content = Buffer.from(Array.from({ length: 200_000 }, (_, index) => index % 251));
  await smtp(box).sendMail({
    from: { name: 'Weiß, Lena', address: 'lena@example.com' },
    to: box.mailserver.address,
    subject: 'שלום, café',
    text: 'Plain',
    html: '<p>Rich</p>',
    attachments: [{ filename: '年度报告.pdf', content }],
  });
  const client = await imap(box);
  await client.mailboxOpen('INBOX');
  const [found] = await client.fetchAll('1:*', { source: true, envelope: true, bodyStructure: true, headers: ['to'] });
  expect(found?.source).toEqual(box.mail[0]?.raw);
  expect(found?.envelope).toMatchObject({ subject: 'שלום, café', from: [{ name: 'Weiß, Lena' }] });
  expect(String(found?.headers)).toBe('To: user@mail.test\r\n\r\n');
  expect(found?.bodyStructure?.childNodes?.[1]?.dispositionParameters).toEqual({ filename: '年度报告.pdf' });
  const download = async (part) =>
    buffer((await client.download('1', part, { uid: true })).content ?? Readable.from([]));
  expect((await download('2')).equals(content)).toBe(true);
  expect(String(await download('1.2'))).toBe('<p>Rich</p>');
  expect(await client.search({ seen: true })).toEqual([]);
});

test('search goes by headers, text, flags and dates', async () => {
  const box = await start();
  await box.mailserver.receive(message('=?utf-8?Q?caf=C3=A9?='), { receivedAt: new Date('2026-01-10T12:00Z') });
  await box.mailserver.receive(message('Say "hi"', 'A needle'), { unread: false });
  const client = await imap(box);
  await client.mailboxOpen('INBOX');
  for (const [query, found] of [
    [{ subject: 'CAFÉ' }, [1]],
    [{ subject: '"hi"' }, [2]],
    [{ body: 'needle' }, [2]],
    [{ from: 'ada@', seen: false }, [1]],
    [{ before: new Date('2026-01-11') }, [1]],
    [{ since: new Date('2026-01-11') }, [2]],
    [{ or: [{ subject: 'caf' }, { seen: true }] }, [1, 2]],
    [{ not: { uid: '2:*' } }, [1]],
  ] satisfies [SearchObject, number[]][]) {
    expect(await client.search({ ...query }, { uid: true }), JSON.stringify(query)).toEqual(found);
  }
});

test('messages are appended, flagged, moved and deleted, and another client is told', async () => {
  const box = await start();
  const client = await imap(box);
  for (const uid of [1, 2, 3]) expect(await client.append('INBOX', message(uid), ['\\Seen'])).toMatchObject({ uid });
  const other = await selected(box);
  await client.mailboxOpen('INBOX');
  await client.messageFlagsAdd('3', ['\\Flagged'], { uid: true });
  await client.messageFlagsRemove('3', ['\\Seen'], { uid: true });
  expect(await client.messageMove('2', 'Trash', { uid: true })).toMatchObject({ uidMap: new Map([[2, 1]]) });
  await client.messageDelete('1', { uid: true });
  expect(await client.fetchAll('1:*', { flags: true })).toMatchObject([{ uid: 3, flags: new Set(['\\Flagged']) }]);
  expect(await other.say('b NOOP')).toBe(
    '* 1 EXPUNGE\n* 1 EXPUNGE\n* 1 FETCH (UID 3 FLAGS (\\Flagged))\nb OK NOOP completed',
  );
});

test('IDLE tells of new mail and ends when the token does', async () => {
  const box = await start();
  const { address } = box.google;
  const client = await imap(box, { user: address, accessToken: box.google.issueTokens().accessToken });
  await client.mailboxOpen('INBOX');
  const idling = client.idle().catch(() => undefined);
  const exists = once(client, 'exists');
  await box.mailserver.receive(message('New'), { address });
  expect(await exists).toMatchObject([{ count: 1 }]);
  const closed = new Promise((resolve) => client.once('close', () => resolve('closed')));
  box.expireTokens();
  expect(await closed).toBe('closed');
  await idling;
});

test('a new UIDVALIDITY ends the sessions that knew the old one', async () => {
  const box = await start();
  const client = await selected(box);
  const before = await client.say('b STATUS INBOX (UIDVALIDITY)');
  box.mailserver.expireCursors();
  expect(await client.say('b NOOP')).toBe('* BYE UIDVALIDITY changed');
  expect(await (await selected(box)).say('b STATUS INBOX (UIDVALIDITY)')).not.toBe(before);
});

test('faults pass over the login and meet the work', async () => {
  const box = await start();
  box.fail({ fault: 'throttle' });
  box.fail({ fault: 'accept-then-drop', match: 'append' });
  const client = await selected(box);
  expect(await client.say('b UID SEARCH ALL')).toMatch(/^b NO \[LIMIT\]/);
  expect(await client.say('c APPEND INBOX {4+}\r\nA: b')).toBeUndefined();
  expect(await (await selected(box)).say('d UID SEARCH ALL')).toContain('* SEARCH 1\n');
  box.fail({ fault: 'server-error', match: 'connect' });
  expect((await dial(box.mailserver.imap)).greeting).toMatch(/^\* BYE \[UNAVAILABLE\]/);
});

test('what breaks the grammar is refused, and an HTTP request or an endless line ends the session', async () => {
  const box = await start();
  const client = await selected(box);
  for (const command of ['SELECT "Envoy\xc3\xa9s"', 'FETCH 1 FLAGS', 'UID FETCH 0 FLAGS', 'SEARCH (ALL', 'FROB']) {
    expect(await client.say(`b ${command}`), command).toMatch(/^b BAD/);
  }
  expect(await client.say('b APPEND INBOX {99999999999}')).toContain('TOOBIG');
  expect(await client.say('POST / HTTP/1.1')).toBeUndefined();
  const endless = await dial(box.mailserver.imap);
  endless.write('a'.repeat(2 * 1024 * 1024));
  expect(await endless.read()).toBeUndefined();
});

test('with examineRenumbers, UIDs hold only once the folder is selected', async () => {
  const box = await start();
  box.mailserver.quirks.examineRenumbers = true;
  const client = await selected(box);
  const first = async (verb) => {
    await client.say(`a ${verb} INBOX`);
    return /Subject: (\w+)/.exec((await client.say('a UID FETCH 1 BODY.PEEK[HEADER]', /^a /)) ?? '')?.[1];
  };
  await box.mailserver.receive(message('one'));
  expect(await first('EXAMINE')).toBe('one');
  await box.mailserver.receive(message('two'));
  expect([await first('EXAMINE'), await first('SELECT'), await first('EXAMINE')]).toEqual(['two', 'two', 'two']);
  expect(await client.say('a APPEND INBOX {1+}\r\nx')).toBe('a NO Current box is selected READ-ONLY.');
});

test('shared folders have a namespace, and are marked only with specialUse', async () => {
  const box = await start();
  box.mailserver.quirks.sharedBy = ['bob@mail.test'];
  const client = await selected(box);
  const sent = 'Other Users/bob@mail.test/Sent';
  expect(await client.say('a NAMESPACE')).toContain('(("" "/")) (("Other Users/" "/")) NIL');
  expect(await client.say(`a LIST "" "${sent}"`)).toContain(`(\\HasNoChildren \\Sent) "/" "${sent}"`);
  box.mailserver.quirks.specialUse = false;
  expect(await client.say(`a LIST "" "${sent}"`)).toContain(`(\\HasNoChildren) "/" "${sent}"`);
  expect(await client.say(`a DELETE "${sent}"`)).toMatch(/^a NO \[NOPERM\]/);
});

test('with idleLagMs, IDLE keeps its news back', async () => {
  const box = await start();
  box.mailserver.quirks.idleLagMs = 3_600_000;
  const client = await selected(box);
  await client.say('a IDLE');
  await box.mailserver.receive(message('Late'));
  box.mailserver.quirks.idleLagMs = 0;
  await box.mailserver.receive(message('At once'));
  expect(await client.read()).toBe('* 2 EXISTS');
});
