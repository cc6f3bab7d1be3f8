import { expect, test } from 'vitest';
import { gmailApi, mime, start } from './fixtures.js';

const raw = (message = mime()) => ({ raw: Buffer.from(message).toString('base64url') });

test.each([
  { lingers: false, read: 404, resent: 404, left: 1 },
  { lingers: true, read: 200, resent: 400, left: 0 },
])("a sent draft's id answers $read where it lingers: $lingers", async ({ lingers, read, resent, left }) => {
  const box = await start();
  box.google.quirks.sentDraftsLinger = lingers;
  const api = gmailApi(box);
  const { id } = (await api('POST /drafts', { message: raw() })).data;
  await api('POST /drafts/send', { id });
  expect([(await api(`GET /drafts/${id}`)).status, (await api('POST /drafts/send', { id })).status]).toEqual([
    read,
    resent,
  ]);
  await api(`DELETE /drafts/${id}`);
  expect((await api('GET /messages?labelIds=SENT')).data.resultSizeEstimate).toBe(left);
});

test.each([
  { offsets: false, next: 1 },
  { offsets: true, next: 2 },
])('deleting a listed message shifts the next page where tokens are offsets: $offsets', async ({ offsets, next }) => {
  const box = await start();
  box.google.quirks.offsetPageTokens = offsets;
  const api = gmailApi(box);
  const ids: string[] = [];
  for (const _ of [1, 2, 3]) ids.unshift((await box.google.receive(mime())).id);
  const { nextPageToken } = (await api('GET /messages?maxResults=1')).data;
  await api(`DELETE /messages/${ids[0]}`);
  expect((await api(`GET /messages?pageToken=${nextPageToken}`)).data.messages[0].id).toBe(ids[next]);
});

test.each([false, true])("a label's history shows its removal only with the quirk: %s", async (keeps) => {
  const box = await start();
  box.google.quirks.historyFilterKeepsRemovals = keeps;
  const api = gmailApi(box);
  const { id } = await box.google.receive(mime());
  const { historyId } = (await api('GET /profile')).data;
  await api(`POST /messages/${id}/modify`, { removeLabelIds: ['INBOX'] });
  expect('history' in (await api(`GET /history?startHistoryId=${historyId}&labelId=INBOX`)).data).toBe(keeps);
});

test('an unnamed enclosed message comes in pieces, with no content of its own', async () => {
  const box = await start();
  const { id } = await box.google.receive('Content-Type: message/rfc822\r\n\r\nSubject: Inner\r\n\r\nText');
  const { body, parts } = (await gmailApi(box)(`GET /messages/${id}`)).data.payload;
  expect([body, parts[0].body.size]).toEqual([{ size: 0 }, 4]);
});

test('only a verified alias stays in From', async () => {
  const box = await start();
  box.google.addSender({ address: 'sales@example.com', name: 'Sales' });
  box.google.addSender({ address: 'new@example.com', verified: false });
  const api = gmailApi(box);
  for (const from of ['sales@example.com', 'new@example.com']) {
    await api('POST /messages/send', raw(`From: ${from}\r\nTo: ada@example.com\r\n\r\nHello`));
  }
  expect(box.mail.map(({ from }) => from)).toEqual(['sales@example.com', box.google.address]);
  expect((await api('GET /settings/sendAs')).data.sendAs).toMatchObject([
    { sendAsEmail: box.google.address, isPrimary: true },
    { displayName: 'Sales', verificationStatus: 'accepted' },
    { verificationStatus: 'pending' },
  ]);
});
