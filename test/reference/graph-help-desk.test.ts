import { expect, test } from 'vitest';
import { eml, onGraph } from '../providers/mail-apis/fixtures.js';
import { graphSpecProblems } from './specs-mail.js';

test("conversations, folders, batches and reply drafts are valid by Graph's description", async () => {
  const { box, vendor, mail } = await onGraph({ pacing: false });
  const first = await vendor.receive(eml('Order', ['Message-ID: <1@example.com>']));
  const second = await vendor.receive(eml('No Message-ID'));
  await mail.conversation(first.id);
  await mail.list({ preview: true });
  await mail.createFolder('Open');
  await mail.renameFolder('Open', { name: 'Desk/Closed' });
  await mail.updateMany([first.id, second.id], { read: true, flagged: true, add: ['Done'], folder: 'Desk/Closed' });
  expect(await mail.folder('Desk/Closed')).toMatchObject({ total: 2, unread: 0 });
  for (const { id } of [first, second]) await mail.draftReply(id, { text: 'Shipped' });
  await mail.deleteFolder('Desk');

  expect(box.requests.filter(({ batched }) => batched)).toHaveLength(6);
  expect(graphSpecProblems(box.requests)).toEqual([]);
});
