import { readdirSync, readFileSync } from 'node:fs';
import { buffer } from 'node:stream/consumers';
import { simpleParser } from 'mailparser';
import { createPosthorn, memoryStore, parseMail } from 'posthorn';
import { google } from 'posthorn/google';
import { mailserver } from 'posthorn/mailserver';
import { microsoft } from 'posthorn/microsoft';
import { sandbox } from 'posthorn/sandbox';
import { afterAll, beforeAll, describe, expect, test } from 'vitest';
import { startDovecot } from '../support/dovecot.js';
import { startOidc } from '../support/oidc.js';

const corpus = new URL('../../../shared/mail-corpus/', import.meta.url);
const files = readdirSync(corpus).filter((name) => name.endsWith('.eml'));
const read = (name) => readFileSync(new URL(name, corpus));
const words = (text) => (text || '').replace(/\s+/g, ' ').trim();

test('the corpus is there', () => expect(files.length).toBeGreaterThanOrEqual(32));

describe.each(files)('%s', (name) => {
  test('parses as mailparser has it', async () => {
    const options = { skipHtmlToText: true, skipTextToHtml: true, keepCidLinks: true, keepDeliveryStatus: true };
    const [ours, theirs] = [await parseMail(read(name)), await simpleParser(read(name), options)];
    // Mailparser makes a person with no address of a comment in or after a group.
    const people = (field) =>
      [theirs[field] ?? []]
        .flat()
        .flatMap(({ value }) => value.flatMap((entry) => entry.group ?? entry))
        .filter(({ address }) => address);
    expect([ours.subject, [ours.from ?? []].flat(), ours.to, ours.cc]).toEqual([
      theirs.subject ?? '',
      ...['from', 'to', 'cc'].map(people),
    ]);
    expect(words(ours.html)).toBe(words(theirs.html));
    // Mailparser merges an enclosed message that is marked inline into the outer one.
    const enclosed = ours.attachments.find(({ inline, contentType }) => inline && contentType === 'message/rfc822');
    const inner = enclosed && (await parseMail(enclosed.content));
    if (inner) for (const { text } of [ours, inner]) expect(words(theirs.text)).toContain(words(text));
    else expect(words(ours.text)).toBe(words(theirs.text));
    const facts = ({ attachments }) =>
      attachments.map(({ filename, contentType, cid, content }) => [filename, contentType, cid, content]);
    expect(facts(inner ?? ours)).toEqual(facts(theirs));
  });

  test('has attachments whose bytes are in the file, as they are or in base64', async () => {
    const squeezed = (bytes) => bytes.toString('latin1').replace(/\s+/g, '');
    const file = read(name);
    const spellings = [squeezed(file), squeezed(file).replace(/=([0-9A-F]{2})/g, (_, hex) => unescapeByte(hex))];
    const missing = (await parseMail(file)).attachments.filter(({ content }) =>
      [content.toString('base64'), squeezed(content)].every((form) => spellings.every((text) => !text.includes(form))),
    );
    expect(missing).toEqual([]);
  });
});

const unescapeByte = (hex) => Buffer.from(hex, 'hex').toString('latin1');

// Two parsers could share a decoder's mistake. These are as Python's email package reads them.
test.each([
  ['charset-euc-kr.eml', '대부분의 마찬가지로, 우리는 하나님을 믿습니다.'],
  ['charset-gb18030.eml', '向左'],
  ['charset-iso-2022-jp.eml', '日本語メールテスト (testing Japanese emails)'],
  ['charset-koi8-r-winmail.eml', 'шостий'],
  ['charset-ks-c-5601-headers.eml', '김 현진'],
  ['charset-shift-jis.eml', 'このメールはテスト用のメールです。'],
  ['charset-windows-1251.eml', 'Здравствуйте, Алекс.'],
  ['charset-windows-1252.eml', '’'],
  ['name-latin1-jpeg.eml', 'Eelanalüüsi päring.jpg'],
  ['name-rfc2047-korean.eml', '사진.JPG'],
  ['name-rfc2231-japanese.eml', `${'かきくけこ'.repeat(5)}.txt`],
])('%s reads "%s"', async (name, expected) => {
  const { subject, from, text, attachments } = await parseMail(read(name));
  const shown = [subject, from?.name, text, ...attachments.map(({ filename }) => filename)].join('\n');
  expect(shown).toContain(expected);
  expect(shown).not.toMatch(/[\ufffd\x80-\x9f]/);
});

describe('through each transport', async () => {
  const [box, oidc] = [await sandbox(), await startOidc()];
  const horn = createPosthorn({
    store: memoryStore(),
    plugins: [
      google({ ...box.google.options, pacing: false }),
      microsoft({ ...box.microsoft.options, pacing: false }),
      mailserver(),
    ],
    openBrowser: box.openBrowser,
  });
  let dovecot: Awaited<ReturnType<typeof startDovecot>>;
  beforeAll(async () => {
    dovecot = await startDovecot({ oidc });
    for (const provider of ['google', 'microsoft'] as const) await horn.accounts.login(provider, { provider });
    for (const protocol of ['imap', 'pop3']) {
      const account = { address: `${protocol}@example.com`, password: dovecot.password };
      await horn.accounts.add(protocol, { provider: 'mailserver', ...account, [protocol]: dovecot.tls[protocol] });
    }
  });
  afterAll(() => horn.close().then(() => Promise.all([box.close(), dovecot?.close(), oidc.close()])));

  /** No server keeps an mbox line, and all of them end lines in CRLF. */
  const asDelivered = (name) =>
    Buffer.from(
      read(name)
        .toString('latin1')
        .replace(/^From [^:\n].*\r?\n/, '')
        .replace(/\r?\n/g, '\r\n'),
      'latin1',
    );
  const heading = ({ subject, from, to, cc, messageId }) => ({ subject, from, to, cc, messageId });
  const meaning = (mail) => ({ ...heading(mail), text: mail.text, html: mail.html, attachments: mail.attachments });
  /** Graph's lists come from Exchange's own record, which fills in a missing id or name and needs a cid for inline. */
  const asExchangeHasIt = (mail) => ({
    ...mail,
    messageId: mail.messageId ?? expect.stringMatching(/outlook/),
    attachments: mail.attachments.map((file) => ({
      ...file,
      filename: file.filename ?? expect.any(String),
      inline: file.inline && file.cid !== undefined,
    })),
  });

  describe.each(['google', 'microsoft', 'imap', 'pop3'])('%s', (account) => {
    test.each(files)('%s reads the same', async (name) => {
      const mail = horn.mail(account);
      const raw = asDelivered(name);
      const { cursor } = await mail.changes();
      await (account in box ? box[account].receive(raw) : dovecot.receive(raw, `${account}@example.com`));
      const [{ id }] = (await mail.changes(cursor)).changes;
      const expected = await parseMail(raw);

      expect(meaning(await mail.get(id))).toEqual(meaning(expected));
      expect(heading(await mail.get(id, { format: 'headers' }))).toEqual(heading(expected));
      const listed = (await mail.list().toArray()).find((message) => message.id === id);
      const known = account === 'microsoft' ? asExchangeHasIt(expected) : expected;
      expect(listed && heading(listed)).toEqual(heading(known));
      const streamed = (await mail.attachments(id)).map(async ({ id: attachmentId, size, ...facts }) => ({
        ...facts,
        content: await buffer((await mail.attachment(id, { attachmentId })).content),
      }));
      expect(await Promise.all(streamed)).toEqual(known.attachments);
    });
  });
});
