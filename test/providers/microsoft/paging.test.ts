import { describe, expect, test } from 'vitest';
import { eml, HELLO, OTHER_QUIRKS, onGraph } from '../mail-apis/fixtures.js';

const START = Date.UTC(2024, 0, 1);

/** Messages from the oldest, `stepMs` apart. Gives their ids, newest first. */
async function fill(box, count, stepMs, options = {}) {
  const ids: string[] = [];
  for (let index = 0; index < count; index++) {
    const receivedAt = new Date(START + index * stepMs);
    ids.unshift((await box.microsoft.receive(eml(`Number ${index}`), { receivedAt, ...options })).id);
  }
  return ids;
}

/** Walks a list page by page, and calls `change` for each message before it asks for the next page. */
async function walk(open, change = async (_id: string): Promise<unknown> => undefined, start?: string) {
  const ids: string[] = [];
  let cursor = start;
  do {
    const page = await open(cursor).page();
    for (const { id } of page.items) {
      ids.push(id);
      await change(id);
    }
    cursor = page.cursor;
  } while (cursor);
  return ids;
}

const CHANGES = {
  marked: (mail, id) => mail.mark(id, { read: true }),
  moved: (mail, id) => mail.move(id, { folder: 'archive' }),
  deleted: (mail, id) => mail.delete(id),
};

describe.each([
  { kind: 'a list', query: { unread: true } },
  { kind: 'a list of all folders', query: { folder: 'all' } },
  { kind: 'a search', query: { text: 'Hello', unread: true } },
  { kind: 'a search of all folders', query: { text: 'Hello', folder: 'all' } },
])('$kind gives each message once', ({ query }) => {
  test.each([
    { change: 'marked', stepMs: 1000 },
    { change: 'moved', stepMs: 150 },
    { change: 'deleted', stepMs: 0 },
  ])('while those seen are $change, with $stepMs ms between messages', async ({ change, stepMs }) => {
    const { box, mail } = await onGraph({ pacing: false, quirks: stepMs ? {} : OTHER_QUIRKS });
    const ids = await fill(box, 17, stepMs);
    const open = (cursor) => mail.list({ ...query, limit: 4, cursor });
    expect(await walk(open, (id) => CHANGES[change](mail, id))).toEqual(ids);
  });
});

test.each([
  { query: { unread: true }, stepMs: 1000 },
  { query: { unread: true }, stepMs: 0 },
  { query: { text: 'Hello' }, stepMs: 1000 },
])('for await over $query misses none of 130 that it moves, $stepMs ms apart', async ({ query, stepMs }) => {
  const { box, mail } = await onGraph({ pacing: false });
  const ids = await fill(box, 130, stepMs);
  const seen: string[] = [];
  for await (const { id } of mail.list(query)) seen.push((await mail.trash(id)).id);
  expect(seen).toEqual(ids);
});

test.each(['updateDraft', 'sendDraft', 'deleteDraft'])('drafts gives each draft once during %s', async (change) => {
  const { mail } = await onGraph({ pacing: false });
  const ids: string[] = [];
  for (let count = 0; count < 7; count++) ids.unshift((await mail.createDraft(HELLO)).id);
  const open = (cursor) => mail.drafts({ limit: 2, cursor });
  expect(await walk(open, (id) => (change === 'updateDraft' ? mail.updateDraft(id, HELLO) : mail[change](id)))).toEqual(
    ids,
  );
});

test.each([
  { query: {}, link: '$orderby=receivedDateTime%20desc&$top=4&$skip=4' },
  { query: { text: 'Hello' }, link: '$search=%22Hello%22&$top=4&$skiptoken=4' },
])("the first release's cursor for $query goes on where it was", async ({ query, link }) => {
  const { box, mail } = await onGraph({ pacing: false });
  const ids = await fill(box, 15, 200);
  const state = { format: 1, folder: 'inbox', link: `/v1.0/me/mailFolders/inbox/messages?${link}`, skip: 1, seen: 4 };
  const start = Buffer.from(JSON.stringify(state)).toString('base64url');
  const open = (cursor) => mail.list({ ...query, limit: 3, cursor });
  expect(await walk(open, (id) => mail.trash(id), start)).toEqual(ids.slice(5));
});

describe.each([true, false])('where a search ignores the kind of id (%s)', (searchIgnoresIdType) => {
  test.each([
    { scopes: ['User.Read', 'Mail.Read'], told: true },
    { scopes: ['Mail.Read'], told: true },
    { scopes: ['Mail.Read'], told: false },
  ])('it gives the ids of a list with $scopes (told: $told), also for copies', async (options) => {
    const { box, mail } = await onGraph({ ...options, quirks: { microsoft: { searchIgnoresIdType } } });
    await fill(box, 17, 1000);
    for (const folder of ['inbox', 'archive'])
      await box.microsoft.receive(eml('Twin', ["Message-ID: <it's@example.com>"]), { folder });
    expect(await mail.list({ text: 'Hello', folder: 'all' }).toArray()).toEqual(
      await mail.list({ folder: 'all' }).toArray(),
    );
  });
});

test.each([true, false])(
  'from finds a colleague, and no longer address (eq misses: %s)',
  async (equalsMissesColleagues) => {
    const { box, mail } = await onGraph({ quirks: { microsoft: { equalsMissesColleagues } } });
    const { id } = await box.microsoft.receive('From: Bo@outlook.test\r\n\r\nHello');
    await box.microsoft.receive('From: bo@outlook.test.example.com\r\n\r\nHello');
    expect(await mail.list({ from: 'bo@outlook.test' }).toArray()).toMatchObject([{ id }]);
  },
);

test.each(['To', 'Cc', 'Bcc'])('to finds a recipient in %s', async (header) => {
  const { box, mail } = await onGraph();
  await box.microsoft.receive(eml('Other'));
  const { id } = await box.microsoft.receive(`From: ada@example.com\r\n${header}: carol@example.com\r\n\r\nHello`);
  expect(await mail.list({ to: 'carol@example.com' }).toArray()).toMatchObject([{ id }]);
});

describe('changes', () => {
  test('refused with 400 have expired', async () => {
    const { box, mail } = await onGraph({ quirks: { microsoft: { expiredDeltaAs400: true } } });
    const { cursor } = await mail.changes((await mail.changes()).cursor);
    box.microsoft.expireCursors();
    await expect(mail.changes(cursor)).rejects.toMatchObject({ code: 'cursor-expired', status: 400 });
  });

  async function afterIdlePolls(deltaLinksKept) {
    const { box, mail } = await onGraph({ quirks: { microsoft: { deltaLinksKept } } });
    const first = await mail.changes();
    await box.microsoft.receive(eml('Handled'));
    const { cursor: saved } = await mail.changes(first.cursor);
    let latest = saved;
    for (let poll = 0; poll < 8; poll++) latest = (await mail.changes(latest)).cursor;
    const { id } = await box.microsoft.receive(eml('New'));
    return { mail, saved, latest, expected: [{ type: 'added', id }] };
  }

  test('go on from the cursor of the last event, though Exchange keeps three generations', async () => {
    const { mail, saved, expected } = await afterIdlePolls('three-generations');
    expect((await mail.changes(saved)).changes).toEqual(expected);
  });

  test('go on from the latest cursor, though every round ages the links before it', async () => {
    const { mail, latest, expected } = await afterIdlePolls('three-rounds');
    expect((await mail.changes(latest)).changes).toEqual(expected);
  });
});
