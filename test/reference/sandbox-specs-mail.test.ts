import { expect, test } from 'vitest';
import { gmailApi, graphApi, mime, start } from '../plugins/sandbox/fixtures.js';
import { gmailClient } from '../plugins/sandbox/vendor-clients.js';
import { gmailSpecProblems, graphSpecProblems } from './specs-mail.js';

test("the Gmail check passes Google's own client and catches what the document does not allow", async () => {
  const box = await start();
  const gmail = gmailClient(box);
  expect(gmailSpecProblems(box.requests)).toEqual(['no request to the API was logged']);
  const raw = Buffer.from(mime({}, 'long '.repeat(30_000))).toString('base64url');
  const { id, threadId } = await gmail('messages.send', { requestBody: { raw } });
  await gmail('messages.send', { requestBody: { threadId }, media: { mimeType: 'message/rfc822', body: mime() } });
  await gmail('messages.get', { id, format: 'metadata', metadataHeaders: ['To', 'From'] });
  expect(gmailSpecProblems(box.requests)).toEqual([]);

  const api = gmailApi(box);
  await api('GET /messages?limit=1&maxResults=ten');
  await api('POST /messages/a/modify', { addLabels: [], removeLabelIds: 'INBOX' });
  await api('POST /messages/a/archive');
  expect(gmailSpecProblems(box.requests).map((problem) => problem.replace(/.*: /, ''))).toEqual([
    'limit is not a parameter',
    'maxResults cannot be ten',
    'body.addLabels is not a property',
    'body.removeLabelIds is not of type array',
    'there is no such operation',
  ]);
});

test('the Graph check passes documented requests and catches what the files do not allow', async () => {
  const box = await start();
  const api = graphApi(box);
  const file = { '@odata.type': '#microsoft.graph.fileAttachment', name: 'a', contentBytes: 'AAAA'.repeat(30_000) };
  await api('POST /me/sendMail', { message: { body: { contentType: 'HTML', content: '' }, attachments: [file] } });
  await api('POST /me/messages', btoa(mime()), { 'content-type': 'text/plain' });
  await api('GET /me/mailFolders/inbox/messages/delta?$select=id,subject');
  await api('POST /users/a@outlook.test/messages/a/permanentDelete');
  await api('POST /me/messages/a/move', { destinationId: 'inbox' });
  expect(graphSpecProblems(box.requests)).toEqual([]);

  await api('GET /me/messages?$select=title&limit=1');
  await api('PATCH /me/messages/a', { isRead: 'yes', importance: 'urgent', flag: { status: 'flagged' } });
  await api('POST /me/messages/a/archive');
  expect(graphSpecProblems(box.requests).map((problem) => problem.replace(/.*: /, ''))).toEqual([
    'limit is not a parameter',
    '$select names title, which is not a property',
    'body.isRead is not of type boolean',
    'body.importance is none of low,normal,high',
    'body.flag.status is not a property',
    'there is no such operation',
  ]);
});
