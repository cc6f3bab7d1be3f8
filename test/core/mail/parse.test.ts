import { parseMail } from 'posthorn';
import { expect, test } from 'vitest';
import { failureOf } from '../mock-service.js';

test('a character cut between two encoded words is whole again', async () => {
  expect((await parseMail('Subject: =?utf-8?Q?caf=C3?= =?utf-8?Q?=A9?=\r\n\r\n')).subject).toBe('café');
});

test.each(['windows-1252', 'iso-8859-1'])('0x92 and 0x80 in %s are a quote and the euro', async (charset) => {
  const head = `Subject: =?${charset}?Q?=92=80?=\r\nContent-Type: text/plain; charset=${charset}\r\n\r\n`;
  const { subject, text } = await parseMail(Buffer.from(`${head}\x92\x80`, 'latin1'));
  expect([subject, text.trim()]).toEqual(['’€', '’€']);
});

const nested = (depth) =>
  Array.from(
    { length: depth },
    (_, level) => `Content-Type: multipart/mixed; boundary=b${level}x\n\n--b${level}x\n`,
  ).join('');

test.each([
  ['nesting', `${nested(5000)}\nHello`],
  ['header length', `Subject: ${'x'.repeat(1_100_000)}\n\nHello`],
  ['parts', `Content-Type: multipart/mixed; boundary=b\n\n${'--b\n\nx\n'.repeat(5001)}--b--`],
])('a message past the limit of %s is refused', async (_, message) => {
  expect(await failureOf(parseMail(message))).toMatchObject({ code: 'too-large' });
});

test('nesting within the limit is read', async () => {
  expect((await parseMail(`${nested(60)}\nHello`)).text.trim()).toBe('Hello');
});
