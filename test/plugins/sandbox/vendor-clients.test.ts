import { randomBytes } from 'node:crypto';
import { Readable } from 'node:stream';
import { BatchRequestContent, BatchResponseContent, PageIterator } from '@microsoft/microsoft-graph-client';
import { expect, test } from 'vitest';
import { fileBytes, mime, start, withFile } from './fixtures.js';
import { gmailClient, graphClient } from './vendor-clients.js';

test("Google's client sends as JSON, media and multipart", async () => {
  const box = await start();
  const gmail = gmailClient(box);
  const media = (subject) => ({ mimeType: 'message/rfc822', body: Readable.from([mime({ Subject: subject })]) });
  await gmail('messages.send', { requestBody: { raw: Buffer.from(withFile).toString('base64url') } });
  await gmail('messages.send', { media: media('Media') });
  await gmail('messages.send', { requestBody: {}, media: media('Multipart') });
  const draft = await gmail('drafts.create', { requestBody: { message: {} }, media: media('Draft') });
  expect(await gmail('drafts.send', { requestBody: { id: draft.id } })).toMatchObject({ labelIds: ['SENT'] });
  expect(box.mail.map(({ subject }) => subject)).toEqual(['Hi', 'Media', 'Multipart', 'Draft']);
  expect(box.mail[0]).toMatchObject({ from: box.google.address, attachments: [{ content: fileBytes }] });
});

test("Google's client reads, labels and follows history", async () => {
  const box = await start();
  const gmail = gmailClient(box);
  const { historyId } = await gmail('getProfile');
  const { id } = await box.google.receive(withFile);
  expect(await gmail('messages.list', { q: 'has:attachment is:unread' })).toMatchObject({ messages: [{ id }] });
  const { payload } = await gmail('messages.get', { id });
  const file = await gmail('messages.attachments.get', { messageId: id, id: payload.parts[1].body.attachmentId });
  expect(Buffer.from(file.data, 'base64url')).toEqual(fileBytes);
  const label = await gmail('labels.create', { requestBody: { name: 'Work' } });
  await gmail('messages.modify', { id, requestBody: { addLabelIds: [label.id] } });
  expect((await gmail('history.list', { startHistoryId: historyId })).history).toMatchObject([
    { messagesAdded: [{ message: { id } }] },
    { labelsAdded: [{ labelIds: [label.id] }] },
  ]);
  box.expireTokens();
  await expect(gmail('getProfile')).rejects.toMatchObject({ status: 401 });
});

test("Microsoft's client sends, and waits out a throttle", async () => {
  const box = await start({ tls: true });
  const content = randomBytes(1000);
  box.fail({ fault: 'throttle', retryAfterMs: 0 });
  await graphClient(box)
    .api('/me/sendMail')
    .post({
      message: {
        subject: 'Grüße',
        body: { contentType: 'HTML', content: '<p>Hi</p>' },
        toRecipients: [{ emailAddress: { address: 'bob@example.test' } }],
        attachments: [
          { '@odata.type': '#microsoft.graph.fileAttachment', name: 'a.bin', contentBytes: content.toString('base64') },
        ],
      },
    });
  expect(box.requests.map(({ status }) => status)).toEqual([429, 202]);
  expect(box.mail).toMatchObject([
    { subject: 'Grüße', html: '<p>Hi</p>', attachments: [{ filename: 'a.bin', content }] },
  ]);
});

test("Microsoft's client pages through a filtered list, batches and understands errors", async () => {
  const box = await start({ tls: true });
  const client = graphClient(box);
  for (let n = 0; n < 5; n++) await box.microsoft.receive(mime({ Subject: `No ${n}` }), { unread: n > 0 });
  const first = await client
    .api('/me/mailFolders/inbox/messages')
    .filter('isRead eq false')
    .select('subject')
    .top(3)
    .get();
  const subjects: string[] = [];
  await new PageIterator(client, first, ({ subject }) => subjects.push(subject) > 0).iterate();
  expect(subjects).toEqual(['No 4', 'No 3', 'No 2', 'No 1']);

  const request = new Request(`${box.microsoft.options.endpoints.api}/me`);
  const batch = await new BatchRequestContent([{ id: 'a', request }]).getContent();
  const answers = new BatchResponseContent(await client.api('/$batch').post(batch));
  expect(await answers.getResponseById('a').json()).toMatchObject({ mail: box.microsoft.address });
  await expect(client.api('/me/messages/none').get()).rejects.toMatchObject({
    statusCode: 404,
    code: 'ErrorItemNotFound',
  });
});
