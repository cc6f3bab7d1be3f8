import { expect, test } from 'vitest';
import { eml, onGmail, wire } from '../mail-apis/fixtures.js';

test.each([false, true])('a folder is counted in one request (omitsZeroCounts: %s)', async (omitsZeroCounts) => {
  const { box, vendor, mail } = await onGmail({ scopes: ['labels'], quirks: { google: { omitsZeroCounts } } });
  for (const unread of [true, true, false]) await vendor.receive(eml('Hi'), { unread });
  const before = wire(box).length;
  expect(await mail.folder('inbox')).toEqual({ id: 'INBOX', name: 'INBOX', role: 'inbox', total: 3, unread: 2 });
  expect(wire(box).length - before).toBe(1);
  expect(await mail.folder('trash')).toMatchObject({ total: 0, unread: 0 });
  await expect(mail.folder('Nowhere')).rejects.toMatchObject({ code: 'not-found' });
});

test('the archive, which is no label, is counted by its ids', async () => {
  const { vendor, mail } = await onGmail();
  await vendor.receive(eml('Hi'));
  for (const unread of [true, false]) await vendor.receive(eml('Hi'), { folder: 'archive', unread });
  expect(await mail.folder('archive')).toMatchObject({ role: 'archive', total: 2, unread: 1 });
});

test('a label keeps its id when renamed, and its messages when deleted', async () => {
  const { box, vendor, mail } = await onGmail({ scopes: ['modify'] });
  const message = await vendor.receive(eml('Hi'), { folder: 'Open' });
  const { id } = await mail.folder('Open');
  await mail.createFolder('Taken');
  await expect(mail.renameFolder('Open', { name: 'taken' })).rejects.toMatchObject({ code: 'conflict' });
  expect(await mail.renameFolder('Open', { name: 'Done' })).toEqual({ id, name: 'Done' });
  box.fail({ fault: 'accept-then-drop', match: /^DELETE/ });
  await mail.deleteFolder('Done');
  expect((await mail.get(message.id)).labels).toEqual([]);
  await expect(mail.deleteFolder('Done')).rejects.toMatchObject({ code: 'not-found' });
});

test.each(['inbox', 'archive', 'SPAM', 'IMPORTANT'])('%s can be neither renamed nor deleted', async (folder) => {
  const { mail } = await onGmail();
  await expect(mail.renameFolder(folder, { name: 'Other' })).rejects.toMatchObject({ code: 'invalid-input' });
  await expect(mail.deleteFolder(folder)).rejects.toMatchObject({ code: 'invalid-input' });
});
