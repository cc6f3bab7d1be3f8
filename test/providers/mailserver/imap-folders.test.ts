import { describe, expect, test } from 'vitest';
import { commands, failureOf, message, note, onSandbox, open, scripted } from './fixtures.js';

const subjects = async (listing) => (await listing.toArray()).map(({ subject }) => subject);
const roles = async (mail) =>
  Object.fromEntries((await mail.folders()).flatMap(({ id, role }) => (role && role !== 'inbox' ? [[role, id]] : [])));

/** A server with these folders, each written as LIST has it, and with one message, of UID 7, in each. */
async function withFolders(folders, { namespace = '(("" "/")) NIL NIL', delimiter = '/', offers = '' } = {}) {
  const capability = `CAPABILITY IMAP4rev1${namespace && ' NAMESPACE'}${offers}`;
  const listed = ['INBOX', ...folders].map((folder) => {
    const [, flags = '', name] = /^(?:(\\\S+) )?(.*)/.exec(folder) ?? [];
    return `* LIST (${flags}) "${delimiter}" "${name}"`;
  });
  const server = await scripted(`* OK [${capability}] Ready`, (line) => {
    const [tag, ...words] = line.split(' ');
    const replies = {
      CAPABILITY: `* ${capability}`,
      NAMESPACE: `* NAMESPACE ${namespace}`,
      LIST: line.endsWith('"" ""') ? `* LIST (\\Noselect) "${delimiter}" ""` : listed.join('\r\n'),
      SELECT: '* 1 EXISTS\r\n* OK [UIDVALIDITY 1] Valid',
      SEARCH: '* SEARCH 7',
      FETCH: '* 1 FETCH (UID 7 FLAGS () BODY[HEADER] "Subject: Seven")',
    };
    return `${replies[words[words[0] === 'UID' ? 1 : 0]] ?? '* OK Fine'}\r\n${tag} OK Done`;
  });
  const heard = (verb) =>
    server.heard.filter((line) => line.includes(` ${verb} `)).map((line) => line.replace(/^\S+ /, ''));
  return { heard, ...(await open({ imap: server.at })) };
}

const CYRUS = { namespace: '(("" "/")) (("Other Users/" "/")) (("Shared Folders/" "/"))' };
const COURIER = { namespace: '(("INBOX." ".")) NIL (("#shared." ".")("shared." "."))', delimiter: '.' };
const OLD_CYRUS = { namespace: '(("INBOX." ".")) (("user." ".")) (("" "."))', delimiter: '.' };

test.each([
  ['nested names', ['Invoices/Sent', 'Projects/Old/Trash', 'INBOX/Archive'], {}, {}],
  ['a nested name beside the real one', ['Angebote/Sent', 'Gesendete Objekte'], {}, { sent: 'Gesendete Objekte' }],
  ['a plain and a decorated name', ['Sent E-mails', 'Sent'], {}, { sent: 'Sent' }],
  ['a nested folder that the server marks', ['\\Sent Mail/Out', 'Sent'], {}, { sent: 'Mail/Out' }],
  ["a colleague's names", ['Other Users/bob/Sent', 'Shared Folders/Trash'], CYRUS, {}],
  [
    "a colleague's marks",
    ['\\Sent Other Users/bob/Sent', '\\Trash Shared Folders/Bin', 'Sent'],
    CYRUS,
    { sent: 'Sent' },
  ],
  ['marks under ~', ['\\Sent ~bob/Sent'], { namespace: '(("" "/")) (("~" "/")) NIL' }, {}],
  [
    'names under INBOX',
    ['INBOX.Sent', 'INBOX.Old.Trash', '\\Drafts #shared.bob.Drafts'],
    COURIER,
    { sent: 'INBOX.Sent' },
  ],
  ['shared folders at the root', ['Sent', '\\Trash user.bob.Trash', 'INBOX.Junk'], OLD_CYRUS, { junk: 'INBOX.Junk' }],
  ['no NAMESPACE', ['INBOX.Sent', '\\Trash user.bob.Trash'], { namespace: '', delimiter: '.' }, { sent: 'INBOX.Sent' }],
  ['Chinese names', ['&XfJSIJZk-', '&XfJT0ZAB-'], {}, { trash: '已删除', sent: '已发送' }],
])('roles, on a server with %s', async (_, folders, options, expected) => {
  expect(await roles((await withFolders(folders, options)).mail)).toEqual(expected);
});

test("all is the user's own folders, whatever a colleague's are marked as", async () => {
  const { mail, heard } = await withFolders(
    ['Old/Trash', 'Trash', '\\All Other Users/bob/All', 'Shared Folders/News'],
    CYRUS,
  );
  await mail.list({ folder: 'all' }).toArray();
  expect([...new Set(heard('SELECT'))]).toEqual(['SELECT INBOX', 'SELECT Old/Trash']);
  expect(await failureOf(mail.changes(undefined, { folder: 'all' }))).toMatchObject({ code: 'unsupported' });
});

test.each([true, false])(
  'nothing is filed with a colleague who shares folders (special use: %s)',
  async (specialUse) => {
    const { box, mail } = await onSandbox();
    const address = 'bob@mail.test';
    Object.assign(box.mailserver.quirks, { specialUse, sharedBy: [address] });
    await box.mailserver.receive(message('Theirs'), { address });
    await box.mailserver.receive(message('Private'));
    await mail.send({ ...note, bcc: 'lawyer@example.com' });
    await mail.trash((await mail.list().toArray())[0].id);
    expect(await roles(mail)).toEqual({
      sent: 'Sent',
      drafts: 'Drafts',
      trash: 'Trash',
      junk: 'Junk',
      archive: 'Archive',
    });
    expect(await subjects(mail.list({ folder: 'all' }))).toEqual([note.subject]);
    for (const [folder, expected] of Object.entries({ INBOX: ['Theirs'], Sent: [], Trash: [] }))
      expect(await subjects(mail.list({ folder: `Other Users/${address}/${folder}` })), folder).toEqual(expected);
  },
);

test('a folder that refuses SELECT is read with EXAMINE, and cannot be changed', async () => {
  const { box, mail } = await onSandbox(['imap']);
  box.mailserver.quirks.examineOnly = ['News'];
  await box.mailserver.receive(message('Notice'), { folder: 'News' });
  const [{ id }] = await mail.list({ folder: 'News' }).toArray();
  expect((await mail.get(id)).subject).toBe('Notice');
  expect(await failureOf(mail.delete(id))).toMatchObject({ code: 'forbidden', affects: 'message' });
});

test('a passing refusal of SELECT is not answered with EXAMINE', async () => {
  const { box, mail } = await onSandbox(['imap']);
  box.fail({ fault: 'server-error', match: /SELECT/ });
  expect(await failureOf(mail.list().toArray())).toMatchObject({ code: 'unavailable' });
  expect(commands(box, 'IMAP').join()).not.toContain('EXAMINE');
});

describe("Gmail's archive", () => {
  const gmail = () => withFolders(['\\All [Gmail]/All Mail', 'Archive'], { offers: ' X-GM-EXT-1' });
  const ARCHIVED = 'X-GM-RAW "-in:inbox -in:sent -in:drafts"';

  test('is All Mail without the inbox, sent mail and drafts', async () => {
    const { mail, heard } = await gmail();
    expect(await roles(mail)).toEqual({ archive: '[Gmail]/All Mail' });
    for (const query of [{ folder: 'archive' }, { folder: 'archive', native: 'a OR b' }, { folder: 'all' }])
      await mail.list(query).toArray();
    await mail.changes(undefined, { folder: 'archive' });
    expect(heard('SEARCH').slice(0, 4)).toEqual(
      [` ${ARCHIVED}`, ` ${ARCHIVED.replace('"', '"(a OR b) ')}`, '', ` ${ARCHIVED}`].map(
        (rest) => `UID SEARCH UNDELETED${rest}`,
      ),
    );
  });

  test('takes a message that was found in All Mail out of the inbox', async () => {
    const { mail, heard } = await gmail();
    const [{ id }] = await mail.list({ folder: 'all' }).toArray();
    expect(await mail.move(id, { folder: 'archive' })).toEqual({ id });
    expect(heard('STORE')).toEqual(['UID STORE 7 -X-GM-LABELS (\\Inbox)']);
  });
});
