import { buffer } from 'node:stream/consumers';
import { deflateRawSync } from 'node:zlib';
import { describe, expect, test, vi } from 'vitest';
import {
  commands,
  failureOf,
  message,
  note,
  onSandbox,
  open,
  relay,
  scripted,
  scriptedImap,
  without,
} from './fixtures.js';

const subjects = async (listing) => (await listing.toArray()).map(({ subject }) => subject);

/** A sandbox with these quirks, and with messages of these subjects in its inbox. */
async function withMail(quirks, given: Iterable<string> = [], protocols = ['imap']) {
  const logger = { debug() {}, info() {}, warn: vi.fn(), error() {} };
  const rig = await onSandbox(protocols, { logger });
  Object.assign(rig.box.mailserver.quirks, quirks);
  for (const subject of given) await rig.box.mailserver.receive(message(subject));
  return { ...rig, warn: logger.warn };
}

/** Walks a list in pages of two, and does `act` with each message before the next page. */
async function walk(mail, query, act = async (_id) => {}) {
  const seen: string[] = [];
  let cursor: string | undefined;
  do {
    const page = await mail.list({ ...query, limit: 2, cursor }).page();
    for (const { id, subject } of page.items) await act(id).then(() => seen.push(subject));
    cursor = page.cursor;
  } while (cursor);
  return seen;
}

describe('where EXAMINE stores no UIDs', () => {
  test('changes tells of each message, and delete removes the one that was listed', async () => {
    const { box, mail } = await withMail({ examineRenumbers: true }, ['spam']);
    const [{ id }] = await mail.list().toArray();
    const { cursor } = await mail.changes();
    await box.mailserver.receive(message('contract'));
    const [added] = (await mail.changes(cursor)).changes;
    await mail.delete(id);
    expect(await mail.list().toArray()).toMatchObject([{ id: added.id, subject: 'contract', unread: true }]);
  });

  test('each send is copied to Sent, and a draft can be updated', async () => {
    const { mail } = await withMail({ examineRenumbers: true }, [], ['smtp', 'imap']);
    for (const subject of ['one', 'two']) await mail.send({ ...note, subject });
    await mail.updateDraft((await mail.createDraft(note)).id, { subject: 'Second' });
    expect([await subjects(mail.list({ folder: 'sent' })), await subjects(mail.drafts())]).toEqual([
      ['two', 'one'],
      ['Second'],
    ]);
  });
});

describe('without UIDPLUS', () => {
  test.each(['IMAP4rev1', 'IMAP4'])(
    'delete on %s spares a message that another program has marked',
    async (version) => {
      const server = await scripted(`* OK [CAPABILITY ${version}] Ready`, (line) => {
        const [tag, verb, second] = line.split(' ');
        const replies = {
          CAPABILITY: `* CAPABILITY ${version}`,
          LIST: '* LIST () "/" INBOX',
          SELECT: '* 2 EXISTS\r\n* OK [UIDVALIDITY 1] Valid',
          SEARCH: '* SEARCH 6',
          FETCH: '* 2 FETCH (UID 7 FLAGS ())',
        };
        return `${replies[verb] ?? replies[second] ?? '* OK Fine'}\r\n${tag} OK Done`;
      });
      await (await open({ imap: server.at })).mail.delete(`7.1.${Buffer.from('INBOX').toString('base64url')}`);
      expect(server.heard.filter((line) => /STORE|EXPUNGE/.test(line))).toEqual([expect.stringMatching(/STORE 7 /)]);
    },
  );

  test('messages with no Message-ID that are moved at once each get their own id', async () => {
    const { box } = await withMail({}, 'abcd');
    const { at } = await without(box.mailserver.imap, ['UIDPLUS']);
    const { mail } = await open({ imap: at, password: box.mailserver.password });
    const moves = (await mail.list().toArray()).map(
      async ({ id }) => (await mail.get((await mail.trash(id)).id)).subject,
    );
    expect(await Promise.all(moves)).toEqual([...'dcba']);
  });
});

test.each([
  ['marks them as read', { unread: true }, (mail, id) => mail.mark(id, { read: true })],
  ['deletes them', {}, (mail, id) => mail.delete(id)],
  ['moves them to a folder that it also lists', { folder: 'all' }, (mail, id) => mail.move(id, { folder: 'Work' })],
  ['moves them to the inbox', { folder: 'all' }, (mail, id) => mail.move(id, { folder: 'inbox' })],
])('a list skips and repeats nothing while the caller %s', async (_, query, act) => {
  const { box, mail } = await withMail({});
  for (const [index, subject] of [...'abcdefg'].entries()) {
    const folder = 'folder' in query && index % 3 === 0 ? 'Work' : 'inbox';
    await box.mailserver.receive(message(subject), { folder, receivedAt: new Date(Date.UTC(2024, 0, index + 1)) });
  }
  expect(await walk(mail, query, (id) => act(mail, id))).toEqual([...'gfedcba']);
});

describe('a server that searches only in ASCII', () => {
  test('has other words matched by the client, page by page', async () => {
    const wanted = ['Montréal 1', 'MONTRÉAL 2', 'Montre\u0301al 3'];
    const { box, mail } = await withMail(
      { asciiSearch: true },
      wanted.flatMap((subject) => [subject, 'Montreal']),
    );
    await box.mailserver.receive(
      'From: Zoë <zoe@example.com>\r\nCc: Jürgen <j@example.com>\r\nSubject: Body\r\n\r\nGrüße\r\n',
    );
    expect(await walk(mail, { subject: 'montréal', from: 'ada@' })).toEqual(wanted.toReversed());
    for (const query of [{ from: 'zoë' }, { to: 'jürgen' }, { text: 'grüße', folder: 'all' }])
      expect(await subjects(mail.list(query))).toEqual(['Body']);
    expect(await subjects(mail.list({ text: 'grüße', subject: 'Montreal' }))).toEqual([]);
  });

  test('refuses such a native search, with a hint', async () => {
    const { mail } = await withMail({ asciiSearch: true }, ['Grüße']);
    expect(await failureOf(mail.list({ native: 'SUBJECT Grüße' }).toArray())).toMatchObject({
      code: 'rejected',
      hint: expect.stringContaining('ASCII'),
    });
  });
});

test('a search key that the server lacks is matched by the client', async () => {
  const { box, mail } = await withMail({}, ['apple', 'pear']);
  box.fail({ fault: 'error', code: 'CANNOT', match: /SEARCH.* TEXT /, times: Number.POSITIVE_INFINITY });
  expect(await subjects(mail.list({ text: 'apple' }))).toEqual(['apple']);
});

describe('a message that the server cannot fetch', () => {
  test.each([{}, { folder: 'all' }, { after: new Date(0) }])(
    'is left out of the list %j, with a warning',
    async (query) => {
      const { mail, warn } = await withMail({ unfetchableUids: [1, 4, 5] }, 'abcdef');
      expect(await walk(mail, query)).toEqual([...'fcb']);
      expect(warn).toHaveBeenCalledWith(
        expect.objectContaining({ folder: 'INBOX', uid: 4 }),
        expect.stringContaining('left out'),
      );
    },
  );

  test('does not stop Sent copies', async () => {
    const { box, mail } = await withMail({ unfetchableUids: [1] }, [], ['smtp', 'imap']);
    await box.mailserver.receive(message('Damaged'), { folder: 'sent' });
    await mail.send(note);
    expect(await subjects(mail.list({ folder: 'sent' }))).toEqual([note.subject]);
  });

  test("is that message's trouble, even if the server calls it its own", async () => {
    const { box, mail } = await withMail({}, 'ab', ['smtp', 'imap']);
    const [{ id }] = await mail.list().toArray();
    box.fail({ fault: 'server-error', match: /FETCH (\d+,)?2\b/, times: Number.POSITIVE_INFINITY });
    expect(await subjects(mail.list())).toEqual(['a']);
    expect(await failureOf(mail.reply(id, { text: 'Yes' }))).toMatchObject({
      affects: 'message',
      delivery: 'not-sent',
    });
  });

  test('is not supposed after one passing refusal', async () => {
    const { box, mail } = await withMail({}, 'ab');
    box.fail({ fault: 'server-error', match: 'get', times: 2 });
    expect(await subjects(mail.list())).toEqual(['b', 'a']);
  });

  test('is not supposed where the server fetches nothing, which is found out soon', async () => {
    const { box, mail } = await withMail({}, Array.from({ length: 60 }, String));
    box.fail({ fault: 'error', code: 'CANNOT', match: 'get', times: Number.POSITIVE_INFINITY });
    expect(await failureOf(mail.list().toArray())).toMatchObject({ code: 'rejected' });
    expect(commands(box, 'IMAP').filter((command) => command.includes('FETCH')).length).toBeLessThan(30);
  });
});

test('without CONDSTORE, changes tells of a label that was added or removed', async () => {
  const { mail } = await withMail({}, 'ab');
  const [{ id }, other] = await mail.list().toArray();
  await mail.label(other.id, { add: ['kept'] });
  let { cursor } = await mail.changes();
  for (const labels of [{ add: ['kept'] }, { add: ['__proto__'] }, { remove: ['__proto__'] }]) {
    await mail.label(id, labels);
    const batch = await mail.changes(cursor);
    expect(batch.changes).toEqual([{ type: 'updated', id }]);
    cursor = batch.cursor;
  }
  expect((await mail.changes(cursor)).changes).toEqual([]);
});

test('ids and cursors in the format of version 0.1.0 still work', async () => {
  const { mail } = await withMail({}, 'abc');
  const validity = (await mail.list().toArray())[0].id.split('.')[1];
  const idOf = (uid) => `${uid}.${validity}.SU5CT1g`;
  const packed = (state) => `1.${deflateRawSync(JSON.stringify(state)).toString('base64url')}`;
  await mail.label(idOf(1), { add: ['old'] });
  const page = packed({ folder: 'inbox', places: [{ path: 'INBOX', validity, upTo: 2 }] });
  expect(await subjects(mail.list({ cursor: page }))).toEqual(['b', 'a']);
  const since = packed({ path: 'INBOX', validity, all: [1, 1], unread: [1, 1], flagged: [] });
  expect((await mail.changes(since)).changes).toEqual([{ type: 'added', id: idOf(3) }]);
});

describe('a refused draft', () => {
  test.each([
    ['APPEND', 'NO [OVERQUOTA] Over quota', { code: 'rejected', affects: 'account' }],
    ['APPEND', 'NO [ALERT] You exceeded your mail quota.', { code: 'rejected', affects: 'account' }],
    ['APPEND', 'NO [OVERQUOTA] Account exceeded command or bandwidth limits.', { code: 'rate-limited' }],
    ['APPEND', 'NO [CONTACTADMIN] Suspended', { code: 'rejected', affects: 'account' }],
    ['APPEND', 'NO Server Unavailable. 15', { code: 'unavailable', retryable: true, affects: 'account' }],
    ['APPEND', 'NO [NOPERM] Not yours', { code: 'forbidden', affects: 'message' }],
    ['APPEND', 'NO Message contains NUL characters', { code: 'rejected' }],
    ['LIST', 'NO Not now', { code: 'rejected', affects: 'account' }],
    ['CREATE', 'NO Not here', { code: 'rejected', affects: 'account' }],
    ['LOGIN', 'NO [NOPERM] IMAP is off', { affects: 'account' }],
  ])('after %s met "%s" is not sent, and %j', async (verb, reply, expected) => {
    const server = await scriptedImap((command, socket, tag) => {
      if (command.startsWith(verb)) return void socket.write(`${tag} ${reply}\r\n`) ?? null;
      return verb === 'APPEND' && command.startsWith('LIST') ? '* LIST () "/" Drafts' : undefined;
    });
    const error = await failureOf((await open({ imap: server.at })).mail.createDraft(note));
    expect(error).toMatchObject({ ...expected, delivery: 'not-sent' });
    expect(error.affects).toBe('affects' in expected ? expected.affects : undefined);
  });

  test.each([10, 2_500_000].flatMap((size) => ['BYE', 'WHAT'].map((word) => [size, word])))(
    'of %i bytes is in doubt after %s, which is no refusal',
    async (size, word) => {
      const { box } = await withMail({});
      const { at } = await relay(box.mailserver.imap, (chunk, from) =>
        from === 'server' ? chunk.toString().replace(/OK \[APPENDUID.*/, `${word} [UNAVAILABLE] Gone`) : chunk,
      );
      const { mail } = await open({ imap: at, password: box.mailserver.password });
      const draft = { ...note, attachments: [{ filename: 'a.bin', content: Buffer.alloc(Number(size)) }] };
      expect(await failureOf(mail.createDraft(draft))).toMatchObject({ delivery: 'unknown' });
    },
  );
});

test.each(['imap', 'pop3'])(
  'over %s, a reply marks the original as answered where there are marks',
  async (protocol) => {
    const { box, mail, warn } = await withMail({}, ['Question'], ['smtp', protocol]);
    await mail.reply((await mail.list().toArray())[0].id, { text: 'Yes' });
    const stores = commands(box, 'IMAP').filter((command) => command.includes('STORE'));
    expect(stores).toEqual(protocol === 'imap' ? ['UID STORE 1 +FLAGS (\\Answered)'] : []);
    expect(warn).not.toHaveBeenCalled();
  },
);

describe('attachments and get agree on', () => {
  const multipart = (type, ...parts) =>
    `Content-Type: multipart/${type}; boundary=b\r\n\r\n${parts.map((part) => `--b\r\n${part}\r\n`).join('')}--b--\r\n`;
  const TEXT = 'Content-Type: text/plain\r\n\r\nSee the file.';
  const file = (headers, body = 'abc') => multipart('mixed', TEXT, `${headers}\r\n\r\n${body}`);
  const [head, body] = file('Content-Type: application/pdf; name=a.pdf').split(/(?<=boundary=b)\r\n\r\n/);

  test.each([
    ['an inline text file', file('Content-Disposition: inline; filename=log.txt'), 'log.txt'],
    ['HTML that has only a name', file('Content-Type: text/html; name=a.html'), 'a.html'],
    ['a message that is one named part', 'Content-Type: text/plain; name=a.txt\r\n\r\nabc\r\n', 'a.txt'],
    ['a digest', multipart('digest', '\r\nSubject: Inner\r\n\r\nHello'), undefined],
    [
      'a related image',
      multipart('related', TEXT, 'Content-Type: image/png\r\nContent-ID: <a@b>\r\n\r\nabc'),
      undefined,
    ],
    [
      'uuencode',
      file(
        'Content-Type: a/b; name=a.bin\r\nContent-Transfer-Encoding: x-uuencode',
        'begin 644 a\r\n#86)C\r\n`\r\nend',
      ),
      'a.bin',
    ],
    [
      'an encoding with a comment',
      file('Content-Type: a/b; name=a.bin\r\nContent-Transfer-Encoding: base64 (x)', 'YWJj'),
      'a.bin',
    ],
    [
      "a name in the body's character set",
      multipart(
        'mixed',
        'Content-Type: text/plain; charset=gbk\r\n\r\nHi',
        'Content-Type: a/b; name="\xb2\xe2\xca\xd4"\r\n\r\nabc',
      ),
      '测试',
    ],
    [
      'a multipart that was itself encoded',
      `${head}\r\nContent-Transfer-Encoding: base64\r\n\r\n${btoa(body)}\r\n`,
      'a.pdf',
    ],
  ])('%s', async (_, raw, filename) => {
    const { box, mail } = await withMail({});
    await box.mailserver.receive(Buffer.from(`Subject: Files\r\n${raw}`, 'latin1'));
    const [{ id }] = await mail.list().toArray();
    const streamed = (await mail.attachments(id)).map(async ({ id: attachmentId, size, ...facts }) => ({
      ...facts,
      content: await buffer((await mail.attachment(id, { attachmentId })).content),
    }));
    const { attachments } = await mail.get(id);
    expect(await Promise.all(streamed)).toEqual(attachments);
    expect(attachments.map((attachment) => attachment.filename)).toEqual([filename]);
  });
});
