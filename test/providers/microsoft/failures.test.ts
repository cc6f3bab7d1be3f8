import { createServer } from 'node:http';
import { createPosthorn, memoryStore } from 'posthorn';
import { microsoft } from 'posthorn/microsoft';
import { describe, expect, onTestFinished, test } from 'vitest';
import { eml, HELLO, labelled, onGraph, open } from '../mail-apis/fixtures.js';

test.each([
  ['ErrorIrresolvableConflict', 'conflict', 'account'],
  ['ErrorMessageSubmissionBlocked', 'forbidden', 'account'],
  ['ErrorAccountSuspend', 'forbidden', 'account'],
  ['ErrorAccessDenied', 'forbidden', 'account'],
  ['MailboxNotEnabledForRESTAPI', 'invalid-config', 'account'],
  ['OrganizationFromTenantGuidNotFound', 'invalid-config', 'account'],
  ['ErrorInvalidUser', 'invalid-config', 'account'],
  ['ErrorQuotaExceeded', 'rejected', 'account'],
  ['ErrorInvalidRecipients', 'rejected', 'message'],
  ['ErrorMessageSizeExceeded', 'too-large', 'message'],
])('%s is %s, and concerns the %s', async (reason, code, affects) => {
  const { box, mail } = await onGraph();
  box.fail({ fault: 'error', code: reason, times: 4 });
  await expect(mail.send(HELLO)).rejects.toMatchObject({ code, affects, delivery: 'not-sent' });
});

test('a blocked sender is told to verify the account', async () => {
  const { mail } = await onGraph({ quirks: { microsoft: { sendingBlocked: true } } });
  const refusal = { status: 554, delivery: 'not-sent', retryable: false, hint: expect.stringContaining('verify') };
  await expect(mail.send(HELLO)).rejects.toMatchObject(refusal);
});

test('a From that is not allowed concerns the message, and a mailbox that is not allowed the account', async () => {
  const { box, horn, mail, address } = await onGraph();
  const denied = (affects) => ({ code: 'forbidden', affects, delivery: 'not-sent' });
  await expect(mail.send({ ...HELLO, from: 'boss@outlook.test' })).rejects.toMatchObject(denied('message'));
  const tokens = box.microsoft.issueTokens({ scopes: ['Mail.Send.Shared'] });
  await horn.accounts.add('boss', { provider: 'microsoft', address, mailbox: 'boss@outlook.test', tokens });
  await expect(horn.mail('boss').send(HELLO)).rejects.toMatchObject(denied('account'));
});

test('changes and sends outlast the 412 that comes at random', async () => {
  const { box, mail } = await onGraph({ quirks: { microsoft: { conflictEvery: 2 } } });
  const { id } = await box.microsoft.receive(eml('Busy'));
  await mail.mark(id, { read: true });
  await mail.label(id, { add: ['Red'] });
  await mail.move(id, { folder: 'archive' });
  await mail.sendDraft((await mail.createDraft(HELLO)).id);
  expect(await mail.list({ folder: 'archive' }).toArray()).toMatchObject([{ id, unread: false, labels: ['Red'] }]);
  expect([box.requests.filter(({ status }) => status === 412).length, box.mail.length]).toEqual([3, 1]);
});

test.each(['trash', 'Deleted Items/Old'])('a draft in %s is neither sent nor replaced', async (folder) => {
  const { box, mail } = await onGraph();
  const { id } = await mail.createDraft(HELLO);
  await mail.createFolder(folder);
  await mail.move(id, { folder });
  await expect(mail.sendDraft(id)).rejects.toMatchObject({ code: 'not-found', delivery: 'not-sent' });
  await expect(mail.updateDraft(id, HELLO)).rejects.toMatchObject({ code: 'not-found' });
  expect(box.mail).toEqual([]);
  await mail.move(id, { folder: 'archive' });
  await mail.sendDraft(id);
  expect(box.mail).toHaveLength(1);
});

describe('doctor', () => {
  const faultsOf = async (horn, name = 'work') =>
    (await horn.accounts.diagnose(name)).filter(({ check, status }) => check === 'token' && status !== 'ok');
  const guests = { microsoft: { guestUsers: true } };
  const explained = { hint: expect.stringContaining('no mailbox in this tenant') };

  test('asks for the mailbox, and explains why a guest is refused with a new token', async () => {
    const { box, horn } = await open();
    await horn.accounts.login('work', { provider: 'microsoft' });
    expect([await faultsOf(horn), labelled(box, 'folders').length]).toEqual([[], 1]);
    box.microsoft.quirks.guestUsers = true;
    expect(await faultsOf(horn)).toMatchObject([{ status: 'error', ...explained }]);
    await expect(horn.mail('work').profile()).rejects.toMatchObject({ code: 'auth-failed', ...explained });
    await expect(horn.mail('work').send(HELLO)).rejects.toMatchObject({ affects: 'account', ...explained });
  });

  test.each([
    { quirks: {}, message: 'was not tried' },
    { quirks: guests, message: '#EXT#' },
  ])('warns where no scope opens the mailbox: $message', async ({ quirks, message }) => {
    const { horn } = await open({ quirks });
    await horn.accounts.login('work', { provider: 'microsoft', access: 'send' });
    expect(await faultsOf(horn)).toMatchObject([{ status: 'warning', message: expect.stringContaining(message) }]);
  });

  test.each([
    { address: 'user@outlook.test', roles: ['Mail.Read'], faults: [] },
    { address: 'user@outlook.test', roles: ['Mail.Send'], faults: [{ status: 'warning' }] },
    { address: 'typo@example.com', roles: ['Mail.Send'], faults: [{ status: 'error' }] },
  ])("tries an app's mailbox $address with $roles", async ({ address, roles, faults }) => {
    const { box, horn } = await open();
    const { clientId, clientSecret } = box.microsoft.addClient({ roles });
    const app = { appOnly: true, clientId, clientSecret, authority: box.microsoft.tenantId, address };
    await horn.accounts.add('work', { provider: 'microsoft', ...app });
    expect(await faultsOf(horn)).toMatchObject(faults);
  });

  test("names the right that another's mailbox takes", async () => {
    const { horn } = await open();
    await horn.accounts.login('work', { provider: 'microsoft', mailbox: 'boss@outlook.test' });
    expect(await faultsOf(horn)).toMatchObject([{ status: 'error', hint: expect.stringContaining('Full Access') }]);
  });
});

test('a grant of .default can be refreshed, though the reply names single scopes beside it', async () => {
  const { box, horn } = await open();
  const scopes = ['openid', 'offline_access', 'https://graph.microsoft.com/.default'];
  const account = await horn.accounts.login('work', { provider: 'microsoft', scopes });
  expect(account.scopes?.filter((scope) => /(\.default|Mail\.Send)$/.test(scope))).toHaveLength(2);
  box.expireTokens();
  await horn.mail('work').send(HELLO);
  expect(box.mail).toHaveLength(1);
});

describe('an odd response', () => {
  async function answering(body: (url: string, origin: string) => object) {
    const server = createServer((request, response) => {
      response.setHeader('content-type', 'application/json');
      response.end(JSON.stringify(body(request.url ?? '', `http://${request.headers.host}`)));
    });
    await new Promise<void>((resolve) => server.listen(0, '127.0.0.1', resolve));
    const api = `http://127.0.0.1:${Object(server.address()).port}`;
    const horn = createPosthorn({ plugins: [microsoft({ clientId: 'a', endpoints: { api } })], store: memoryStore() });
    onTestFinished(async () => {
      await horn.close();
      server.close();
    });
    await horn.accounts.add('work', {
      provider: 'microsoft',
      address: 'a@example.com',
      tokens: { accessToken: 'token' },
    });
    return horn.mail('work');
  }

  test('with one bad message fails no list', async () => {
    const headers = [{ name: null }, { name: 'In-Reply-To', value: 'bare@example.com' }];
    const bad = {
      id: 'b',
      receivedDateTime: 'never',
      subject: 7,
      toRecipients: [null],
      internetMessageHeaders: headers,
    };
    const mail = await answering(() => ({ value: [{ id: 'a' }, bad, null, { subject: 'No id' }, { id: 'c' }] }));
    const read = { id: 'b', subject: '', to: [], inReplyTo: '<bare@example.com>' };
    expect(await mail.list().toArray()).toMatchObject([{ id: 'a' }, read, { id: 'c' }]);
  });

  test('that adds a message and then removes it gives no added', async () => {
    const added = (id) => ({ id, receivedDateTime: '2026-01-01T00:00:00Z' });
    const mail = await answering((url, origin) => ({
      value: url.includes('deltatoken') ? [added('gone'), added('new'), { id: 'gone', '@removed': {} }] : [],
      '@odata.deltaLink': `${origin}/v1.0/me/mailFolders/inbox/messages/delta?$deltatoken=1`,
    }));
    expect((await mail.changes((await mail.changes()).cursor)).changes).toEqual([
      { type: 'added', id: 'new' },
      { type: 'removed', id: 'gone' },
    ]);
  });
});

test.each([
  [404, 'ResourceNotFound'],
  [400, 'AuthenticationError'],
  [423, 'Locked'],
])('%i %s concerns the account', async (status, code) => {
  const response = { status, headers: {}, json: () => ({ error: { code } }) };
  expect(microsoft().explain(response)).toMatchObject({ affects: 'account' });
});
