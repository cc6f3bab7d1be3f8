import { createPosthorn, memoryStore } from 'posthorn';
import { connectPosthorn } from 'posthorn/broker';
import { mailserver } from 'posthorn/mailserver';
import { outbox } from 'posthorn/outbox';
import { sandbox } from 'posthorn/sandbox';
import { server } from 'posthorn/server';
import { expect, onTestFinished, test } from 'vitest';

test('threads, previews, reports, counts and bulk results read the same over MidWare as in-process', async () => {
  const box = await sandbox();
  onTestFinished(() => box.close());
  const plugins = [mailserver(), outbox(), server({ hosts: [{ protocol: 'midware', port: 0 }] })];
  const horn = createPosthorn({ store: memoryStore(), plugins });
  onTestFinished(() => horn.close());
  const { address, password, smtp, imap } = box.mailserver;
  await horn.accounts.add('work', { provider: 'mailserver', address, password, smtp, imap });
  const operations = ['list', 'get', 'conversation', 'folder', 'updateMany', 'draftReply'];
  const { secret: key } = await horn.server.keys.create({ name: 'desk', accounts: ['work'], operations });
  const port = (await horn.server.start()).report.hosts[0].endpoints[0].port;
  const connection = await connectPosthorn({ port, key });
  onTestFinished(() => connection.close());
  const [local, remote] = [horn.mail('work'), connection.mail('work')];

  await box.mailserver.receive('From: ada@example.com\nAuto-Submitted: auto-replied\nSubject: Away\n\nBack soon');
  const [{ id, preview }] = await remote.list({ preview: true }).toArray();
  expect(preview).toBe('Back soon');
  expect((await remote.get(id)).report).toMatchObject({ kind: 'auto-reply', recipients: [{ permanent: false }] });
  expect(await remote.conversation(id)).toEqual(await local.conversation(id));
  expect(await remote.updateMany(['bad', id], { read: true })).toMatchObject([
    { id: 'bad', error: { retryable: false } },
    { id },
  ]);
  expect(await remote.folder('inbox')).toMatchObject({ role: 'inbox', total: 1, unread: 0 });
  const draft = await remote.draftReply(id, { text: 'Noted', quote: true });
  expect((await local.get(draft.id)).text).toContain('> Back soon');
});
