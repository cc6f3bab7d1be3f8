import { buffer } from 'node:stream/consumers';
import { describe, expect, test } from 'vitest';
import {
  eml,
  fastClock,
  gmailScope,
  HELLO,
  labelled,
  MB,
  noise,
  OTHER_QUIRKS,
  onGmail,
  wire,
} from '../mail-apis/fixtures.js';

/** Fills a folder, and gives the subjects from the newest on. */
async function fill(box, count, folder = 'inbox') {
  const subjects = Array.from({ length: count }, (_, index) => `Number ${index}`);
  const receivedAt = (index) => new Date(Date.now() - 60_000 * (index + 1));
  await Promise.all(
    subjects.map((subject, index) => box.google.receive(eml(subject), { folder, receivedAt: receivedAt(index) })),
  );
  return subjects;
}
const subjectsOf = async (listing) => (await listing.toArray()).map(({ subject }) => subject);

describe('listing', () => {
  test.each([
    ['inbox', 5],
    ['Receipts', 6],
  ])('100 messages of %s with their headers takes %i requests', async (folder, requests) => {
    const { box, mail } = await onGmail();
    const subjects = await fill(box, 100, folder);
    const listed = await mail.list({ folder }).toArray();
    expect(listed.map(({ subject }) => subject)).toEqual(subjects);
    expect(listed[99]).toMatchObject({ from: { address: 'ada@example.com' }, unread: true });
    expect(wire(box)).toHaveLength(requests);
  });

  test('goes on past a page, and no further than its limit', async () => {
    const { box, mail } = await onGmail();
    const subjects = await fill(box, 110);
    expect(await subjectsOf(mail.list({ limit: 103 }))).toEqual(subjects.slice(0, 103));
    expect(labelled(box, 'get')).toHaveLength(103);
  });

  test.each(['throttle', 'server-error'] as const)(
    'asks singly for the calls of a batch that met %s',
    async (fault) => {
      const { box, mail } = await onGmail();
      const subjects = await fill(box, 20);
      box.fail({ fault, match: 'get', skip: 5, times: 3 });
      expect(await subjectsOf(mail.list())).toEqual(subjects);
      expect(wire(box).flatMap(({ labels }) => labels)).toEqual(['list', 'batch', 'get', 'get', 'get']);
    },
  );

  test('makes its batches smaller, and books no call twice, where Gmail takes few calls at once', async () => {
    const clock = fastClock();
    // Enough for the ids and each message once.
    const { box, mail } = await onGmail({
      clock,
      pacing: { unitsPerMinute: 2005 },
      quirks: { google: { callsPerBatch: 10 } },
    });
    const subjects = await fill(box, 100);
    expect(await subjectsOf(mail.list())).toEqual(subjects);
    expect([clock.sleptMs, wire(box).filter(({ labels }) => labels.includes('get')).length]).toEqual([0, 15]);
  });

  test('leaves out a message that has gone meanwhile', async () => {
    const { box, mail } = await onGmail();
    const subjects = await fill(box, 3);
    const { id } = await box.google.receive(eml('Gone'));
    box.fail({ fault: 'error', code: 'notFound', match: new RegExp(id), times: 2 });
    expect(await subjectsOf(mail.list())).toEqual(subjects);
  });

  test.each([
    { fault: 'drop', requests: 3 },
    { fault: 'error', code: 'notFound', requests: 5 },
  ] as const)('outlives a whole batch that fails with $fault', async ({ requests, ...fault }) => {
    const { box, mail } = await onGmail();
    const subjects = await fill(box, 3);
    box.fail({ ...fault, match: 'batch' });
    expect(await subjectsOf(mail.list())).toEqual(subjects);
    expect(wire(box)).toHaveLength(requests);
  });

  test('nothing gives an empty list in one request', async () => {
    const { box, mail } = await onGmail();
    expect(await mail.list({ subject: 'nothing' }).page()).toEqual({ items: [], cursor: undefined });
    expect(box.requests).toHaveLength(1);
  });

  test('by time is exact to the millisecond', async () => {
    const { box, mail } = await onGmail();
    const at = (ms) => new Date(Date.UTC(2026, 0, 1, 12) + ms);
    for (const ms of [499, 500, 1499, 1500]) await box.google.receive(eml(ms), { receivedAt: at(ms) });
    expect(await subjectsOf(mail.list({ after: at(500), before: at(1500) }))).toEqual(['1499', '500']);
  });

  test("takes Gmail's own syntax beside the portable query", async () => {
    const { box, mail } = await onGmail();
    await fill(box, 3);
    const query = { from: 'ada@example.com', native: 'subject:0 OR subject:2' };
    expect(await subjectsOf(mail.list(query))).toEqual(['Number 0', 'Number 2']);
  });

  test.each(['OR', '-Number', 'Number OR', 'in:inbox', '{Number}x'])(
    'takes %s as words, not as syntax',
    async (text) => {
      const { box, mail } = await onGmail();
      await mail.list({ text }).page();
      const sent = new URL(box.requests[0]?.url ?? '', box.url).searchParams.get('q');
      expect(sent?.replace(/"[^"]*"|^Number /g, '')).toBe('');
    },
  );

  test('unread mail needs only the scope for headers', async () => {
    const { box, mail } = await onGmail({ scopes: ['metadata'] });
    const subjects = await fill(box, 2);
    expect(await subjectsOf(mail.list({ unread: true }))).toEqual(subjects);
  });
});

test('the scope for headers gives no search and no body, and the scope to add is named', async () => {
  const { box, mail } = await onGmail({ scopes: ['metadata'] });
  const { id } = await box.google.receive(eml('Hi'));
  const refusal = { code: 'scope-missing', details: { scopes: [gmailScope('readonly')] } };
  for (const query of [{ subject: 'Hi' }, { unread: false }, { folder: 'archive' }]) {
    await expect(mail.list(query).page()).rejects.toMatchObject(refusal);
  }
  await expect(mail.get(id)).rejects.toMatchObject(refusal);
  await expect(mail.get(id, { format: 'raw' })).rejects.toMatchObject(refusal);
  expect(box.requests).toEqual([]);
  expect(await mail.get(id, { format: 'headers' })).toMatchObject({ subject: 'Hi' });
});

test('the scope for headers is named where it blocks a wider one', async () => {
  const { box, mail } = await onGmail({ scopes: ['readonly', 'metadata'] });
  const { id } = await box.google.receive(eml('Hi'));
  const refusal = { code: 'scope-missing', hint: expect.stringContaining('gmail.metadata') };
  await expect(mail.list({ subject: 'Hi' }).page()).rejects.toMatchObject(refusal);
  await expect(mail.get(id)).rejects.toMatchObject(refusal);
});

test.each([{}, OTHER_QUIRKS])('base64url is read as bytes, with or without padding', async (quirks) => {
  const { mail } = await onGmail({ quirks });
  const files = [0, 1, 2, 3, MB + 1].map((size) => ({ filename: `${size}.bin`, content: noise(size) }));
  const { id = '' } = await mail.send({ ...HELLO, attachments: files });
  const same = (contents) => contents.map((content, index) => content.equals(files[index]?.content));
  const streams = (await mail.attachments(id)).map((file) => mail.attachment(id, { attachmentId: file.id }));
  const streamed = await Promise.all(streams.map(async (stream) => buffer((await stream).content)));
  expect(same(streamed)).toEqual(files.map(() => true));
  expect(same((await mail.get(id)).attachments.map(({ content }) => content))).toEqual(files.map(() => true));
  await expect(mail.attachment(id, { attachmentId: '9' })).rejects.toMatchObject({ code: 'not-found' });
});

test('an id cannot reach another resource', async () => {
  const { box, mail } = await onGmail();
  await expect(mail.delete('../labels/INBOX?x=#')).rejects.toMatchObject({ code: 'not-found' });
  expect(box.requests[0]?.url).toBe('/gmail/v1/users/me/messages/..%2Flabels%2FINBOX%3Fx%3D%23');
});

test('archiving is a removal from the inbox and an addition to the archive', async () => {
  const { box, mail } = await onGmail();
  const { id } = await box.google.receive(eml('Old'));
  const { cursor } = await mail.changes();
  await mail.move(id, { folder: 'archive' });
  expect((await mail.changes(cursor)).changes).toEqual([{ type: 'removed', id }]);
  expect((await mail.changes(cursor, { folder: 'archive' })).changes).toEqual([{ type: 'added', id }]);
  expect(await subjectsOf(mail.list({ folder: 'archive' }))).toEqual(['Old']);
});

describe('a message that goes to the trash', () => {
  test.each(['inbox', 'junk', 'Receipts'])(
    'is removed from %s once, and added once when it comes back',
    async (folder) => {
      const { box, mail } = await onGmail();
      const { id } = await box.google.receive(eml('Old'), { folder });
      for (const [to, type] of [
        ['trash', 'removed'],
        [folder, 'added'],
      ] as const) {
        const { cursor } = await mail.changes();
        await mail.move(id, { folder: to });
        expect((await mail.changes(cursor, { folder })).changes).toEqual([{ type, id }]);
      }
    },
  );

  test('is removed once also where its labels change one after the other', async () => {
    const { box, mail } = await onGmail();
    const { id } = await box.google.receive(eml('Old'));
    const { cursor } = await mail.changes();
    await mail.label(id, { add: ['TRASH'] });
    await mail.label(id, { remove: ['INBOX'] });
    expect((await mail.changes(cursor)).changes).toEqual([{ type: 'removed', id }]);
  });
});

test('a long history comes in pages, and an old cursor is reported as expired', async () => {
  const { box, mail } = await onGmail();
  const { cursor } = await mail.changes();
  await fill(box, 501);
  const first = await mail.changes(cursor);
  const second = await mail.changes(first.cursor);
  expect([first.changes.length, first.more, second.changes.length, second.more]).toEqual([500, true, 1, false]);
  box.google.expireCursors();
  await expect(mail.changes(cursor)).rejects.toMatchObject({ code: 'cursor-expired' });
});
