import { describe, expect, test } from 'vitest';
import { eml, HELLO, labelled, onGmail } from '../mail-apis/fixtures.js';

describe.each([false, true])('where page tokens are offsets: %s', (offsetPageTokens) => {
  /** A folder of messages, and their ids from the newest on. */
  async function filled(count, folder = 'inbox', apartMs = 1000) {
    const rig = await onGmail({ quirks: { google: { offsetPageTokens } } });
    const ids: string[] = [];
    const start = Date.now() - 3_600_000;
    for (let index = 0; index < count; index++) {
      const receivedAt = new Date(start + index * apartMs);
      ids.unshift((await rig.box.google.receive(eml(index), { folder, receivedAt })).id);
    }
    return { ...rig, ids };
  }

  /** Walks a list page by page, and hands each item to `change` before the next page is asked for. */
  async function walk(pageAt, change) {
    const seen: string[] = [];
    for (let cursor: string | undefined, more = true; more; more = cursor !== undefined) {
      const page = await pageAt(cursor).page();
      for (const { id } of page.items) await change(id, seen.push(id));
      cursor = page.cursor;
    }
    return seen;
  }

  test.each([
    { what: 'marked', change: (mail, id) => mail.mark(id, { read: true }) },
    { what: 'moved', change: (mail, id) => mail.move(id, { folder: 'archive' }) },
    { what: 'deleted', change: (mail, id) => mail.delete(id) },
    { what: 'partly trashed', change: (mail, id, count) => count % 3 === 0 && mail.trash(id) },
  ])('a list gives each message once while those seen are $what', async ({ change }) => {
    const { mail, ids } = await filled(25, 'inbox', 0);
    const pageAt = (cursor) => mail.list({ unread: true, limit: 4, cursor });
    expect(await walk(pageAt, (id, count) => change(mail, id, count))).toEqual(ids);
  });

  test("that holds past Gmail's own pages of 500, while new mail arrives too", async () => {
    const { box, mail, ids } = await filled(720);
    const seen: string[] = [];
    for await (const { id } of mail.list()) {
      const count = seen.push(id);
      if (count === 250) await box.google.receive(eml('New'));
      if (count % 50 === 0) await mail.delete(id);
    }
    expect(seen).toEqual(ids);
  });

  test.each([
    { what: 'sent', change: (mail, id) => mail.sendDraft(id) },
    { what: 'deleted', change: (mail, id) => mail.deleteDraft(id) },
    { what: 'changed', change: (mail, id) => mail.updateDraft(id, HELLO) },
  ])('each draft is given once while those seen are $what', async ({ change }) => {
    const { mail } = await filled(11, 'drafts');
    const all = (await mail.drafts().toArray()).map(({ id }) => id);
    const seen = await walk(
      (cursor) => mail.drafts({ limit: 3, cursor }),
      (id) => change(mail, id),
    );
    expect([all.length, seen]).toEqual([11, all]);
  });

  test.each([1, 8])('a list goes on in the right place when the next %i messages have left it', async (count) => {
    const { mail, ids } = await filled(20);
    const { cursor } = await mail.list({ limit: 4 }).page();
    for (const id of ids.slice(3, 4 + count)) await mail.delete(id);
    expect((await mail.list({ cursor }).page()).items.map(({ id }) => id)).toEqual(ids.slice(4 + count));
  });

  test("a cursor from version 1, which is Gmail's page token, still works", async () => {
    const { box, mail, ids } = await filled(9);
    const headers = { authorization: `Bearer ${box.google.issueTokens().accessToken}` };
    const reply = await fetch(`${box.google.options.endpoints.api}/gmail/v1/users/me/messages?maxResults=3`, {
      headers,
    });
    const { nextPageToken } = Object(await reply.json());
    const seen = await walk(
      (cursor = nextPageToken) => mail.list({ limit: 2, cursor }),
      (id) => mail.delete(id),
    );
    expect(seen).toEqual(ids.slice(3));
  });

  test('each page takes one request for its ids', async () => {
    const { box, mail } = await filled(12);
    await walk(
      (cursor) => mail.list({ limit: 4, cursor }),
      (id) => mail.trash(id),
    );
    expect(labelled(box, 'list')).toHaveLength(3);
  });
});

test('a damaged cursor is refused', async () => {
  const { mail } = await onGmail();
  await expect(mail.list({ cursor: 'at.e3' }).page()).rejects.toMatchObject({ code: 'invalid-input' });
});
