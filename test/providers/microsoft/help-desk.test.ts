import { describe, expect, test } from 'vitest';
import { eml, fastClock, labelled, MB, noise, onGraph, wire } from '../mail-apis/fixtures.js';

const receiveMany = async (vendor, count): Promise<string[]> => {
  const received = await Promise.all(Array.from({ length: count }, (_, index) => vendor.receive(eml(`No. ${index}`))));
  return received.map(({ id }) => id);
};
const codes = (results) => results.map(({ error }) => error?.code);

test.each([false, true])('a conversation spans folders (filter refused: %s)', async (refusesConversationFilter) => {
  const { vendor, mail } = await onGraph({ quirks: { microsoft: { refusesConversationFilter } } });
  const first = await vendor.receive(eml("Ada's order", ['Message-ID: <1@example.com>']), {
    folder: 'archive',
    receivedAt: new Date(Date.now() - 60_000),
  });
  await vendor.receive(eml("Ada's order", ['Message-ID: <other@example.com>']));
  await mail.reply(first.id, { text: 'Shipped' });
  const last = await vendor.receive(eml("AW: Ada's order", ['In-Reply-To: <1@example.com>']), {
    receivedAt: new Date(Date.now() + 60_000),
  });
  expect(await mail.conversation(last.id)).toMatchObject([first, { subject: "Re: Ada's order" }, last]);
});

test('previews come with lists and searches, and need more than Mail.ReadBasic', async () => {
  const { vendor, mail } = await onGraph();
  await vendor.receive(eml('Order', [], 'Where is\r\nmy parcel?'));
  expect(await mail.list({ preview: true }).toArray()).toMatchObject([{ preview: 'Where is my parcel?' }]);
  expect(await mail.list({ preview: true, text: 'parcel' }).toArray()).toMatchObject([
    { preview: 'Where is my parcel?' },
  ]);
  expect((await mail.list().toArray())[0]).not.toHaveProperty('preview');
  const basic = await onGraph({ scopes: ['Mail.ReadBasic'] });
  await expect(basic.mail.list({ preview: true }).toArray()).rejects.toMatchObject({ code: 'scope-missing' });
});

describe('folders', () => {
  const names = async (mail) => (await mail.folders()).filter(({ role }) => !role).map(({ name }) => name);

  test("a role's counts take one request, and a name's come with its path", async () => {
    const { box, vendor, mail } = await onGraph();
    await vendor.receive(eml('New'));
    await vendor.receive(eml('Old'), { unread: false });
    await vendor.receive(eml('Filed'), { folder: 'Desk/Open' });
    const before = box.requests.length;
    expect(await mail.folder('inbox')).toMatchObject({ name: 'Inbox', role: 'inbox', total: 2, unread: 1 });
    expect(box.requests.length - before).toBe(1);
    expect(await mail.folder('desk/open')).toMatchObject({ name: 'Desk/Open', total: 1, unread: 1 });
    expect(await mail.folder('Sent Items')).toMatchObject({ role: 'sent', total: 0 });
  });

  test('a rename can change the case and the parent, past siblings with either name', async () => {
    const { vendor, mail } = await onGraph();
    for (const folder of ['A/One', 'A/Two', 'B/One']) await vendor.receive(eml(folder), { folder });
    expect(await mail.renameFolder('A/One', { name: 'B/Two' })).toMatchObject({ name: 'B/Two' });
    await mail.renameFolder('A/Two', { name: 'Top' });
    await mail.renameFolder('Top', { name: 'TOP' });
    expect((await names(mail)).sort()).toEqual(['A', 'B', 'B/One', 'B/Two', 'Outbox', 'TOP']);
    expect(await mail.list({ folder: 'B/Two' }).toArray()).toMatchObject([{ subject: 'A/One' }]);
    await expect(mail.renameFolder('TOP', { name: 'b/one' })).rejects.toMatchObject({ code: 'conflict' });
    await expect(mail.renameFolder('B', { name: 'B/One/B' })).rejects.toMatchObject({ code: 'invalid-input' });
  });

  test.each([true, false])('a folder is deleted, unless it has a role (skips trash: %s)', async (deleteSkipsTrash) => {
    const { vendor, mail } = await onGraph({ quirks: { microsoft: { deleteSkipsTrash } } });
    await mail.createFolder('Empty');
    await vendor.receive(eml('Filed'), { folder: 'Full' });
    for (const folder of ['Empty', 'Full']) await mail.deleteFolder(folder);
    expect((await names(mail)).sort()).toEqual(deleteSkipsTrash ? ['Outbox'] : ['Deleted Items/Full', 'Outbox']);
    await expect(mail.deleteFolder('Sent Items')).rejects.toMatchObject({ code: 'invalid-input' });
    await expect(mail.renameFolder('Sent Items', { name: 'Out' })).rejects.toMatchObject({ code: 'invalid-input' });
  });
});

describe('updateMany', () => {
  test('changes 20 messages a request, keeps their other categories, and reports bad ids alone', async () => {
    const { box, vendor, mail } = await onGraph({ pacing: false });
    const [first = '', ...others] = await receiveMany(vendor, 37);
    await mail.label(first, { add: ['Kept', 'Open'] });
    const before = wire(box).length;
    const changes = { read: true, add: ['Done'], remove: ['open'], folder: 'archive' };
    const results = await mail.updateMany([first, 'gone', '..', 'a/b?c', ...others], changes);
    expect(codes(results)).toEqual([
      undefined,
      'not-found',
      'invalid-input',
      'not-found',
      ...others.map(() => undefined),
    ]);
    expect(wire(box).length - before).toBe(6);
    expect(results[0]).toEqual({ id: first, newId: first });
    expect(await mail.get(first)).toMatchObject({ labels: ['Done', 'Kept'], unread: false });
    expect(await mail.folder('archive')).toMatchObject({ total: 37, unread: 0 });
  });

  test('retries only the throttled parts, after their Retry-After', async () => {
    const clock = fastClock();
    const { box, vendor, mail } = await onGraph({ pacing: false, clock });
    const ids = await receiveMany(vendor, 5);
    box.fail({ fault: 'throttle', match: 'modify', skip: 1, times: 2, retryAfterMs: 7000 });
    expect(codes(await mail.updateMany(ids, { read: true }))).toEqual(ids.map(() => undefined));
    expect(labelled(box, 'modify').map(({ status }) => status)).toEqual([200, 429, 429, 200, 200, 200, 200]);
    expect(clock.sleptMs).toBe(7000);
    expect(await mail.folder('inbox')).toMatchObject({ unread: 0 });
  });

  test.each([
    { fault: 'accept-then-drop', match: 'batch' },
    { fault: 'error', match: 'batch', code: 'BadRequest' },
    { fault: 'error', match: 'modify', code: 'ErrorIrresolvableConflict' },
    { fault: 'server-error', match: 'modify' },
  ] as const)('gets past $fault on $match', async (fault) => {
    const { box, vendor, mail } = await onGraph({ pacing: false });
    const ids = await receiveMany(vendor, 3);
    box.fail(fault);
    expect(await mail.updateMany(ids, { folder: 'archive' })).toEqual(ids.map((id) => ({ id, newId: id })));
    expect(await mail.folder('archive')).toMatchObject({ total: 3 });
  });

  test('trouble with the account is thrown before any change, and after one is reported on the rest', async () => {
    const { box, vendor, mail } = await onGraph({ pacing: false });
    const ids = await receiveMany(vendor, 22);
    const throttle = { fault: 'throttle', match: 'modify', retryAfterMs: 600_000 } as const;
    box.fail({ ...throttle, times: 20 });
    await expect(mail.updateMany(ids, { read: true })).rejects.toMatchObject({ retryAfterMs: 600_000 });
    box.fail(throttle);
    const results = await mail.updateMany(ids, { read: true });
    expect(codes(results)).toEqual(ids.map((_, index) => (index === 0 || index >= 20 ? 'rate-limited' : undefined)));
    expect(await mail.folder('inbox')).toMatchObject({ unread: 3 });
  });
});

test.each([
  { headers: ['Message-ID: <1@example.com>'], size: 1 },
  { headers: ['Message-ID: <1@example.com>'], size: 3 * MB },
  { headers: [], size: 1 },
])('a draft reply joins the conversation by itself ($headers, $size bytes)', async ({ headers, size }) => {
  const { box, vendor, mail } = await onGraph({ quirks: { microsoft: { mimeRepliesStartThreads: true } } });
  const { id } = await vendor.receive(eml('Order', headers));
  const attachments = [{ filename: 'a.bin', content: noise(size) }];
  const draft = await mail.draftReply(id, { text: 'Shipped', attachments });
  expect(await mail.get(draft.id)).toMatchObject({
    threadId: (await mail.get(id)).threadId,
    subject: 'Re: Order',
    to: [{ address: 'ada@example.com' }],
    attachments: [{ filename: 'a.bin' }],
  });
  expect(box.mail).toEqual([]);
});
