import { describe, expect, test } from 'vitest';
import { eml, HELLO, onGmail } from '../mail-apis/fixtures.js';

describe.each([{}, { historyFilterKeepsRemovals: true }, { historyOmitsLabels: true }])(
  'with the quirks %o',
  (google) => {
    test('a message that came and went is not reported as added, and later mail is', async () => {
      const { box, mail } = await onGmail({ quirks: { google } });
      const { cursor } = await mail.changes();
      const gone = await box.google.receive(eml('Gone'));
      await mail.mark(gone.id, { read: true });
      await mail.delete(gone.id);
      const { id } = await box.google.receive(eml('Later'));
      expect((await mail.changes(cursor)).changes).toEqual([
        { type: 'removed', id: gone.id },
        { type: 'added', id },
      ]);
    });

    test.each([true, false])('archiving is a removal from the inbox (unread: %s)', async (unread) => {
      const { box, mail } = await onGmail({ quirks: { google } });
      const { id } = await box.google.receive(eml('Old'), { unread });
      const { cursor } = await mail.changes();
      await mail.move(id, { folder: 'archive' });
      expect((await mail.changes(cursor)).changes).toEqual([{ type: 'removed', id }]);
    });

    test("what happens in other folders is not the inbox's", async () => {
      const { box, mail } = await onGmail({ quirks: { google } });
      const { cursor } = await mail.changes();
      const { id } = await box.google.receive(eml('Filed'), { folder: 'archive', unread: false });
      for (const flagged of [true, false]) await mail.mark(id, { flagged });
      await mail.send(HELLO);
      expect((await mail.changes(cursor)).changes).toEqual([]);
    });
  },
);

test('a message whose deletion is on a later page is not reported as added', async () => {
  const { box, mail } = await onGmail();
  const { cursor } = await mail.changes();
  const { id } = await box.google.receive(eml('Gone'));
  await Promise.all(Array.from({ length: 500 }, (_, index) => box.google.receive(eml(index))));
  await mail.delete(id);
  const { changes } = await mail.changes(cursor);
  expect([changes.length, changes.some((change) => change.id === id)]).toEqual([499, false]);
});

test("a cursor from version 1 in the middle of a label's history goes on with that label", async () => {
  const { box, mail } = await onGmail();
  const start = (await mail.changes()).cursor;
  await box.google.receive(eml('Seen'));
  const token = (await mail.changes()).cursor;
  const { id } = await box.google.receive(eml('Unseen'));
  expect((await mail.changes(`${start}:${token}`)).changes).toEqual([{ type: 'added', id }]);
  expect(box.requests.at(-1)?.url).toContain('labelId=INBOX');
});
