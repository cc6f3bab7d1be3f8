import { Readable } from 'node:stream';
import { createTransport } from 'nodemailer';
import { createPosthorn, memoryStore } from 'posthorn';
import { google } from 'posthorn/google';
import { mailserver, nodemailerTransport } from 'posthorn/mailserver';
import { microsoft } from 'posthorn/microsoft';
import { sandbox } from 'posthorn/sandbox';
import { afterAll, describe, expect, test } from 'vitest';
import { failureOf, note } from './fixtures.js';

const box = await sandbox();
const horn = createPosthorn({
  store: memoryStore(),
  plugins: [google(box.google.options), microsoft(box.microsoft.options), mailserver()],
  openBrowser: box.openBrowser,
  retry: false,
});
afterAll(() => horn.close().then(() => box.close()));
const { address, password, smtp } = box.mailserver;
await horn.accounts.add('mailserver', { provider: 'mailserver', address, password, smtp });
for (const provider of ['google', 'microsoft'] as const)
  await horn.accounts.login(provider, { provider, access: 'send' });
const transportOf = (name) => createTransport(nodemailerTransport(horn.mail(name)));

describe.each(['google', 'microsoft', 'mailserver'])('nodemailer on %s', (name) => {
  const from = box[name].address;

  test('sends with its plugins, streams and bcc', async () => {
    const transporter = transportOf(name).use('compile', ({ data }, done) => {
      data.subject = `[app] ${data.subject}`;
      done();
    });
    const attachments = [{ filename: '年度.txt', content: Readable.from(['one ', 'two']) }];
    const info = await transporter.sendMail({ ...note, from, bcc: 'hidden@example.com', attachments });
    expect(info).toMatchObject({ accepted: [note.to, 'hidden@example.com'], rejected: [], envelope: { from } });
    const delivered = box.mail.at(-1);
    expect(delivered).toMatchObject({
      ...{ service: name, subject: '[app] Hello', recipients: [note.to, 'hidden@example.com'] },
      attachments: [{ filename: '年度.txt', content: Buffer.from('one two') }],
    });
    expect(delivered?.raw.includes('hidden@')).toBe(false);
  });

  test("takes a callback, the account's address as sender, and an envelope", async () => {
    const info = await new Promise((resolve, reject) =>
      transportOf(name).sendMail({ ...note, envelope: { to: 'only@example.com' } }, (error, sent) =>
        error ? reject(error) : resolve(sent),
      ),
    );
    expect(info).toMatchObject({ accepted: ['only@example.com'] });
    expect(box.mail.at(-1)).toMatchObject({ from, recipients: ['only@example.com'] });
  });

  test('verifies an account that may only send', async () => {
    expect(await transportOf(name).verify()).toBe(true);
  });

  test('fails with what became of the delivery', async () => {
    box.fail({ fault: 'accept-then-drop', match: 'send' });
    expect(await failureOf(transportOf(name).sendMail({ ...note, from }))).toMatchObject({ delivery: 'unknown' });
  });
});

test('refused recipients are reported as nodemailer does', async () => {
  expect(await transportOf('mailserver').sendMail({ ...note, cc: 'no@example.invalid' })).toMatchObject({
    rejected: ['no@example.invalid'],
    rejectedErrors: [{ code: 'EENVELOPE', recipient: 'no@example.invalid', responseCode: 550 }],
  });
});

test.each([
  ['an attachment that cannot be read', { attachments: [{ path: 'no such file.pdf' }] }, 'no such file.pdf'],
  ['a request for delivery reports', { dsn: { notify: ['failure'] } }, 'dsn'],
  ['no recipient', { to: undefined }, 'no recipient'],
])('%s sends nothing', async (_, fields, cause) => {
  const before = box.mail.length;
  const error = await failureOf(transportOf('mailserver').sendMail({ ...note, ...fields }));
  expect(error).toMatchObject({ delivery: 'not-sent', message: expect.stringContaining(cause) });
  expect(box.mail).toHaveLength(before);
});

test('verify fails for a wrong password', async () => {
  await horn.accounts.add('wrong', { provider: 'mailserver', address, password: 'not this one', smtp });
  expect(await failureOf(transportOf('wrong').verify())).toMatchObject({ code: 'auth-failed' });
});
