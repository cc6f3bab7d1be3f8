import fc from 'fast-check';
import { simpleParser } from 'mailparser';
import { parseMail } from 'posthorn';
import { describe, expect, test } from 'vitest';
import { failureOf } from '../mock-service.js';
import { recordingMailbox } from './mock-provider.js';

const to = 'ada@example.com';
const AWKWARD = [
  '=?utf-8?Q?x?=',
  '"',
  '\\',
  ',',
  ';',
  '<',
  '>',
  '@',
  '(',
  ')',
  ':',
  '%41',
  "'",
  '  ',
  ' ',
  '*',
  '📯',
  'é',
];
const character = fc.string({ unit: 'binary', minLength: 1, maxLength: 1 }).filter((text) => !/\p{Cc}/u.test(text));
const piece = fc.oneof(character, fc.constantFrom(...AWKWARD), fc.string({ unit: 'grapheme-ascii' }));
// Readers trim a header's value, so it is compared with a letter at each end.
const line = fc.array(piece, { maxLength: 40, size: 'max' }).map((pieces) => `a${pieces.join('')}z`);
// Readers decode a file name a second time, and mailparser a name too.
const name = line.filter((text) => !text.includes('=?'));
const body = fc
  .array(fc.oneof(line, fc.constantFrom('', '.', 'From x', '--', 'end ', 'x'.repeat(1200))))
  .map((lines) => `a${lines.join('\n')}z`);

test('any subject, name, file name, text and bytes survive an independent parser, and ours', async () => {
  const { mail, sent } = await recordingMailbox();
  const bytes = fc.uint8Array({ maxLength: 500, size: 'max' }).map(Buffer.from);
  const property = fc.asyncProperty(line, name, name, body, bytes, async (subject, person, filename, text, content) => {
    const attachments = [{ filename, content, contentType: 'application/octet-stream' }];
    await mail.send({ to: { name: person, address: to }, subject, text, attachments });
    const { raw, size, inRanges } = sent.pop();
    expect([raw.length, inRanges.equals(raw)]).toEqual([size, true]);
    expect(raw.toString('latin1')).not.toMatch(/[^\t\r\n -~]|[^\r]\n|[^\r\n]{999}/);
    const [theirs, ours] = [await simpleParser(raw), await parseMail(raw)];
    const expected = { subject, to: [{ name: person, address: to }], attachments: [{ filename, content }] };
    expect({ ...theirs, to: theirs.to.value }).toMatchObject({ ...expected, text });
    expect(ours).toMatchObject(expected);
    expect(ours.text.trimEnd()).toBe(text);
  });
  await fc.assert(property, { seed: 20261221, numRuns: Number(process.env.FUZZ_RUNS ?? 150) });
});

test('a name that looks like an encoded word reads back as it was written', async () => {
  const { mail, sent } = await recordingMailbox();
  const text = 'a =?utf-8?Q?x?= z';
  await mail.send({ to: { name: text, address: to } });
  expect(await parseMail(sent[0].raw)).toMatchObject({ to: [{ name: text }] });
});

test('text, HTML, inline images and files nest as readers expect', async () => {
  const { mail, sent } = await recordingMailbox();
  await mail.send({
    to: '"Weiß, Lena" <lena@example.com>, bo@bücher.example',
    replyTo: 'desk@example.com',
    subject: 'שלום, café',
    text: 'plain',
    html: '<img src="cid:logo">',
    attachments: [
      { filename: 'logo.png', content: 'png', cid: 'logo' },
      { filename: '年度报告.pdf', content: 'pdf' },
    ],
  });
  const text = sent[0].raw.toString();
  expect([...text.matchAll(/^Content-Type: ([\w/]+)/gm)].map(([, type]) => type)).toEqual([
    ...['multipart/mixed', 'multipart/alternative', 'text/plain', 'multipart/related', 'text/html'],
    ...['image/png', 'application/pdf'],
  ]);
  expect(text).toMatch(/name="=\?utf-8\?B\?/i);
  expect(text).toMatch(/filename\*(0\*)?=utf-8''%E5%B9%B4/);
  expect(await parseMail(text)).toMatchObject({
    from: { address: 'me@example.com' },
    to: [{ name: 'Weiß, Lena' }, { address: 'bo@xn--bcher-kva.example' }],
    subject: 'שלום, café',
    attachments: [
      { cid: 'logo', inline: true },
      { filename: '年度报告.pdf', inline: false },
    ],
  });
});

test.each([
  ['headers', true],
  ['envelope', false],
])('with recipients taken from the %s, a Bcc header is %s', async (recipients, written) => {
  const { mail, sent } = await recordingMailbox({ recipients });
  await mail.send({ to, bcc: 'hidden@example.com' });
  await mail.send({ raw: `To: ${to}\nBcc:\n hidden@example.com\n\nHello` });
  for (const { raw, envelope } of sent) {
    expect([raw.includes('hidden@'), envelope.to]).toEqual([written, [to, 'hidden@example.com']]);
  }
});

test('an envelope decides who gets a message, whatever its headers name', async () => {
  const { mail, sent } = await recordingMailbox();
  await mail.send({ raw: `To: ${to}, list@example.com\r\n\r\nHello`, envelope: { to: [to, 'hidden@example.com'] } });
  expect(await parseMail(sent[0].raw)).toMatchObject({
    to: [{ address: to }],
    bcc: [{ address: 'hidden@example.com' }],
  });
});

test.each([
  ['a byte-order mark and a blank line', (text) => Buffer.from(`\ufeff\r\n${text}`)],
  ['UTF-16', (text) => Buffer.from(`\ufeff${text}`, 'utf16le')],
  ['CR line ends', (text) => Buffer.from(text.replaceAll('\n', ''))],
  ['an mbox line', (text) => Buffer.from(`From ada Mon Jan  1 00:00:00 2024\r\n${text}`)],
])('a raw message saved with %s is sent and read as a clean one', async (_, save) => {
  const { mail, sent } = await recordingMailbox();
  const text = `From: me@example.com\r\nTO: ${to}\r\nSubject: Hi\r\n\r\nHello\r\n`;
  await mail.send({ raw: save(text) });
  expect(sent[0].raw.toString()).toBe(text);
  expect(await parseMail(save(text))).toEqual(await parseMail(text));
});

test.each([
  [{ subject: 'Hi' }, 'no recipient'],
  [{ to: [] }, 'no recipient'],
  [{ raw: 'Subject: Hi\n\nHello' }, 'no recipient'],
  [{ to: 'ada' }, 'to: "ada" is not a valid mail address'],
  [{ to, cc: ['bo@example.com', 'a b@example..com'] }, 'cc: '],
  [{ to: 'Ada <ada@example.com> Bo <bo@example.com>' }, 'not a valid mail address'],
  [{ to: 'ada@example.com bo@example.com' }, 'not a valid mail address'],
  [{ to: `${to}\r\nBcc: spy@example.com` }, 'to: must not hold a line break'],
  [{ to: { name: 'A\nB', address: to } }, 'to.name: must not hold a line break'],
  [{ to, subject: 'Hi\nBcc: spy@example.com' }, 'subject: must not hold a line break'],
  [{ to, headers: { 'X-Note': 'a\rb' } }, 'X-Note: must not hold a line break'],
  [{ to, headers: { 'X Note': 'a' } }, "not a header's name"],
  [{ to, headers: { bcc: 'spy@example.com' } }, 'use bcc'],
  [{ to, attachments: [{ filename: 'a\n.txt', content: 'x' }] }, 'attachments[0].filename'],
  [{ to, attachments: [{ href: 'https://example.com/a' }] }, 'href'],
  [{ to, raw: 'To: a@example.com\n\n' }, 'raw is the whole message'],
  [{ raw: 'Dear Ada,\n\nHello' }, 'not a mail message'],
])('%j is refused before anything is sent', async (message, cause) => {
  const { mail, sent } = await recordingMailbox();
  const error = await failureOf(mail.send(message));
  expect(error).toMatchObject({ code: 'invalid-input', message: expect.stringContaining(cause), delivery: 'not-sent' });
  expect(sent).toEqual([]);
});

describe('answering', () => {
  const original = [
    'From: Ada <ada@example.com>',
    'Reply-To: desk@example.com',
    'To: ME@example.com, bo@example.com',
    'Cc: cy@example.com, desk@example.com',
    'Subject: =?utf-8?Q?Plans=0D=0ABcc:_spy@example.com?=',
    'Message-ID: <2@example.com>',
    'References: <1@example.com>',
    '',
    'The <b>plan</b>',
  ].join('\r\n');

  test("a reply goes to Reply-To, in the thread, and a stranger's subject stays text", async () => {
    const { mail, sent } = await recordingMailbox({ original });
    await mail.reply('1', { text: 'Yes' });
    expect(await parseMail(sent[0].raw)).toMatchObject({
      ...{ to: [{ address: 'desk@example.com' }], cc: [], bcc: [], subject: 'Re: Plans Bcc: spy@example.com' },
      ...{ inReplyTo: '<2@example.com>', references: ['<1@example.com>', '<2@example.com>'] },
    });
  });

  test('a reply to all names everyone else once', async () => {
    const { mail, sent } = await recordingMailbox({ original });
    await mail.replyAll('1', { text: 'Yes' });
    expect(sent[0].envelope.to).toEqual(['desk@example.com', 'bo@example.com', 'cy@example.com']);
  });

  test("a forward keeps the original's text as text", async () => {
    const { mail, sent } = await recordingMailbox({ original });
    await mail.forward('1', { to, html: '<p>See this</p>' });
    const { html, subject } = await parseMail(sent[0].raw);
    expect(subject).toMatch(/^Fwd: Plans/);
    expect(html).toMatch(/<p>See this<\/p>.*The &#60;b&#62;plan/s);
  });
});

test('folding leaves no line of spaces alone, and no header name without its value', async () => {
  const { mail, sent } = await recordingMailbox();
  const messageId = `<${'x'.repeat(70)}@example.com>`;
  await mail.send({ to, messageId, headers: { 'X-Gap': `${'a'.repeat(66)}${' '.repeat(160)}b` }, text: 'Hi' });
  const [head] = sent[0].raw.toString().split('\r\n\r\n');
  expect(head).not.toMatch(/\r\n +\r\n/);
  expect(head).toContain(`Message-ID: ${messageId}`);
});
