// Tests an app's mail code against the sandbox with node:test: the good path, a lapsed sign-in and a lost reply.
import assert from 'node:assert/strict';
import { test } from 'node:test';
import { createPosthorn, memoryStore, PosthornError } from 'posthorn';
import { google } from 'posthorn/google';
import { sandbox } from 'posthorn/sandbox';

/**
 * The code under test.
 * @param {import('posthorn').RestEmail} mail
 * @param {string} to
 */
async function sendInvoice(mail, to) {
  try {
    await mail.send({
      to,
      subject: 'Invoice 7',
      text: 'Thank you.',
      attachments: [{ filename: '7.csv', content: 'total,42' }],
    });
    return 'sent';
  } catch (error) {
    if (!(error instanceof PosthornError)) throw error;
    return error.delivery === 'unknown' ? 'check by hand' : error.code;
  }
}

/** @param {import('node:test').TestContext} t */
async function setUp(t) {
  const box = await sandbox();
  const horn = createPosthorn({
    store: memoryStore(),
    openBrowser: box.openBrowser,
    plugins: [google(box.google.options)],
  });
  t.after(async () => {
    await horn.close();
    await box.close();
  });
  await horn.accounts.login('billing', { provider: 'google' });
  return { box, mail: horn.mail('billing') };
}

test('the invoice arrives with its file', async (t) => {
  const { box, mail } = await setUp(t);
  assert.equal(await sendInvoice(mail, 'ada@example.com'), 'sent');
  assert.deepEqual(box.mail[0]?.recipients, ['ada@example.com']);
  assert.equal(box.mail[0]?.attachments[0]?.content.toString(), 'total,42');
});

test('an expired token goes unnoticed, and a revoked one asks for a new sign-in', async (t) => {
  const { box, mail } = await setUp(t);
  box.expireTokens();
  assert.equal(await sendInvoice(mail, 'ada@example.com'), 'sent');
  box.revokeTokens();
  assert.equal(await sendInvoice(mail, 'ada@example.com'), 'login-required');
  assert.equal(box.mail.length, 1);
});

test('a lost reply never sends the invoice twice', async (t) => {
  const { box, mail } = await setUp(t);
  box.fail({ fault: 'accept-then-drop', match: 'send' });
  assert.equal(await sendInvoice(mail, 'ada@example.com'), 'check by hand');
  assert.equal(box.mail.length, 1);
});
