import { readdirSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { root, runScript, tempDir } from '../support/process.js';

const folder = join(root, 'docs/examples');

/** What each example must print: the results that it exists to show. */
const expected = {
  'broker.mjs': [
    'UPPER: POSTHORN',
    'GOOGLE.SEND: 200',
    'Delivered "By hand" to ada@example.com, alan@example.com',
    'Delivered "Typed" to ada@example.com',
  ],
  'help-desk.mjs': ['gmail', 'outlook', 'mail'].map(
    (host) => `user@${host}.test
  2 unread
  bounce: gone@example.com
  ada@mail.test asks: Why does it blink all day?
  Thread: Printer | Re: Printer
  Tickets holds 1
  Reports holds 1
  Draft to review: Re: Printer`,
  ),
  'inbox.mjs': ['google: Order 7', 'microsoft: Order 8', 'twitter: @sandbox_bot where is my order?'],
  'mention-bot.mjs': [
    ...[30, 27, 48].map((length) => `sent: X counts your post as ${length} characters.`),
    '3 mentions, 3 answers',
  ],
  'nodemailer.mjs': [
    'gmail accepted ada@example.com, archive@example.com',
    '"Welcome" went from user@gmail.test through google',
    '"Welcome" went from user@outlook.test through microsoft',
  ],
  'opentelemetry.mjs': ['its delivery is unknown', 'google send: ok [posthorn:refresh]', 'google send: network []'],
  'outbox.mjs': ['same job: true', 'Sent invoice-42 in 1 attempt', 'Messages that arrived: 1', 'cancelled: 1'],
  'read-mail.mjs': ['gmail', 'outlook', 'mail'].map(
    (host) => `user@${host}.test: a message was added
  "Invoice 7" from billing@mail.test
  Rechnung März.txt: 13 bytes
  Invoices holds 1`,
  ),
  'rest-oauth.mjs': ['as user@gmail.test', 'Done: refresh', 'Profile: 200', 'Revoked: true'],
  'serve.mjs': [
    'HTTP: 202',
    'SMTP: 250',
    'Delivered "Invoice 7" to ada@example.com',
    'Delivered "Scan" to ada@example.com, archive@example.com',
  ],
  'testing-your-app.mjs': [' pass 3', ' fail 0'],
  'tour.mjs': [
    'google: "Hello from Posthorn" from user@gmail.test to ada@example.com',
    'microsoft: "Hello from Posthorn" from user@outlook.test to ada@example.com',
    'twitter: "Hello from Posthorn 📯" by @sandbox_bot',
  ],
  'web-app.mjs': ['ada', 'grace'].flatMap((user) => [
    `Connected ${user}@gmail.test`,
    `"Join me" from ${user}@gmail.test`,
  ]),
};

test('every example has its expected output listed', () => {
  const examples = readdirSync(folder).filter((name) => name.endsWith('.mjs'));
  expect(Object.keys(expected).toSorted()).toEqual(examples.toSorted());
});

test.each(Object.entries(expected))('%s prints its results and exits', async (name, texts) => {
  const home = tempDir();
  const env = { POSTHORN_HOME: home, FORCE_COLOR: '0' };
  const { code, stdout, stderr } = await runScript(join(folder, name), [], { cwd: home, env });
  expect(code, stderr).toBe(0);
  for (const text of texts) expect(stdout).toContain(text);
});
