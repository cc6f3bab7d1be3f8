import { google } from 'posthorn/google';
import { describe, expect, test } from 'vitest';
import { gmailScope, HELLO, labelled, OTHER_QUIRKS, onGmail, open } from '../mail-apis/fixtures.js';

const FULL = 'https://mail.google.com/';
const mailScopes = (account) => account.scopes.filter((scope) => /gmail|mail\.google/.test(scope));

describe.each([
  { scopes: ['readonly'], told: true },
  { scopes: ['send'], told: true },
  { scopes: ['send'], told: false },
  { scopes: ['labels'], told: true },
])('with the scope $scopes (told: $told), profile', (options) => {
  test('gives the address, and sends nothing', async () => {
    const { box, mail, address } = await onGmail(options);
    expect(await mail.profile()).toEqual({ address });
    expect([box.requests.at(-1)?.status, box.mail]).toEqual([200, []]);
  });

  test('tries the mailbox, so that the diagnosis shows a user who has none', async () => {
    const { box, horn } = await onGmail(options);
    box.fail({ fault: 'error', code: 'failedPrecondition', match: /\/gmail\// });
    expect(await horn.accounts.diagnose('work')).toContainEqual(
      expect.objectContaining({ status: 'error', message: expect.stringContaining('Mail service not enabled') }),
    );
  });
});

describe('signing in', () => {
  test.each([
    { access: undefined, scopes: [gmailScope('send'), gmailScope('readonly')] },
    { access: 'send', scopes: [gmailScope('send')] },
    { access: 'read', scopes: [gmailScope('readonly')] },
    { access: ['send', 'manage'], scopes: [gmailScope('modify')] },
    { access: 'full', scopes: [FULL] },
  ] as const)('with access $access asks for the least scope, and learns the address', async ({ access, scopes }) => {
    const { box, horn } = await open();
    const account = await horn.accounts.login('work', { provider: 'google', access });
    expect([account.address, mailScopes(account)]).toEqual([box.google.address, scopes]);
    expect(await horn.mail('work').profile()).toEqual({ address: box.google.address });
  });

  test.each([{}, OTHER_QUIRKS])('gives tokens that are renewed more than once', async (quirks) => {
    const { box, horn } = await open({ quirks });
    await horn.accounts.login('work', { provider: 'google' });
    for (const _ of [1, 2]) {
      box.expireTokens();
      await horn.mail('work').send(HELLO);
    }
    expect(box.mail).toHaveLength(2);
  });

  test('again with more access allows what was refused', async () => {
    const { box, horn } = await open();
    await horn.accounts.login('work', { provider: 'google', access: 'send' });
    const requests = box.requests.length;
    const refusal = { code: 'scope-missing', details: { scopes: [gmailScope('readonly')] } };
    await expect(horn.mail('work').list().toArray()).rejects.toMatchObject(refusal);
    await expect(horn.mail('work').delete('1')).rejects.toMatchObject({ details: { scopes: [FULL] } });
    expect(box.requests).toHaveLength(requests);
    await horn.accounts.login('work', { provider: 'google', access: ['send', 'read'] });
    expect(await horn.mail('work').list().toArray()).toEqual([]);
  });
});

test('the scope to add is named even if only Gmail knows that it is missing', async () => {
  const { mail } = await onGmail({ scopes: ['send'], told: false });
  const hint = expect.stringContaining(gmailScope('readonly'));
  await expect(mail.list().toArray()).rejects.toMatchObject({ code: 'scope-missing', hint });
});

test('a service account sends as the user that it is delegated, with only the scope that it needs', async () => {
  const { box, horn } = await open();
  const key = await box.google.addServiceAccount({ delegatedScopes: [gmailScope('send')] });
  const serviceAccount = { email: key.client_email, privateKey: key.private_key };
  await horn.accounts.add('work', { provider: 'google', serviceAccount, address: 'boss@gmail.test', access: 'send' });
  await horn.mail('work').send(HELLO);
  expect(box.mail).toMatchObject([{ from: 'boss@gmail.test' }]);
  const [{ body = '' } = {}] = labelled(box, 'token');
  expect([...new URLSearchParams(body).keys()]).toEqual(['grant_type', 'assertion']);
});

test('the scope imap_admin opens IMAP, but neither SMTP nor POP3', async () => {
  const { box, horn } = await open();
  const { smtp, imap, pop3 } = box.mailserver;
  const key = await box.google.addServiceAccount({ delegatedScopes: [gmailScope('imap_admin')] });
  const scopes = [gmailScope('imap_admin')];
  const serviceAccount = { email: key.client_email, privateKey: key.private_key };
  const account = { provider: 'google', address: box.google.address, serviceAccount, scopes, smtp } as const;
  await horn.accounts.add('imap', { ...account, transport: 'smtp', imap });
  await horn.accounts.add('pop3', { ...account, transport: 'pop3', pop3 });
  expect(await horn.mail('imap').list().toArray()).toEqual([]);
  const refusal = { code: 'scope-missing', details: { scopes: [FULL] } };
  await expect(horn.mail('imap').send(HELLO)).rejects.toMatchObject(refusal);
  await expect(horn.mail('pop3').list().toArray()).rejects.toMatchObject(refusal);
});

test.each([
  { transport: 'rest', limit: 500 },
  { transport: 'smtp', limit: 100 },
] as const)('over $transport, a message to more than $limit goes to nobody', async ({ transport, limit }) => {
  const { box, horn } = await open();
  const smtp = transport === 'smtp' ? box.mailserver.smtp : undefined;
  const { address } = box.google;
  await horn.accounts.add('work', { provider: 'google', address, tokens: box.google.issueTokens(), transport, smtp });
  const bcc = Array.from({ length: limit }, (_, index) => `reader${index}@example.com`);
  const refusal = { code: 'too-large', delivery: 'not-sent' };
  await expect(horn.mail('work').send({ ...HELLO, bcc })).rejects.toMatchObject(refusal);
  await horn.mail('work').send({ ...HELLO, bcc: bcc.slice(1) });
  expect(box.mail.map(({ recipients }) => recipients.length)).toEqual([limit]);
});

test('an app password sends over SMTP, with the blind copy in the envelope only', async () => {
  const { box, horn } = await open();
  const { password, smtp } = box.mailserver;
  await horn.accounts.add('work', {
    provider: 'google',
    address: box.google.address,
    password,
    transport: 'smtp',
    smtp,
  });
  await horn.mail('work').send({ ...HELLO, bcc: 'hidden@example.com' });
  expect(box.mail[0]?.recipients).toEqual(['ada@example.com', 'hidden@example.com']);
  expect(String(box.mail[0]?.raw)).not.toContain('hidden@');
  expect(await horn.mail('work').supports('list')).toBe(false);
});

test('an account that cannot work is refused with the reason', async () => {
  const { box, horn } = await open();
  const { smtp, pop3 } = box.mailserver;
  const [address, tokens] = [box.google.address, { accessToken: 'token' }];
  for (const [options, reason] of [
    [{ address, appOnly: true }, 'cannot be app-only'],
    [{ address, password: 'secret' }, 'has a password'],
    [{ serviceAccount: { email: address, privateKey: 'key' } }, 'has no address'],
    [{ address, tokens, smtp }, 'would not use'],
    [{ address, tokens, transport: 'smtp', smtp, pop3 }, 'would not use its pop3 server'],
    [{ address, tokens, transport: 'smtp' }, 'names no server'],
  ] as const) {
    await expect(horn.accounts.add('work', { provider: 'google', ...options })).rejects.toThrow(reason);
  }
  expect(await horn.accounts.list()).toEqual([]);
});

test('a wrong option is refused by name', () => {
  expect(() => google({ pacing: { concurrency: 0 } })).toThrow('concurrency');
  expect(() => google(JSON.parse('{"clientID": "a"}'))).toThrow('clientID');
});
