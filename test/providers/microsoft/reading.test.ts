import { describe, expect, test } from 'vitest';
import { eml, HELLO, labelled, OTHER_QUIRKS, onGraph } from '../mail-apis/fixtures.js';

const subjectsOf = async (listing) => (await listing.toArray()).map(({ subject }) => subject);
const lastQuery = (box) => new URL(box.requests.at(-1).url, 'http://localhost').searchParams;

async function fill(box, count) {
  const subjects = Array.from({ length: count }, (_, index) => `Number ${index}`);
  const receivedAt = (index) => new Date(Date.now() - 60_000 * (index + 1));
  await Promise.all(
    subjects.map((subject, index) => box.microsoft.receive(eml(subject), { receivedAt: receivedAt(index) })),
  );
  return subjects;
}

describe('listing', () => {
  test('100 messages with their headers takes one request', async () => {
    const { box, mail } = await onGraph();
    const subjects = await fill(box, 100);
    expect(await subjectsOf(mail.list())).toEqual(subjects);
    expect(box.requests).toHaveLength(1);
  });

  test('follows the link of an empty page, and stops at its limit', async () => {
    const { box, mail } = await onGraph({ quirks: { microsoft: { emptyFirstPage: true } } });
    const subjects = await fill(box, 130);
    expect((await mail.list().page()).items.map(({ subject }) => subject)).toEqual(subjects.slice(0, 100));
    expect(await subjectsOf(mail.list())).toEqual(subjects);
    expect(await subjectsOf(mail.list({ limit: 105 }))).toEqual(subjects.slice(0, 105));
  });

  test('doubles an apostrophe in a filter, and escapes the whole value', async () => {
    const { box, mail } = await onGraph();
    await box.microsoft.receive(eml("it's due & 100% +1"));
    await box.microsoft.receive(eml('other'));
    expect(await subjectsOf(mail.list({ subject: "it's due & 100% +1" }))).toHaveLength(1);
    expect(lastQuery(box).get('$filter')).toContain("contains(subject,'it''s due & 100% +1')");
  });

  test('by sender, newest first, opens the filter with the field that it sorts by', async () => {
    const { box, mail } = await onGraph();
    const subjects = await fill(box, 3);
    expect(await subjectsOf(mail.list({ from: 'ada@example.com' }))).toEqual(subjects);
    expect(lastQuery(box).get('$filter')).toMatch(/^receivedDateTime /);
    expect(await subjectsOf(mail.list({ from: 'ada' }))).toEqual(subjects);
  });

  test('applies to a search what Graph cannot join with it', async () => {
    const { box, mail } = await onGraph();
    await box.microsoft.receive(eml('Read'), { unread: false });
    await box.microsoft.receive(eml('Unread'));
    expect(await subjectsOf(mail.list({ text: 'Hello', unread: true }))).toEqual(['Unread']);
    expect(await subjectsOf(mail.list({ native: 'body:Hello', unread: false }))).toEqual(['Read']);
  });

  test('says so when Graph cuts a search short', async () => {
    const { box, mail } = await onGraph();
    await fill(box, 1001);
    await expect(mail.list({ text: 'Hello' }).toArray()).rejects.toMatchObject({ code: 'too-large' });
  });

  test.each(['/v1.0/users/shared@outlook.test/messages', '/v1.0/me/mailFolders'])(
    'stays in its own list when a cursor names %s',
    async (link) => {
      const { box, mail } = await onGraph();
      await fill(box, 2);
      const changed = { format: 1, folder: 'inbox', link, skip: 0, seen: 0 };
      await mail.list({ cursor: Buffer.from(JSON.stringify(changed)).toString('base64url') }).page();
      expect(box.requests.at(-1)?.url).toBe('/v1.0/me/mailFolders/inbox/messages');
    },
  );
});

test('an id is one path segment', async () => {
  const { box, mail } = await onGraph();
  await expect(mail.mark('AAk/x+Q=', { read: true })).rejects.toMatchObject({ code: 'not-found' });
  expect(box.requests[0]?.url).toBe('/v1.0/me/messages/AAk%2Fx%2BQ%3D');
});

test('an id stays the same through moves, because every request asks for that', async () => {
  const { box, mail } = await onGraph();
  const { id } = await box.microsoft.receive(eml('Moving'));
  const folder = await mail.createFolder('Clients/Acme');
  expect([await mail.move(id, { folder: 'clients/acme' }), folder.name]).toEqual([{ id }, 'Clients/Acme']);
  expect(await mail.list({ folder: folder.id }).toArray()).toMatchObject([{ id }]);
  expect(await mail.trash(id)).toEqual({ id });
  expect(box.requests.filter(({ headers }) => !headers.prefer?.includes('IdType="ImmutableId"'))).toEqual([]);
});

test('a sent message is not deleted or replaced as if it were still its draft', async () => {
  const { box, mail } = await onGraph();
  const { id } = await mail.createDraft(HELLO);
  await mail.sendDraft(id);
  for (const call of [() => mail.deleteDraft(id), () => mail.updateDraft(id, HELLO), () => mail.sendDraft(id)]) {
    await expect(call()).rejects.toMatchObject({ code: 'not-found' });
  }
  expect([box.mail.length, labelled(box, 'delete')]).toEqual([1, []]);
});

test.each([{}, OTHER_QUIRKS])('changes tell new messages from old ones, and an expired cursor', async (quirks) => {
  const { box, mail } = await onGraph({ quirks });
  const old = await box.microsoft.receive(eml('Old'), { receivedAt: new Date(2020, 0) });
  await fill(box, 120);
  const { cursor } = await mail.changes();
  await mail.mark(old.id, { read: true });
  const { id } = await box.microsoft.receive(eml('New'));
  const { changes } = await mail.changes(cursor);
  expect(changes.filter(({ type }) => type === 'added')).toEqual([{ type: 'added', id }]);
  expect(changes).toContainEqual({ type: 'updated', id: old.id });
  box.microsoft.expireCursors();
  const details = { reason: 'SyncStateNotFound', requestId: expect.any(String) };
  await expect(mail.changes(cursor)).rejects.toMatchObject({ code: 'cursor-expired', status: 410, details });
  box.fail({ fault: 'error', code: 'Gone', status: 410 });
  await expect(mail.changes(cursor)).rejects.toMatchObject({ code: 'cursor-expired', details: { reason: 'Gone' } });
});

test('an attachment that is only a link cannot be downloaded', async () => {
  const { box, mail } = await onGraph();
  const { id } = await mail.createDraft({ ...HELLO, attachments: [{ filename: 'a.txt', content: 'a' }] });
  const [file] = await mail.attachments(id);
  box.fail({ fault: 'error', match: 'attachment', skip: 1, code: 'ErrorInvalidRequest', status: 405 });
  const refusal = { code: 'unsupported', status: 405, details: { reason: 'ErrorInvalidRequest' } };
  await expect(mail.attachment(id, { attachmentId: file?.id ?? '' })).rejects.toMatchObject(refusal);
});

test.each([
  ['MailboxNotEnabledForRESTAPI', 'invalid-config'],
  ['ErrorQuotaExceeded', 'rejected'],
  ['ErrorMessageSizeExceeded', 'too-large'],
])('%s is %s, with the id of the request', async (reason, code) => {
  const { box, mail } = await onGraph();
  box.fail({ fault: 'error', code: reason });
  const details = { reason, requestId: expect.any(String) };
  await expect(mail.send(HELLO)).rejects.toMatchObject({ code, details, delivery: 'not-sent' });
});

test.each(['10:00:00 +0200', '10:00:00 CEST'])('a list reads a Date at %s as get does', async (time) => {
  const { box, mail } = await onGraph();
  const { id } = await box.microsoft.receive(eml('Dated', [`Date: Tue, 7 Jul 2026 ${time}`]));
  const date = new Date('2026-07-07T08:00:00Z');
  expect([await mail.get(id), ...(await mail.list().toArray())]).toMatchObject([{ date }, { date }]);
});
