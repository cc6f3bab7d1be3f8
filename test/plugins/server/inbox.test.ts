import { defineProvider, PosthornError } from 'posthorn';
import { google } from 'posthorn/google';
import { inbox } from 'posthorn/inbox';
import { sandbox } from 'posthorn/sandbox';
import { webhooks } from 'posthorn/webhooks';
import { afterAll, expect, it, vi } from 'vitest';
import { receiver, until } from '../webhooks/fixtures.js';
import { start } from './fixtures.js';
import { serve } from './mock-provider.js';

const box = await sandbox();
afterAll(() => box.close());

const arrive = (subject) => box.google.receive(`From: ada@example.com\r\nSubject: ${subject}\r\n\r\nHello\r\n`);

async function following(options = {}, plugins = []) {
  const own = [google(box.google.options), inbox({ pollMs: 50, retryDelayMs: 20 })];
  const served = await serve(options, { plugins: [...own, ...plugins] });
  await served.horn.accounts.add('gmail', { provider: 'google', tokens: box.google.issueTokens() });
  await served.horn.inbox.follow('gmail');
  return served;
}

it('posts incoming mail, and keeps an event until its webhook is stored', async () => {
  const hook = await receiver();
  const { horn, running } = await following({}, [webhooks({ endpoints: { crm: hook.endpoint } })]);
  expect(running.runsInbox).toBe(true);
  const add = vi.spyOn(horn.outbox, 'add').mockRejectedValueOnce(new PosthornError('store-failed', 'The disk is full'));
  await arrive('Order 7');
  await until(() => expect(hook.events).toHaveLength(1));
  expect(add).toHaveBeenCalledTimes(2);
  expect(hook.events[0]).toMatchObject({
    type: 'inbox.added',
    data: { account: 'gmail', item: { subject: 'Order 7', from: { address: 'ada@example.com' } } },
  });
});

it('leaves the events to the application if no webhook takes them', async () => {
  const { horn, running } = await following();
  expect(running.runsInbox).toBe(false);
  await arrive('Kept');
  const subjects = [];
  await horn.inbox.start(({ item }) => subjects.push(item.subject));
  await running.close();
  await arrive('After the server');
  await until(() => expect(subjects).toEqual(['Kept', 'After the server']));
});

it('shows a bounce on its job', async () => {
  const { horn, request } = await following({ inbox: true });
  const mail = { to: 'bo@example.com', subject: 'Hi', text: 'Hello' };
  const { id } = (await request('/v1/google/gmail/send', mail, { headers: { 'idempotency-key': 'one' } })).json;
  await horn.outbox.drain();
  const parts = [
    'Content-Type: text/plain\r\n\r\nNot delivered.',
    'Content-Type: message/delivery-status\r\n\r\nReporting-MTA: dns; example.com\r\n\r\n' +
      'Final-Recipient: rfc822; bo@example.com\r\nAction: failed\r\nStatus: 5.1.1\r\n',
    `Content-Type: message/rfc822\r\n\r\n${box.mail.at(-1).raw}`,
  ];
  await box.google.receive(
    'From: MAILER-DAEMON@example.com\r\nSubject: Undelivered Mail Returned to Sender\r\n' +
      'Content-Type: multipart/report; report-type=delivery-status; boundary=b\r\n\r\n' +
      `${parts.map((part) => `--b\r\n${part}\r\n`).join('')}--b--\r\n`,
  );
  const reports = [{ kind: 'bounce', recipients: [{ address: 'bo@example.com', status: '5.1.1' }] }];
  await until(async () => expect((await request(`/v1/outbox/${id}`)).json).toMatchObject({ reports }));
  expect((await request('/openapi.json')).json.components.schemas.Job.properties.reports.type).toBe('array');
});

it("shows a key its own followed accounts, and the metrics everyone's", async () => {
  const { request, keyFor } = await following();
  expect((await request('/v1/inbox')).json.items).toMatchObject([{ account: 'gmail', state: 'following' }]);
  expect((await request('/v1/inbox', undefined, { key: await keyFor(['work'], ['*']) })).json.items).toEqual([]);
  expect((await request('/v1/inbox', undefined, { key: '' })).status).toBe(401);
  const { text } = await request('/metrics');
  expect(text).toContain('posthorn_inbox_accounts{state="following"} 1\n');
  expect(text).toContain('posthorn_inbox_push_accounts{state="none"} 1\n');
  expect(text).toContain('posthorn_inbox_failed_events 0\n');
});

it('hands notifications to the inbox with no API key', async () => {
  const push = {
    supports: () => false,
    async receive({ query, body }) {
      if (String(body) !== 'authentic') throw new PosthornError('auth-failed', 'The sender is not known');
      return { notifications: [], challenge: query.get('challenge') ?? undefined };
    },
  };
  const vendor = defineProvider({ id: 'vendor', apiVersion: 1, operations: {}, push });
  const { request } = await serve({}, { plugins: [vendor, inbox()] });
  const notify = (path, body) => request(path, body, { key: '' });
  expect(await notify('/push/vendor?challenge=abc', 'authentic')).toMatchObject({ status: 200, text: 'abc' });
  expect((await notify('/push/vendor', 'authentic')).status).toBe(202);
  expect((await notify('/push/vendor', 'other')).status).toBe(401);
  expect((await notify('/push/nobody', 'authentic')).status).toBe(404);
});

it('refuses to run an inbox that is not installed', async () => {
  await expect(start({ hosts: [{ port: 0 }], inbox: true })).rejects.toMatchObject({ code: 'invalid-config' });
});
