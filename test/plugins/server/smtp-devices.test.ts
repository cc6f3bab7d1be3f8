import { parseMail } from 'posthorn';
import { describe, expect, test } from 'vitest';
import { auth, dated, greet, identity, opening, serveSmtp, talk } from './device.js';
import { dial } from './mock-provider.js';

async function relayed(data, commands = opening) {
  const { port, secret, horn, seen } = await serveSmtp({}, { worker: false });
  expect(await (await greet(port(1), ['work', secret])).submit(data, commands)).toMatch(/^250/);
  await horn.outbox.drain();
  expect(seen.mail).toHaveLength(1);
  return { from: '', to: [], raw: '', ...seen.mail[0] };
}

describe('a device’s commands', () => {
  test.each([
    ['<root>', 'work@example.com'],
    ['<scan@NPI_1>', 'work@example.com'],
    ['<Office Printer>', 'work@example.com'],
    ['<scan@example..com>', 'work@example.com'],
    ['', 'work@example.com'],
    ['scan@example.com', 'scan@example.com'],
    [' scan@example.com SIZE=100', 'scan@example.com'],
    ['Office Printer <scan@example.com>', 'scan@example.com'],
    ['< scan@example.com >', 'scan@example.com'],
  ])('may give the sender %j, which leaves as %s', async (given, from) => {
    const mail = await relayed(dated, [`MAIL FROM:${given}`, 'RCPT TO: ada@example.com', 'DATA']);
    expect(mail).toMatchObject({ from, to: ['ada@example.com'] });
  });

  test.each([
    'a@example.com b@example.com',
    'a@example.com,b@example.com',
    'a@example.com <b@example.com>',
    '<root>',
    '',
  ])('may not give the recipient %j', async (given) => {
    const { port, secret } = await serveSmtp();
    const { submit } = await greet(port(1), ['work', secret]);
    expect(await submit(dated, [opening[0], `RCPT TO:${given}`])).toMatch(/^(501|553)/);
  });

  test.each(['EHLO Office Printer', 'HELO Office Printer', 'EHLO'])(
    'may start with %j, before the greeting',
    async (hello) => {
      const { port, secret } = await serveSmtp();
      const { say, reply, submit } = talk(dial(port(1)));
      expect(await say(hello)).toMatch(/^220/);
      expect(await reply()).toMatch(/^250/);
      expect(await submit(dated, [auth('work', secret), ...opening])).toMatch(/^250 .*Queued/);
    },
  );
});

describe('a device’s message', () => {
  test.each([
    ['Subject: Alarm\r\n\r\nToner is low', 'Alarm'],
    ['Subject: Alarm\r\nToner is low', 'Alarm'],
    ['Subject: Alarm\nDate:\nMessage-ID: \n\nToner is low', 'Alarm'],
    ['\r\nSubject: Alarm\r\n\r\nToner is low', 'Alarm'],
    ['From root Mon Jan  4 09:00:00 2027\r\nSubject: Alarm\r\n\r\nToner is low', 'Alarm'],
    ['From: root (Cron Daemon)\r\nSubject: Al\r\n arm\r\n\r\nToner is low', 'Al arm'],
    ['From: Scanner <scan@NPI_1>\r\nSubject: Alarm\r\n\r\nToner is low', 'Alarm'],
    ['Toner is low', ''],
    ['\r\nToner is low', ''],
  ])('%j leaves with its text, a From, a Date and a Message-ID', async (data, subject) => {
    const { raw } = await relayed(`${data}\r\n.`);
    const mail = await parseMail(raw);
    expect([mail.subject ?? '', mail.text?.trim(), mail.from?.address]).toEqual([
      subject,
      'Toner is low',
      'work@example.com',
    ]);
    expect(raw.match(/^(Date|Message-ID):.*/gm)).toEqual([
      expect.stringMatching(/^Date: \w{3}, \d\d \w{3} \d{4} [\d:]{8} \+0000$/),
      expect.stringMatching(/^Message-ID: <[\w-]+@example\.com>$/),
    ]);
  });

  test('gets a Message-ID of its own each time, even if its body quotes one', async () => {
    const { port, secret, horn, seen } = await serveSmtp({}, { worker: false });
    const { submit } = await greet(port(1), ['work', secret]);
    for (const _ of [1, 2]) await submit(`Subject: Alarm\r\nIt came back\r\n${identity}.`);
    await horn.outbox.drain();
    const ids = await Promise.all(seen.mail.map(async ({ raw }) => (await parseMail(raw)).messageId));
    expect(new Set([...ids, '<1@example.com>']).size).toBe(3);
  });

  test.each(['\n.\n', '\n.\r\n', '\r\n.\n', '\r.\r'])('does not end at %j, so nothing can be smuggled', async (end) => {
    const { to, raw } = await relayed(
      `${identity}\r\nOne${end}MAIL FROM:<a@example.com>\r\nRCPT TO:<eve@example.com>\r\nDATA\r\nTwo\r\n.`,
    );
    expect([to, raw]).toEqual([['ada@example.com'], expect.stringContaining('RCPT TO:<eve@example.com>')]);
  });
});
