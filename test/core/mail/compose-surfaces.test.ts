import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { ByteSource, createPosthorn, memoryStore } from 'posthorn';
import { google } from 'posthorn/google';
import { mailserver } from 'posthorn/mailserver';
import { microsoft } from 'posthorn/microsoft';
import { outbox } from 'posthorn/outbox';
import { sandbox } from 'posthorn/sandbox';
import { afterAll, describe, expect, test, vi } from 'vitest';
import { terminal } from '../../cli/run.js';
import { serve } from '../../plugins/server/mock-provider.js';
import { exposed } from '../broker/exposed.js';
import { recordingMailbox } from './mock-provider.js';

const to = 'ada@example.com';
const EVENT = 'BEGIN:VCALENDAR\r\nMETHOD:REQUEST\r\nEND:VCALENDAR\r\n';
const FILE = 'data:text/csv,a%2Cb';
const message = {
  to,
  cc: null,
  text: 'Tea?',
  sender: 'desk@example.com',
  priority: 'high',
  list: { unsubscribe: 'https://example.com/leave' },
  icalEvent: EVENT,
  alternatives: [{ contentType: 'text/markdown', content: '*Tea?*' }],
  attachments: [{ path: FILE }],
};

function expectEveryOption(raw) {
  const lines = ['Sender: desk@example.com', 'Importance: High', 'List-Unsubscribe: <https://example.com/leave>'];
  for (const text of [...lines, 'method=REQUEST', 'text/markdown', 'text/csv', btoa('a,b'), btoa(EVENT)])
    expect(String(raw)).toContain(text);
}

const box = await sandbox();
const horn = createPosthorn({
  store: memoryStore(),
  openBrowser: box.openBrowser,
  plugins: [
    google({ ...box.google.options, pacing: false }),
    microsoft({ ...box.microsoft.options, pacing: false }),
    mailserver(),
    outbox(),
  ],
});
afterAll(() => horn.close().then(() => box.close()));
const { address, password, smtp, imap } = box.mailserver;
await horn.accounts.add('mailserver', { provider: 'mailserver', address, password, smtp, imap });
for (const provider of ['google', 'microsoft']) await horn.accounts.login(provider, { provider });
await horn.outbox.start();

describe.each(['google', 'microsoft', 'mailserver'])('%s', (account) => {
  test("nodemailer's options arrive through the outbox", async () => {
    const { id } = await horn.outbox.add(account, 'send', message);
    await vi.waitFor(async () => expect((await horn.outbox.get(id)).state).toBe('sent'), { timeout: 20_000 });
    expectEveryOption(box.mail.at(-1).raw);
  });

  test.each([
    [
      'a named text part',
      'mixed',
      '\r\nHi\r\n--b\r\nContent-Disposition: inline; filename=a.log\r\n\r\nx\r\n',
      'text/plain',
    ],
    ['a calendar', 'mixed', 'Content-Type: text/calendar; name=a.ics\r\n\r\nx\r\n', 'text/calendar'],
    ['a digest', 'digest', '\r\nx\r\n', 'message/rfc822'],
  ])('get and attachments agree on %s', async (_, type, parts, contentType) => {
    const mail = horn.mail(account);
    const { cursor } = await mail.changes();
    await box[account].receive(`Content-Type: multipart/${type}; boundary=b\r\n\r\n--b\r\n${parts}\r\n--b--\r\n`);
    const [{ id }] = (await mail.changes(cursor)).changes;
    expect((await mail.get(id)).attachments).toMatchObject([{ contentType, content: Buffer.from('x\r\n') }]);
    const listed = await mail.attachments(id);
    expect(listed).toMatchObject([{ contentType }]);
    const { content } = await mail.attachment(id, { attachmentId: listed[0].id });
    expect(Buffer.concat(await content.toArray()).toString()).toBe('x\r\n');
  });
});

test('they arrive over HTTP, where no new field can name a local file', async () => {
  const { request, seen } = await serve();
  expect((await request('/v1/courier/work/send', message)).status).toBe(200);
  expectEveryOption(seen.mail[0].raw);
  for (const local of [{ icalEvent: { path: 'package.json' } }, { alternatives: [{ path: 'package.json' }] }])
    expect((await request('/v1/courier/work/send', { to, ...local })).status).toBe(403);
});

test("they arrive in the broker's records", async () => {
  const { byHand, secret, seen } = await exposed();
  await byHand(
    'MAIL.SEND',
    [secret, 'work'],
    ['to', to],
    ['sender', 'desk@example.com'],
    ['priority', 'high'],
    ['list.unsubscribe', 'https://example.com/leave'],
    ['icalEvent', Buffer.from(EVENT)],
    ['alternatives', 'contentType', 'text/markdown', 'content', '*Tea?*'],
    ['attachments', 'path', FILE],
  );
  expectEveryOption(seen.mail[0]?.raw);
});

test('they arrive from the command line', async () => {
  const { home, json } = terminal(box);
  writeFileSync(join(home, 'tea.ics'), EVENT);
  writeFileSync(join(home, 'tea.txt'), '*Tea?*');
  await json(['login', 'work', '--provider', 'mailserver']);
  const flags = `--to ${to} --text Tea? --sender desk@example.com --priority high --ical-event tea.ics --attach ${FILE} --alternative tea.txt --content-type text/markdown --list unsubscribe=https://example.com/leave`;
  await json(['send', 'work', ...flags.split(' ')]);
  expectEveryOption(box.mail.at(-1).raw);
});

// The outbox compares fingerprints of validated input with those that earlier releases stored.
test('blank fields that were always valid keep their validated values', async () => {
  const send = vi.fn(async () => ({ accepted: [], rejected: [] }));
  const { mail } = await recordingMailbox({ backend: { send } });
  const texts = { subject: '', text: '', html: '', headers: { 'X-Note': '' } };
  await mail.send({ ...texts, to, cc: '', references: '', attachments: [{ filename: '', content: '' }] });
  expect(send.mock.calls[0]).toStrictEqual([
    {
      ...texts,
      to: [{ name: '', address: to }],
      cc: [],
      references: [],
      attachments: [{ filename: '', content: expect.any(ByteSource) }],
    },
    expect.anything(),
  ]);
});
