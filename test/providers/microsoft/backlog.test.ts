import { expect, test } from 'vitest';
import { eml, onGraph } from '../mail-apis/fixtures.js';

const START = Date.UTC(2024, 0, 1);
const BACKLOG = 620;

/** Delta lists messages in the order in which they are put here, so a negative step gives the newest first. */
async function receive(box, count, stepMs, start = START) {
  const ids: string[] = [];
  for (let index = 0; index < count; index++) {
    const receivedAt = new Date(start + index * stepMs);
    ids.push((await box.microsoft.receive(eml(`Number ${index}`), { receivedAt })).id);
  }
  return ids;
}

async function round(mail, start) {
  const changes: unknown[] = [];
  for (let cursor = start; ; ) {
    const page = await mail.changes(cursor);
    changes.push(...page.changes);
    cursor = page.cursor;
    expect(cursor.length).toBeLessThan(5000);
    if (!page.more) return { changes, cursor };
  }
}

const added = (ids) => ids.map((id) => ({ type: 'added', id }));

test.each([0, 110])('a backlog that comes newest first is all added, in a folder that held %i', async (held) => {
  const { box, mail } = await onGraph({ pacing: false });
  await receive(box, held, 1000, START - 86_400_000);
  const start = await mail.changes();
  const ids = await receive(box, BACKLOG, -1000);
  const { changes, cursor } = await round(mail, start.cursor);
  expect(changes).toEqual(added(ids));

  const marked = [ids[0], ids[300], ids[619]];
  for (const id of marked) await mail.mark(id, { read: true });
  expect((await round(mail, cursor)).changes).toEqual(marked.map((id) => ({ type: 'updated', id })));
});

test('watch gives as added the oldest of a backlog, which were read in the meantime', async () => {
  const { box, mail } = await onGraph({ pacing: false });
  const { cursor } = await mail.changes();
  const ids = await receive(box, BACKLOG, 1000);
  for (const id of ids.slice(0, 5)) await mail.mark(id, { read: true });
  const changes: unknown[] = [];
  for await (const { type, id } of mail.watch({ cursor })) if (changes.push({ type, id }) === BACKLOG) break;
  expect(changes).toEqual(added([...ids.slice(5), ...ids.slice(0, 5)]));
});

test('mail that is dated in the future does not hide new mail', async () => {
  const { box, mail } = await onGraph({ pacing: false });
  await receive(box, 105, 1000, Date.now() + 86_400_000);
  const { cursor } = await mail.changes();
  const { id } = await box.microsoft.receive(eml('New'));
  expect((await mail.changes(cursor)).changes).toEqual(added([id]));
});

/** Release 1 had these fields alone, and at every page its floor rose to the oldest message that it remembered. */
function asRelease1(cursor) {
  const { folder, link, newest } = JSON.parse(Buffer.from(cursor, 'base64url').toString());
  const state = { format: 1, folder, link, newest, floor: newest.at(-1)[1] };
  return Buffer.from(JSON.stringify(state)).toString('base64url');
}

test("the first release's cursors go on, from the middle of a round and from its end", async () => {
  const { box, mail } = await onGraph({ pacing: false });
  const start = await mail.changes();
  const ids = await receive(box, BACKLOG, -1000);
  const first = await mail.changes(start.cursor);
  const rest = await round(mail, asRelease1(first.cursor));
  expect(rest.changes).toEqual(added(ids.slice(500)));

  await mail.mark(ids[300], { read: true });
  const { id } = await box.microsoft.receive(eml('New'));
  expect((await round(mail, asRelease1(rest.cursor))).changes).toEqual([
    { type: 'updated', id: ids[300] },
    { type: 'added', id },
  ]);
});
