import { outbox } from 'posthorn/outbox';
import { expect, test, vi } from 'vitest';
import { commands, note, onSandbox } from './fixtures.js';

const queued = (protocols, { confirmMs = 300 } = {}) =>
  onSandbox(protocols, { plugins: [outbox({ confirmMs, retryDelayMs: 10 })] });

async function lostReply({ box, horn }, operation = 'send', input: object = note) {
  box.fail({ fault: 'accept-then-drop', match: 'send' });
  const { id } = await horn.outbox.add('own', operation, input);
  await horn.outbox.drain();
  return horn.outbox.get(id);
}

test.each([false, true])('Sent gets one copy, where the server files one itself (%s) or not', async (savesSent) => {
  const { box, mail } = await onSandbox();
  box.mailserver.quirks.savesSent = savesSent;
  const { id } = await mail.send(note);
  expect(await mail.list({ folder: 'sent' }).toArray()).toMatchObject([{ id, subject: note.subject, unread: false }]);
});

test('with savesSent, sending makes no IMAP connection', async () => {
  const { box, mail } = await onSandbox(undefined, { account: { savesSent: true } });
  await mail.send(note);
  expect([box.mail.length, commands(box, 'IMAP')]).toEqual([1, []]);
});

test('a copy that cannot be filed is a warning, since the message has gone out', async () => {
  const logger = { debug() {}, info() {}, warn: vi.fn(), error() {} };
  const { box, mail } = await onSandbox(undefined, { logger });
  box.fail({ fault: 'error', code: 'OVERQUOTA', match: 'append' });
  expect(await mail.send(note)).toMatchObject({ accepted: [note.to], id: undefined });
  expect(logger.warn).toHaveBeenCalledWith(expect.anything(), expect.stringContaining('no copy'));
});

test('after a lost reply the outbox finds the message in Sent, though it gets there late', async () => {
  const rig = await queued(['smtp', 'imap'], { confirmMs: 30_000 });
  const { box } = rig;
  box.mailserver.quirks.savesSent = true;
  box.setIndexLag(60_000);
  const settled = lostReply(rig, 'send', { ...note, cc: 'bo@example.com' });
  await vi.waitFor(() => expect(commands(box, 'IMAP').join()).toContain('SELECT'), 20_000);
  box.setIndexLag(0);
  expect(await settled).toMatchObject({ state: 'sent', output: { accepted: [note.to, 'bo@example.com'] } });
  expect(box.mail).toHaveLength(1);
});

test.each([
  ['a server that files no copy', ['smtp', 'imap']],
  ['an account that has no IMAP', ['smtp', 'pop3']],
])('on %s a lost reply stays unknown, and nothing is sent again', async (_, protocols) => {
  const rig = await queued(protocols);
  expect(await lostReply(rig)).toMatchObject({ state: 'unknown' });
  expect(rig.box.mail).toHaveLength(1);
});

test('an earlier message with the same words and Message-ID confirms nothing', async () => {
  const rig = await queued(['smtp', 'imap']);
  const twin = { ...note, messageId: '<same@example.com>' };
  await rig.mail.send(twin);
  expect(await lostReply(rig, 'send', twin)).toMatchObject({ state: 'unknown' });
});

test('a draft whose reply was lost is confirmed, and leaves Drafts', async () => {
  const rig = await queued(['smtp', 'imap'], { confirmMs: 30_000 });
  rig.box.mailserver.quirks.savesSent = true;
  expect(await lostReply(rig, 'sendDraft', await rig.mail.createDraft(note))).toMatchObject({ state: 'sent' });
  expect([rig.box.mail.length, await rig.mail.drafts().toArray()]).toEqual([1, []]);
});
