import { text } from 'node:stream/consumers';
import { expect, test } from 'vitest';
import { eml, onGmail } from '../mail-apis/fixtures.js';

/** Receives a text followed by these parts, and gives the files as listed, as downloaded and as `get` has them. */
async function filesOf(parts: string[], type = 'mixed') {
  const { box, mail } = await onGmail();
  const body = `${['Content-Type: text/plain\r\n\r\nHello', ...parts].map((part) => `--b\r\n${part}\r\n`).join('')}--b--`;
  const { id } = await box.google.receive(eml('Files', [`Content-Type: multipart/${type}; boundary=b`], body));
  const listed = await mail.attachments(id);
  const downloads = listed.map(async (file) => text((await mail.attachment(id, { attachmentId: file.id })).content));
  return { listed, downloaded: await Promise.all(downloads), parsed: (await mail.get(id)).attachments };
}

const enclosed = (subject) => `Content-Type: message/rfc822\r\n\r\nSubject: ${subject}\r\n\r\nText`;

test('enclosed messages and a delivery report, which Gmail takes apart, are downloaded whole', async () => {
  const report = 'Content-Type: message/delivery-status\r\n\r\nReporting-MTA: dns; example.com\r\n\r\nAction: failed';
  const { listed, downloaded, parsed } = await filesOf([enclosed('First'), report, enclosed('Second')]);
  expect(downloaded).toEqual(parsed.map(({ content }) => String(content)));
  expect(downloaded).toEqual(['First', 'Action: failed', 'Second'].map((words) => expect.stringContaining(words)));
  expect(listed.map(({ size }) => size)).toEqual([undefined, undefined, undefined]);
});

test('a name that Gmail does not read is taken from the headers', async () => {
  const part = `Content-Type: application/pdf\r\nContent-Disposition: attachment; filename*= "UTF-8''A%20B.pdf"\r\n\r\nPDF`;
  const { listed, parsed } = await filesOf([part]);
  expect([listed[0]?.filename, parsed[0]?.filename]).toEqual(['A B.pdf', 'A B.pdf']);
});

test('a named text part and an invitation are files', async () => {
  const { listed, downloaded } = await filesOf([
    'Content-Type: text/plain\r\nContent-Disposition: inline; filename="log.txt"\r\n\r\nLog',
    'Content-Type: text/calendar; method=REQUEST\r\n\r\nBEGIN:VCALENDAR',
  ]);
  expect(listed).toMatchObject([{ filename: 'log.txt' }, { contentType: 'text/calendar' }]);
  expect(downloaded).toEqual(['Log', 'BEGIN:VCALENDAR']);
});

test('the parts of a digest are messages', async () => {
  const { box, mail } = await onGmail();
  const body = '--b\r\n\r\nSubject: Inner\r\n\r\nText\r\n--b--';
  const { id } = await box.google.receive(eml('Digest', ['Content-Type: multipart/digest; boundary=b'], body));
  expect(await mail.attachments(id)).toMatchObject([{ contentType: 'message/rfc822' }]);
});
