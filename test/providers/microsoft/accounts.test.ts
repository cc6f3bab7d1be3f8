import { createPosthorn, memoryStore } from 'posthorn';
import { microsoft } from 'posthorn/microsoft';
import { describe, expect, onTestFinished, test } from 'vitest';
import { delivery } from '../mail-apis/delivery.js';
import { eml, HELLO, labelled, MB, noise, onGraph, open } from '../mail-apis/fixtures.js';

const mailScopes = (account) => account.scopes.filter((scope) => /Mail\.|outlook/.test(scope));
const exchange = (name) => `https://outlook.office.com/${name}`;
const LARGE = { ...HELLO, attachments: [{ filename: 'a.bin', content: noise(4 * MB) }] };

describe('signing in', () => {
  test.each([
    { access: undefined, scopes: ['Mail.Send', 'Mail.Read'] },
    { access: 'send', scopes: ['Mail.Send'] },
    { access: 'read', scopes: ['Mail.Read'] },
    { access: 'manage', scopes: ['Mail.Send', 'Mail.ReadWrite'] },
  ] as const)('with access $access asks for the least scope, and keeps it', async ({ access, scopes }) => {
    const { box, horn } = await open();
    const account = await horn.accounts.login('work', { provider: 'microsoft', access });
    expect([account.address, mailScopes(account)]).toEqual([box.microsoft.address, scopes]);
    box.expireTokens();
    expect(await horn.mail('work').profile()).toMatchObject({ address: box.microsoft.address });
    expect((await horn.accounts.get('work'))?.scopes).toEqual(expect.arrayContaining([...scopes]));
  });

  test("for SMTP asks for Exchange's scope alone, and renews that token", async () => {
    const { box, horn } = await open();
    const { smtp, imap } = box.mailserver;
    const options = { provider: 'microsoft', transport: 'smtp', access: 'send', smtp, imap } as const;
    expect(mailScopes(await horn.accounts.login('work', options))).toEqual([exchange('SMTP.Send')]);
    box.expireTokens();
    await horn.mail('work').send(HELLO);
    expect(box.mail).toHaveLength(1);
    const refusal = { code: 'scope-missing', message: expect.stringContaining('IMAP.AccessAsUser.All') };
    await expect(horn.mail('work').list().toArray()).rejects.toMatchObject(refusal);
  });

  test.each([
    { transport: 'smtp', access: 'send' },
    { transport: 'smtp', access: 'read' },
    { transport: 'pop3', access: 'send' },
    { transport: 'pop3', access: 'read' },
  ] as const)('for $transport with only $access access passes its checks', async ({ transport, access }) => {
    const { box, horn } = await open();
    const { smtp, imap, pop3 } = box.mailserver;
    const servers = transport === 'pop3' ? { smtp, pop3 } : { smtp, imap };
    await horn.accounts.login('work', { provider: 'microsoft', transport, access, ...servers });
    expect(await horn.mail('work').profile()).toEqual({ address: box.microsoft.address });
    expect((await horn.accounts.diagnose('work')).filter(({ status }) => status === 'error')).toEqual([]);
  });

  test('for SMTP alone cannot look for a delivery in doubt, and does not try', async () => {
    const { box, horn } = await open();
    const { smtp, imap } = box.mailserver;
    await horn.accounts.login('work', { provider: 'microsoft', transport: 'smtp', access: 'send', smtp, imap });
    const job = delivery(horn.operations, HELLO);
    await job.prepare();
    expect(await job.confirm()).toEqual({ state: 'unknown', final: true });
  });

  test.each([
    ['authorization_declined', 'login-denied'],
    ['expired_token', 'login-timeout'],
    ['invalid_grant', 'login-required'],
  ])('takes %s for %s, though AADSTS70000 comes with it', async (error, code) => {
    const { box, horn } = await open();
    box.fail({ fault: 'error', match: 'token', code: error });
    const login = horn.accounts.login('work', { provider: 'microsoft', device: () => {} });
    await expect(login).rejects.toMatchObject({ code, details: { aadsts: 70000 } });
  });

  test.each([
    ['usgov', 'graph.microsoft.us', 'outlook.office365.us'],
    ['usgov-dod', 'dod-graph.microsoft.us', 'outlook.office365.us'],
    ['china', 'microsoftgraph.chinacloudapi.cn', 'partner.outlook.cn'],
  ] as const)(
    "in the cloud %s asks for that cloud's scopes, and deletes without permanentDelete",
    async (cloud, graph, outlook) => {
      const { box, horn } = await open();
      const asked = () =>
        new URL(
          box.requests.findLast(({ url }) => url.includes('/authorize?'))?.url ?? '',
          'http://localhost',
        ).searchParams.get('scope');
      await horn.accounts.login('smtp', { provider: 'microsoft', cloud, transport: 'smtp', smtp: box.mailserver.smtp });
      expect(asked()).toContain(`https://${outlook}/SMTP.Send`);
      await horn.accounts.login('work', { provider: 'microsoft', cloud, access: 'manage' });
      expect(asked()).toContain(`https://${graph}/Mail.ReadWrite`);
      box.expireTokens();
      box.microsoft.quirks.deleteSkipsTrash = false;
      await horn.mail('work').delete((await box.microsoft.receive(eml('Gone'))).id);
      expect(await horn.mail('work').list({ folder: 'all' }).toArray()).toEqual([]);
      expect(labelled(box, 'delete')).toMatchObject([{ method: 'DELETE' }]);
    },
  );

  test('at the authority for personal accounts', async () => {
    const { horn } = await open();
    const { address } = await horn.accounts.login('home', { provider: 'microsoft', authority: 'consumers' });
    expect(address).toBe('user@hotmail.test');
  });
});

test('a call outside the scopes names the one to add, before any request', async () => {
  const { box, mail } = await onGraph({ scopes: ['Mail.Send'] });
  const needs = (scope) => ({ code: 'scope-missing', details: { scopes: [scope] } });
  await expect(mail.get('1')).rejects.toMatchObject(needs('Mail.Read'));
  await expect(mail.trash('1')).rejects.toMatchObject(needs('Mail.ReadWrite'));
  await expect(mail.send(LARGE)).rejects.toMatchObject({ ...needs('Mail.ReadWrite'), delivery: 'not-sent' });
  expect(box.requests).toEqual([]);
});

test('Mail.ReadBasic lists, but a search names the scope that it takes', async () => {
  const { box, mail } = await onGraph({ scopes: ['Mail.ReadBasic'] });
  expect(await mail.list({ subject: 'Hi' }).toArray()).toEqual([]);
  const refusal = { code: 'scope-missing', details: { scopes: ['Mail.Read'] } };
  await expect(mail.list({ text: 'Hi' }).toArray()).rejects.toMatchObject(refusal);
  expect(box.requests).toHaveLength(1);
});

test('the scope is named even if only Graph knows that it is missing', async () => {
  const { mail } = await onGraph({ scopes: ['Mail.Send'], told: false });
  const names = (scope) => ({ status: 403, hint: expect.stringContaining(scope) });
  await expect(mail.list().toArray()).rejects.toMatchObject(names('Mail.Read'));
  await expect(mail.send(LARGE)).rejects.toMatchObject({ ...names('Mail.ReadWrite'), delivery: 'not-sent' });
});

describe('a shared mailbox', () => {
  async function shared(quirks = {}) {
    const { box, horn } = await open({ quirks: { microsoft: quirks } });
    const mailbox = box.microsoft.sharedAddress;
    const account = await horn.accounts.login('work', { provider: 'microsoft', mailbox, access: 'manage' });
    return { box, mailbox, account, mail: horn.mail('work') };
  }

  test('is read and sent from with the .Shared scopes', async () => {
    const { box, mailbox, account, mail } = await shared();
    expect(mailScopes(account)).toEqual(['Mail.Send.Shared', 'Mail.ReadWrite.Shared']);
    await box.microsoft.receive(eml('Private'));
    const { id } = await box.microsoft.receive(eml('Order'), { address: mailbox });
    expect(await mail.list().toArray()).toMatchObject([{ id, subject: 'Order' }]);
    await mail.reply(id, { text: 'Shipped' });
    await mail.send(HELLO);
    expect(box.mail.map(({ from }) => from)).toEqual([mailbox, mailbox]);
    expect(await mail.profile()).toEqual({ address: mailbox });
  });

  test("is left out of replyAll, also where the account has the user's own address", async () => {
    const { box, horn } = await open();
    const { address, sharedAddress: mailbox } = box.microsoft;
    const tokens = box.microsoft.issueTokens({ scopes: ['Mail.Send.Shared', 'Mail.ReadWrite.Shared'] });
    await horn.accounts.add('work', { provider: 'microsoft', address, mailbox, tokens });
    const { id } = await box.microsoft.receive(eml('Order', [`Cc: ${mailbox}, bob@example.com`]), { address: mailbox });
    const { accepted } = await horn.mail('work').replyAll(id, { text: 'Shipped' });
    expect(accepted.toSorted()).toEqual(['ada@example.com', 'bob@example.com', 'user@example.com']);
  });

  test('takes a large file where Graph allows that', async () => {
    const { box, mail } = await shared({ sharedUploads: true });
    await mail.send(LARGE);
    expect(box.mail[0]?.attachments[0]?.content).toHaveLength(4 * MB);
  });

  test('says what to do where it does not', async () => {
    const { mail } = await shared();
    const refusal = { code: 'forbidden', delivery: 'not-sent', hint: expect.stringContaining('app-only') };
    await expect(mail.send(LARGE)).rejects.toMatchObject(refusal);
    expect(await mail.drafts().toArray()).toEqual([]);
  });
});

describe('an app', () => {
  test.each(['secret', 'certificate'])('with a %s works in the mailbox that it names', async (proof) => {
    const { box } = await open();
    const pair = proof === 'certificate' ? await box.microsoft.createCertificate() : undefined;
    const options = pair
      ? {
          ...box.microsoft.addClient({ certificate: pair.cert }),
          certificate: { certificate: pair.cert, privateKey: pair.key },
        }
      : box.microsoft.appOptions;
    const horn = createPosthorn({ plugins: [microsoft(options)], store: memoryStore() });
    onTestFinished(() => horn.close());
    const address = "o'neil+news@outlook.test";
    await horn.accounts.add('app', { provider: 'microsoft', appOnly: true, address });
    await horn.mail('app').send(HELLO);
    await horn.mail('app').send(LARGE);
    expect(await horn.mail('app').list({ folder: 'sent' }).toArray()).toHaveLength(2);
    expect([box.mail.map(({ from }) => from), labelled(box, 'token').length]).toEqual([[address, address], 1]);
  });

  test('sends over SMTP', async () => {
    const { box, horn } = await open();
    const { address, tenantId: authority, appOptions } = box.microsoft;
    const { clientId, clientSecret } = appOptions;
    const app = { appOnly: true, clientId, clientSecret, authority, address };
    await horn.accounts.add('app', { provider: 'microsoft', ...app, transport: 'smtp', smtp: box.mailserver.smtp });
    await horn.mail('app').send(HELLO);
    expect(box.mail).toMatchObject([{ from: address }]);
  });

  test('needs a tenant and a mailbox', async () => {
    const horn = createPosthorn({ plugins: [microsoft({ clientId: 'a', clientSecret: 'b' })], store: memoryStore() });
    onTestFinished(() => horn.close());
    const app = { provider: 'microsoft', appOnly: true } as const;
    await expect(horn.accounts.add('app', { ...app, address: 'a@example.com' })).rejects.toThrow('needs a tenant');
    await expect(horn.accounts.add('app', { ...app, authority: 'example.com' })).rejects.toThrow('has no address');
  });
});

test("a sign-in for an alias is taken as its user's", async () => {
  const { box } = await open({ quirks: { microsoft: { aliases: ['sales@outlook.test'] } } });
  const openBrowser = (url) => box.openBrowser(url.replace('sales%40', 'user%40'));
  const own = createPosthorn({ plugins: [microsoft(box.microsoft.options)], store: memoryStore(), openBrowser });
  onTestFinished(() => own.close());
  const account = await own.accounts.login('work', { provider: 'microsoft', address: 'sales@outlook.test' });
  expect(account.address).toBe(box.microsoft.address);
});
