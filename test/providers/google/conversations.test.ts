import { expect, test } from 'vitest';
import { eml, onGmail, type RigOptions, wire } from '../mail-apis/fixtures.js';

async function withThread(options: RigOptions = {}) {
  const rig = await onGmail(options);
  const receivedAt = new Date(Date.now() - 60_000);
  const first = await rig.vendor.receive(eml('Help', ['Message-ID: <1@example.com>']), { receivedAt });
  await rig.vendor.receive(eml('Help', ['Message-ID: <other@example.com>']));
  const thread = async (id) => (await rig.mail.conversation(id)).map((message) => message.id);
  return { ...rig, first: first.id, thread };
}

test('a conversation has the sent reply, and takes two requests', async () => {
  const { box, mail, first, thread } = await withThread({ scopes: ['send', 'readonly'] });
  const reply = await mail.reply(first, { text: 'On it' });
  const before = wire(box).length;
  expect(await mail.conversation(reply.id ?? '')).toMatchObject([
    { id: first, subject: 'Help', unread: true },
    { id: reply.id, subject: 'Re: Help' },
  ]);
  expect(wire(box).length - before).toBe(2);
  await expect(thread('abc')).rejects.toMatchObject({ code: 'not-found' });
});

test.each([false, true])(
  'a thread shows trash only when asked about it (threadsHideTrash: %s)',
  async (threadsHideTrash) => {
    const { mail, first, thread } = await withThread({ quirks: { google: { threadsHideTrash } } });
    const { id = '' } = await mail.reply(first, { text: 'On it' });
    await mail.draftReply(first, { text: 'Not yet' });
    await mail.trash(first);
    expect([await thread(id), await thread(first)]).toEqual([[id], [first, id]]);
  },
);

test('a reply draft is in the thread, and stays there when it is sent', async () => {
  const { mail, first, thread } = await withThread({ scopes: ['modify'] });
  const draft = await mail.draftReply(first, { text: 'On it' });
  const sent = await mail.sendDraft(draft.id);
  expect(await thread(first)).toEqual([first, sent.id]);
});

test.each([
  { scopes: ['modify'], told: true, inReplyTo: '<1@example.com>', joins: true },
  { scopes: ['modify'], told: true, inReplyTo: '<unknown+1@example.com>', joins: false },
  { scopes: ['compose'], told: false, inReplyTo: '<1@example.com>', joins: false },
])('a draft with inReplyTo joins the thread where it can be found: %j', async ({ inReplyTo, joins, ...options }) => {
  const { mail, first } = await withThread(options);
  await mail.createDraft({ to: 'ada@example.com', subject: 'Re: Help', text: 'Hi', inReplyTo, references: inReplyTo });
  expect((await mail.drafts().page()).items.map(({ threadId }) => threadId === first)).toEqual([joins]);
});

test.each([
  [`Tom & Jerry's <b> "x" &amp; &#39;`, `Tom & Jerry's <b> "x" &amp; &#39;`],
  ['Sale \u200c \u200c \u034f\u200c\u200c now', 'Sale now'],
  ['می\u200cخواهم 👨\u200d👩', 'می\u200cخواهم 👨\u200d👩'],
])('the preview of %j is plain text, and no body is fetched', async (body, preview) => {
  const { box, vendor, mail } = await onGmail();
  await vendor.receive(eml('Hi', ['Content-Type: text/plain; charset=utf-8'], body));
  expect((await mail.list({ preview: true }).page()).items).toMatchObject([{ preview }]);
  expect((await mail.list().page()).items[0]?.preview).toBeUndefined();
  expect(box.requests.filter(({ url }) => /format=(raw|full)/.test(url))).toEqual([]);
});

test('previews need more than the metadata scope', async () => {
  const { mail } = await onGmail({ scopes: ['metadata'] });
  await expect(mail.list({ preview: true }).page()).rejects.toMatchObject({ code: 'scope-missing' });
});
