import { expect, test } from 'vitest';
import { failureOf } from './failure.js';

const raw = (subject, head = '', body = 'Text') =>
  `From: ada@example.com\r\nSubject: ${subject}\r\n${head}\r\n${body}\r\n`;
const subjects = (summaries) => summaries.map(({ subject }) => subject).sort();

/** Cases for any IMAP server. `start` gives a new mailbox, and a way to put a message in its inbox. */
export function organizingCases(start) {
  async function holding(...messages) {
    const { mail, receive } = await start();
    for (const message of messages) await receive(message);
    await expect.poll(async () => (await mail.folder('inbox')).total, { timeout: 20_000 }).toBe(messages.length);
    const ids = Object.fromEntries((await mail.list().toArray()).map(({ subject, id }) => [subject, id]));
    return { mail, ids };
  }

  test('a conversation follows references through three folders, and not subjects or similar ids', async () => {
    const { mail, ids } = await holding(
      raw('Order', 'Message-ID: <1@a.test>\r\n'),
      raw('Answer', 'Message-ID: <2@a.test>\r\nIn-Reply-To: <1@a.test>\r\n'),
      raw('New topic', 'Message-ID: <3@a.test>\r\nIn-Reply-To: <2@a.test>\r\n'),
      raw('Branch', 'Message-ID: <4@a.test>\r\nReferences: <1@a.test>\r\n <gone@a.test>\r\n'),
      raw('Re: Order', 'Message-ID: <11@a.test>\r\n'),
    );
    const archived = await mail.move(ids.Order, { folder: 'archive' });
    await mail.move(ids.Answer, { folder: 'sent' });
    for (const id of [archived.id, ids['New topic']])
      expect(subjects(await mail.conversation(id))).toEqual(['Answer', 'Branch', 'New topic', 'Order']);
    expect(subjects(await mail.conversation(ids['Re: Order']))).toEqual(['Re: Order']);
  });

  test('previews are decoded from the start of the text, and leave mail unread', async () => {
    const type = (name, encoding) =>
      `MIME-Version: 1.0\r\nContent-Type: ${name}\r\nContent-Transfer-Encoding: ${encoding}\r\n`;
    const long = Buffer.from(`a${'日本語'.repeat(2000)}`)
      .toString('base64')
      .replace(/.{76}/g, '$&\r\n');
    const html = `<style>${'p {}\r\n'.repeat(2000)}</style><p>Tea &amp; cake</p>`;
    const parts = `--b\r\nContent-Disposition: attachment\r\n\r\nA file\r\n--b\r\nContent-Type: text/html\r\n\r\n${html}\r\n--b--`;
    const { mail } = await holding(
      raw('long', type('text/plain; charset=utf-8', 'base64'), long),
      raw('latin', type('text/plain; charset=iso-8859-1', 'quoted-printable'), 'Caf=E9 au=\r\n lait'),
      raw('html', type('multipart/mixed; boundary=b', '7bit'), parts),
      raw('file', type('application/pdf', 'base64'), 'AAAA'),
    );
    const listed = await mail.list({ preview: true }).toArray();
    expect(Object.fromEntries(listed.map(({ subject, preview }) => [subject, preview]))).toEqual({
      long: expect.stringMatching(/^a(?:日本語){60}/),
      latin: 'Café au lait',
      html: 'Tea & cake',
      file: '',
    });
    expect(await mail.folder('inbox')).toMatchObject({ role: 'inbox', total: 4, unread: 4 });
  });

  test('updateMany changes messages of two folders, and gives each its own new id', async () => {
    const { mail, ids } = await holding(...['a', 'b', 'c', 'd', 'gone'].map((subject) => raw(subject)));
    await mail.createFolder('Done');
    const archived = await mail.move(ids.b, { folder: 'archive' });
    await mail.delete(ids.gone);
    const given = [ids.d, 'nonsense', archived.id, ids.gone, ids.a];
    const results = await mail.updateMany(given, { read: true, add: ['Paid'], folder: 'Done' });
    const outcomes: unknown[] = [];
    for (const { newId, error } of results) outcomes.push(error?.code ?? (await mail.get(newId)));
    const changed = (subject) => ({ subject, unread: false, labels: ['Paid'] });
    expect(outcomes).toMatchObject([changed('d'), 'not-found', changed('b'), 'not-found', changed('a')]);
    expect(await mail.folder('Done')).toMatchObject({ total: 3, unread: 0 });
    expect(await mail.folder('inbox')).toMatchObject({ total: 1, unread: 1 });
  });

  test('a folder is renamed with what it holds, and deleted only once no folder is inside it', async () => {
    const { mail, ids } = await holding(raw('a'));
    for (const name of ['Old', 'Old/Inner', 'Other']) await mail.createFolder(name);
    await mail.move(ids.a, { folder: 'Old/Inner' });
    await mail.list({ folder: 'Old/Inner' }).toArray();
    expect(await mail.renameFolder('Old', { name: 'Büro' })).toMatchObject({ name: 'Büro' });
    expect(subjects(await mail.list({ folder: 'Büro/Inner' }).toArray())).toEqual(['a']);
    for (const refused of [
      () => mail.renameFolder('Büro', { name: 'Other' }),
      () => mail.renameFolder('inbox', { name: 'Post' }),
      () => mail.deleteFolder('trash'),
      () => mail.deleteFolder('Büro'),
    ])
      expect(await failureOf(refused())).toMatchObject({ code: 'invalid-input' });
    for (const name of ['Büro/Inner', 'Büro']) await mail.deleteFolder(name);
    expect(await failureOf(mail.folder('Büro'))).toMatchObject({ code: 'not-found' });
    await mail.createFolder('Büro');
    expect(await mail.folder('Büro')).toMatchObject({ total: 0 });
  });
}
