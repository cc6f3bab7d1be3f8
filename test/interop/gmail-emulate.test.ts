import { buffer } from 'node:stream/consumers';
import { createEmulator } from 'emulate';
import { simpleParser } from 'mailparser';
import { createPosthorn, memoryStore } from 'posthorn';
import { google } from 'posthorn/google';
import { expect, onTestFinished, test } from 'vitest';
import { delivery } from '../providers/mail-apis/delivery.js';
import { HELLO, MB, noise } from '../providers/mail-apis/fixtures.js';
import { freePort } from '../support/ports.js';

const address = 'user@example.com';

/** emulate is another party's reading of Gmail. It has no batches, no resumable uploads and no profile. */
async function onEmulate() {
  const port = await freePort();
  const seed = { tokens: { token: { login: address } }, google: { users: [{ email: address }] } };
  const emulator = await createEmulator({ service: 'google', port, seed });
  const api = `http://127.0.0.1:${port}`;
  const horn = createPosthorn({ plugins: [google({ endpoints: { api }, pacing: false })], store: memoryStore() });
  onTestFinished(async () => {
    await horn.close();
    await emulator.close();
  });
  await horn.accounts.add('work', { provider: 'google', address, tokens: { accessToken: 'token' } });
  const stored = async (id) => {
    const headers = { authorization: 'Bearer token' };
    const reply = await fetch(`${api}/gmail/v1/users/me/messages/${id}?format=raw`, { headers });
    return simpleParser(Buffer.from(Object(await reply.json()).raw, 'base64url'));
  };
  return { horn, mail: horn.mail('work'), stored };
}

test.each([
  { way: 'as JSON', size: 3000 },
  { way: 'as an upload', size: 4 * MB },
])('a message sent $way reads back intact', async ({ size }) => {
  const { mail, stored } = await onEmulate();
  const to = { name: 'Weiß, Lena', address: 'lena@example.com' };
  const content = noise(size);
  const words = { subject: 'שלום, café', text: 'Grüße >>>???', html: '<p>Grüße</p>' };
  const { id = '' } = await mail.send({ to, ...words, attachments: [{ filename: '年度报告.pdf', content }] });
  const [theirs, ours] = [await stored(id), await mail.get(id)];
  expect([theirs.to, ours.to]).toMatchObject([{ value: [to] }, [to]]);
  for (const { subject, text, html, attachments } of [theirs, ours]) {
    expect({ subject, text: text?.trim(), html: String(html).trim() }).toEqual(words);
    expect(attachments.map((file) => [file.filename, file.content.equals(content)])).toEqual([['年度报告.pdf', true]]);
  }
  const [file] = await mail.attachments(id);
  const download = await mail.attachment(id, { attachmentId: file?.id ?? '' });
  expect((await buffer(download.content)).equals(content)).toBe(true);
});

test('mail is listed, searched and filed without batches', async () => {
  const { mail } = await onEmulate();
  const { id = '' } = await mail.send({ ...HELLO, subject: 'Apples' });
  await mail.send({ ...HELLO, subject: 'Pears' });
  const subjects = async (query) => (await mail.list(query).toArray()).map(({ subject }) => subject).sort();
  expect(await subjects({ folder: 'sent' })).toEqual(['Apples', 'Pears']);
  expect(await subjects({ folder: 'sent', subject: 'Pears' })).toEqual(['Pears']);
  await mail.mark(id, { flagged: true });
  expect(await subjects({ folder: 'sent', flagged: true })).toEqual(['Apples']);
  await mail.trash(id);
  expect(await subjects({ folder: 'trash' })).toEqual(['Apples']);
});

test("the outbox's steps send once without resumable uploads", async () => {
  const { horn, mail, stored } = await onEmulate();
  const job = delivery(horn.operations, HELLO);
  await job.prepare();
  expect(await job.confirm()).toEqual({ state: 'unknown' });
  const { id } = Object(await job.run());
  expect(await mail.list({ folder: 'sent' }).toArray()).toMatchObject([{ id }]);
  // emulate shows no X- header as metadata, so confirm cannot find the stamp there.
  expect((await stored(id)).headers.has('x-posthorn-id')).toBe(true);
});
