import { google } from 'posthorn/google';
import { sandbox } from 'posthorn/sandbox';
import { twitter } from 'posthorn/twitter';
import { expect, test } from 'vitest';
import { exposed } from './exposed.js';

test('the built-in providers give over MidWare what they give in-process', async () => {
  await using box = await sandbox();
  const plugins = [google(box.google.options), twitter(box.twitter.options)];
  const { horn, connect, byHand, secret } = await exposed({}, { plugins, openBrowser: box.openBrowser });
  await horn.accounts.login('gmail', { provider: 'google', access: 'full' });
  await horn.accounts.login('bot', { provider: 'twitter' });
  const remote = await connect();

  const attachments = [{ filename: '年度.bin', content: Buffer.from([0, 13, 10, 127, 255]) }];
  const { id = '' } = await remote.google('gmail').send({ to: 'ada@example.com', subject: 'Hi', attachments });
  const read = async (mail) => {
    const [file] = await mail.attachments(id);
    const { content, ...facts } = await mail.attachment(id, { attachmentId: file.id });
    return {
      file: { ...facts, bytes: Buffer.concat(await content.toArray()) },
      sent: await mail.list({ folder: 'sent' }).toArray(),
      whole: [await mail.get(id), await mail.get(id, { format: 'raw' })],
      marked: await mail.mark(id, { read: true }),
    };
  };
  const seen = await read(remote.mail('gmail'));
  expect(seen).toEqual(await read(horn.mail('gmail')));
  expect([seen.file.bytes, seen.sent.length]).toEqual([attachments[0]?.content, 1]);

  const post = await remote.twitter('bot').post({ text: 'Typed' });
  const reply = await byHand('TWITTER.POST', [secret, 'bot'], ['text', 'By hand']);
  expect(box.posts).toMatchObject([
    { id: post.id, text: 'Typed' },
    { id: reply.named.id, text: 'By hand' },
  ]);
});
