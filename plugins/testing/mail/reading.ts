import assert from 'node:assert/strict';
import { buffer } from 'node:stream/consumers';
import { setTimeout as sleep } from 'node:timers/promises';
import type { MailChange } from '../../../core/plugin-entry.js';
import { type Checks, refused, type TestContext } from './context.js';

const FILE = Buffer.from(Array.from({ length: 70_000 }, (_, index) => (index * 31) % 251));
const WITH_FILE = [
  'Content-Type: multipart/mixed; boundary=b',
  ...['', '--b', 'Content-Type: text/plain; charset=utf-8', '', 'A file is attached.', '.header {}', '--b'],
  'Content-Type: application/pdf',
  "Content-Disposition: attachment; filename*=utf-8''%E5%B9%B4%E5%BA%A6.pdf",
  ...['Content-Transfer-Encoding: base64', '', ...(FILE.toString('base64').match(/.{1,76}/g) ?? []), '--b--'],
];
const HOUR_MS = 3_600_000;

/** Follows `changes` until it tells of this one, and returns the cursor after that. */
async function changed(context: TestContext, start: string, wanted: MailChange): Promise<string> {
  let cursor = start;
  await context.eventually(async () => {
    const batch = await context.mail.changes(cursor);
    cursor = batch.cursor;
    const told = batch.changes.some(({ type, id }) => type === wanted.type && id === wanted.id);
    assert.ok(told, `changes() did not report the message as ${wanted.type}`);
  });
  return cursor;
}

export const READING: Checks = {
  async "tells the mailbox's address"({ mail, address }) {
    assert.equal((await mail.profile()).address.toLowerCase(), address.toLowerCase());
  },

  async 'gets a message whole, as headers and raw, and leaves it unread'(context) {
    const { mail } = context;
    const { id, subject, unread } = await context.receive('whole', WITH_FILE);
    const whole = await mail.get(id);
    assert.deepEqual([whole.id, whole.subject, whole.attachments[0]?.content], [id, subject, FILE]);
    assert.match(whole.text ?? '', /^A file is attached\.\r?\n\.header \{\}/);
    assert.ok(Math.abs(Date.now() - Number(whole.receivedAt)) < HOUR_MS, 'receivedAt is not the time of arrival');

    const head = await mail.get(id, { format: 'headers', headers: ['Subject'] });
    assert.deepEqual(
      [head.headers, head.text, head.attachments],
      [[{ name: 'subject', value: subject }], undefined, []],
    );
    assert.ok((await mail.get(id, { format: 'raw' })).includes(subject));
    assert.equal((await context.arrival(subject)).unread, unread);
  },

  async 'lists attachments and streams one'(context) {
    const { mail } = context;
    const { id } = await context.receive('file', WITH_FILE);
    const [file, ...others] = await mail.attachments(id);
    assert.ok(file);
    assert.deepEqual(
      [file.filename, file.contentType, file.inline, others],
      ['年度.pdf', 'application/pdf', false, []],
    );
    const { filename, content } = await mail.attachment(id, { attachmentId: file.id });
    assert.deepEqual([filename, await buffer(content)], ['年度.pdf', FILE]);
    assert.deepEqual(await mail.attachments((await context.receive('plain')).id), []);
  },

  async 'lists newest first, up to a limit and by page'(context) {
    for (const word of ['one', 'two', 'three']) {
      await context.receive(word);
      // A service that sorts by date may keep only whole seconds.
      if (word !== 'three') await sleep(1010 - (Date.now() % 1000));
    }
    await context.lists({}, ['three', 'two', 'one']);
    await context.lists({ limit: 2 }, ['three', 'two']);
    const query = { subject: context.mark, limit: 2 };
    const { items, cursor } = await context.mail.list(query).page();
    assert.ok(items.length <= 2 && cursor, 'the first page must end at its limit, with a cursor');
    await context.lists({ ...query, cursor }, ['three', 'two', 'one'].slice(items.length, items.length + 2));
  },

  async 'searches by sender, recipient, subject, text and date'(context) {
    const { address, mark } = context;
    await context.receive('apples', ['', `Only ${mark}x is here.`]);
    await context.receive('pears');
    const [earlier, later] = [new Date(Date.now() - HOUR_MS), new Date(Date.now() + HOUR_MS)];
    await context.lists({ subject: `${mark} pears` }, ['pears']);
    await context.lists({ text: `${mark}x` }, ['apples']);
    for (const query of [{ from: address }, { to: address }, { after: earlier, before: later }, { folder: 'all' }]) {
      await context.eventually(async () => {
        const found = new Set((await context.list(query)).map(({ subject }) => subject.split(' ').at(-1)));
        assert.deepEqual([...found].sort(), ['apples', 'pears'], `list(${JSON.stringify(query)}) missed a message`);
      });
    }
    const stranger = `${mark}@posthorn.invalid`;
    for (const query of [{ from: stranger }, { to: stranger }, { after: later }, { before: earlier }]) {
      await context.lists(query, []);
    }
  },

  async "takes a search's words as text, whatever they hold"(context) {
    await context.receive("it's");
    await context.lists({ subject: `${context.mark} it's` }, ["it's"]);
    for (const words of ['" OR subject:"x', "') or ('a' eq 'a", ') ALL {5} \\ über']) {
      await context.lists({ subject: `${context.mark}z ${words}` }, []);
    }
  },

  async 'reports what was added, updated and removed since a cursor'(context) {
    const { mail } = context;
    const start = await mail.changes();
    assert.deepEqual(start.changes, []);
    const { id } = await context.receive('news');
    let cursor = await changed(context, start.cursor, { type: 'added', id });
    if (await mail.supports('mark')) {
      await mail.mark(id, { flagged: true });
      cursor = await changed(context, cursor, { type: 'updated', id });
    }
    await mail.delete(id);
    await changed(context, cursor, { type: 'removed', id });
    await refused(mail.changes('not a cursor'), 'invalid-input');
  },

  async 'watches for new mail from a cursor on'(context) {
    const { cursor } = await context.mail.changes();
    const stop = new AbortController();
    const added = new Set<string>();
    const watching = (async () => {
      const query = { cursor, intervalMs: Math.max(10, Math.round(context.waitMs / 300)) };
      for await (const { type, id } of context.mail.watch(query, { signal: stop.signal }))
        if (type === 'added') added.add(id);
    })();
    const ended = refused(watching, 'aborted');
    ended.catch(() => {});
    try {
      for (const word of ['first', 'second']) {
        const { id } = await context.receive(word);
        await context.eventually(async () => assert.ok(added.has(id), `watch() did not report the ${word} message`));
      }
    } finally {
      stop.abort();
      await ended;
    }
  },
};
