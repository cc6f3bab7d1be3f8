import { microsoft } from 'posthorn/microsoft';
import { sandbox } from 'posthorn/sandbox';
import { expect, onTestFinished, test } from 'vitest';
import { greet, opening } from './device.js';
import { createHorn, messages } from './fixtures.js';

const scan = [
  'Subject: Scan\r\nContent-Type: multipart/mixed; boundary=b\r\n\r\n--b\r\n\r\nA scan.\r\n--b',
  'Content-Type: application/pdf; name=scan.pdf\r\nContent-Transfer-Encoding: base64\r\n',
  `${Buffer.alloc(3e6, 7)
    .toString('base64')
    .replace(/.{1,76}/g, '$&\r\n')}--b--\r\n.`,
].join('\r\n');

async function throughMicrosoft(signIn, host = {}) {
  const box = await sandbox();
  onTestFinished(() => box.close());
  const options = { hosts: [{ protocol: 'smtp', port: 0, ...host }], worker: false };
  const { horn } = createHorn(options, { plugins: [microsoft(box.microsoft.options)], openBrowser: box.openBrowser });
  await horn.accounts.login('work', { provider: 'microsoft', ...signIn });
  const { secret } = await horn.server.keys.create({ name: 'scanner', accounts: ['work'], operations: ['send'] });
  const { report } = await horn.server.start();
  const { submit } = await greet(report.hosts[0].endpoints[0].port, ['work', secret]);
  const commands = [`MAIL FROM:<${box.microsoft.address}>`, ...opening.slice(1)];
  return { box, horn, warnings: messages(report, 'warning'), submit: (data) => submit(data, commands) };
}

test.each([{}, { account: 'work' }])(
  'a scan too large for the scopes is refused, and the start warns (%j)',
  async (host) => {
    const { warnings, submit, horn } = await throughMicrosoft({}, host);
    expect(warnings).toEqual([
      expect.stringMatching(/^Large messages through "work" will be refused.*Mail\.ReadWrite/),
    ]);
    expect(await submit(scan)).toMatch(/^552 .*Mail\.ReadWrite/);
    expect((await horn.outbox.list()).items).toEqual([]);
    expect(await submit('Subject: Small\r\n\r\n.')).toMatch(/^250/);
  },
);

test('with the scope, it arrives and nothing is warned of', async () => {
  const { warnings, submit, horn, box } = await throughMicrosoft({ access: 'manage' });
  expect([warnings, await submit(scan)]).toEqual([[], expect.stringMatching(/^250/)]);
  await horn.outbox.drain();
  expect(box.mail).toMatchObject([{ subject: 'Scan' }]);
});

test('an account that may not send refuses at MAIL, and the start warns', async () => {
  const { warnings, submit } = await throughMicrosoft({ scopes: ['Mail.Read', 'User.Read', 'offline_access'] });
  expect(warnings).toEqual([expect.stringMatching(/^No mail can be relayed.*Mail\.Send/)]);
  expect(await submit('.')).toMatch(/^550 .*Mail\.Send/);
});
