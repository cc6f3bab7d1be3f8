import { expect, test } from 'vitest';
import { start } from './fixtures.js';
import { base64, dial, imap, message, oauthBearer, plain, smtp, xoauth2 } from './mailserver-clients.js';

const mail = { from: 'user@mail.test', to: 'ada@example.com', subject: 'Hi', text: 'One\n.\ntwo' };

const withToken = (vendor, scopes?) => ({
  auth: { type: 'OAuth2', user: vendor.address, accessToken: vendor.issueTokens({ scopes }).accessToken },
});
const smtpSend = ['https://outlook.office.com/SMTP.Send'];

async function greeted(server) {
  const client = await dial(server);
  return { ...client, features: await client.say('EHLO client.test') };
}

test('nodemailer submits in the clear, over TLS and after STARTTLS', async () => {
  const box = await start();
  for (const { smtp: server } of [box.mailserver, box.mailserver.tls, box.mailserver.starttls]) {
    await smtp(box, { server }).sendMail({ ...mail, bcc: 'hidden@example.com' });
  }
  expect(box.mail).toHaveLength(3);
  for (const { recipients, text, service } of box.mail) {
    expect([service, recipients, text?.trim()]).toEqual(['mailserver', [mail.to, 'hidden@example.com'], mail.text]);
  }
  expect(JSON.stringify(box.requests)).not.toContain(plain(box));
});

test('nothing is accepted before STARTTLS or before a login', async () => {
  const box = await start();
  const client = await greeted(box.mailserver.starttls.smtp);
  expect(client.features).not.toContain('AUTH');
  expect(await client.say(`AUTH PLAIN ${plain(box)}`)).toMatch(/^530/);
  await client.say('STARTTLS');
  await client.startTls();
  expect(await client.say('EHLO client.test')).toContain('AUTH PLAIN LOGIN XOAUTH2 OAUTHBEARER');
  expect(await client.say('MAIL FROM:<user@mail.test>')).toMatch(/^530/);
  expect(await client.say(`AUTH PLAIN ${base64('\0user@mail.test\0wrong')}`)).toMatch(/^535/);
  expect(await client.say('AUTH CRAM-MD5')).toMatch(/^504/);
  expect(await client.say('AUTH LOGIN')).toBe('334 VXNlcm5hbWU6');
  await client.say(base64('user@mail.test'));
  expect(await client.say(base64(box.mailserver.password))).toMatch(/^235/);
});

test("Google's refusal of a token is a challenge first, and a token needs the full scope and its own user", async () => {
  const box = await start();
  const { address } = box.google;
  const token = (options = {}) => box.google.issueTokens(options).accessToken;
  const client = await greeted(box.mailserver.smtp);
  for (const response of [
    xoauth2(address, 'unknown'),
    xoauth2(address, token({ expiresInMs: 0 })),
    xoauth2(address, token({ scopes: ['https://www.googleapis.com/auth/gmail.send'] })),
    xoauth2('other@gmail.test', token()),
  ]) {
    const challenge = await client.say(`AUTH XOAUTH2 ${response}`);
    expect(JSON.parse(Buffer.from(challenge?.slice(4) ?? '', 'base64').toString())).toMatchObject({ status: '401' });
    expect(await client.say('')).toMatch(/^535/);
  }
  expect(await client.say(`AUTH XOAUTH2 ${base64(`user=${address}\x01auth=Bearer ${token()}`)}`)).toMatch(/^501/);
  expect(await client.say(`AUTH OAUTHBEARER ${oauthBearer(address, token())}`)).toMatch(/^235/);
  box.expireTokens();
  expect(await client.say(`MAIL FROM:<${address}>`)).toMatch(/^421/);
});

test('Microsoft refuses at once, has no passwords, and may have SMTP AUTH off or replace the Message-ID', async () => {
  const box = await start({ quirks: { mailserver: { replacesMessageId: true } } });
  const { address } = box.microsoft;
  const client = await greeted(box.mailserver.smtp);
  const forGraph = box.microsoft.issueTokens({ scopes: ['Mail.Send'] }).accessToken;
  expect(await client.say(`AUTH XOAUTH2 ${xoauth2(address, forGraph)}`)).toMatch(/^535 5\.7\.3/);
  expect(await client.say(`AUTH PLAIN ${base64(`\0${address}\0${box.mailserver.password}`)}`)).toMatch(/^535/);
  const transport = smtp(box, withToken(box.microsoft, smtpSend));
  await transport.sendMail({ ...mail, messageId: '<mine@example.com>' });
  expect(box.mail[0]?.headers['x-microsoft-original-message-id']).toBe('<mine@example.com>');
  expect(box.mail[0]?.headers['message-id']).not.toContain('mine');
  box.mailserver.quirks.smtpAuthOff = true;
  await expect(transport.sendMail(mail)).rejects.toThrow('535 5.7.139');
});

test('some recipients are refused and the others get the message', async () => {
  const box = await start({ quirks: { mailserver: { refusedRecipients: ['Gone@example.com'] } } });
  const { rejected } = await smtp(box).sendMail({ ...mail, to: ['gone@example.com', 'a@b.invalid', mail.to] });
  expect(rejected).toEqual(['gone@example.com', 'a@b.invalid']);
  expect(box.mail[0]?.recipients).toEqual([mail.to]);
  const to = Array.from({ length: 101 }, (_, index) => `r${index}@example.com`);
  expect((await smtp(box, withToken(box.google)).sendMail({ ...mail, to })).rejected).toEqual(['r100@example.com']);
});

test("a vendor's server files the copy in Sent, where searches find it after the lag", async () => {
  const box = await start();
  box.setIndexLag(Number.POSITIVE_INFINITY);
  await smtp(box, withToken(box.google)).sendMail({ ...mail, messageId: '<a@example.com>' });
  await smtp(box).sendMail({ ...mail, to: box.google.address });
  const gmail = await imap(box, withToken(box.google).auth);
  expect((await gmail.mailboxOpen('INBOX')).exists).toBe(1);
  await gmail.mailboxOpen('[Gmail]/Sent Mail');
  const find = () => gmail.search({ header: { 'message-id': '<a@example.com>' } });
  expect(await find()).toEqual([]);
  box.setIndexLag(0);
  expect(await find()).toEqual([1]);

  const own = await imap(box);
  expect(await own.status('Sent', { messages: true })).toMatchObject({ messages: 0 });
  box.mailserver.quirks.savesSent = true;
  await smtp(box).sendMail(mail);
  expect(await own.status('Sent', { messages: true })).toMatchObject({ messages: 1 });
});

test.each([
  [{ fault: 'throttle' }, /421 4\.7\.0/, 0],
  [{ fault: 'daily-cap' }, /550 5\.4\.5/, 0],
  [{ fault: 'server-error' }, /451 4\.3\.0/, 0],
  [{ fault: 'error', status: 554, code: '5.7.9' }, /554 5\.7\.9/, 0],
  [{ fault: 'server-error', match: 'recipient', status: 450 }, /450 4\.3\.0/, 0],
  [{ fault: 'server-error', match: 'login', status: 454 }, /454/, 0],
  [{ fault: 'throttle', match: 'connect' }, /421/, 0],
  [{ fault: 'drop' }, /closed/i, 0],
  [{ fault: 'accept-then-drop' }, /closed/i, 1],
  [{ fault: 'accept-then-error', match: /^SMTP DATA/ }, /closed/i, 1],
] as const)('fault %o', async (fault, error, delivered) => {
  const box = await start();
  box.fail(fault);
  await expect(smtp(box).sendMail(mail)).rejects.toThrow(error);
  expect(box.mail).toHaveLength(delivered);
  await smtp(box).sendMail(mail);
  expect(box.mail).toHaveLength(delivered + 1);
});

async function atData(box) {
  const client = await greeted(box.mailserver.smtp);
  for (const line of [`AUTH PLAIN ${plain(box)}`, 'MAIL FROM:<user@mail.test>', 'RCPT TO:<a@example.com>', 'DATA']) {
    await client.say(line);
  }
  return client;
}

test('a bare line feed is refused, a message cut short is not delivered, and closing ends a hang', async () => {
  const box = await start();
  expect(await (await atData(box)).say(`${message('Bare', 'a\nb')}.`)).toMatch(/^550 5\.6\.11/);
  const cut = await atData(box);
  cut.write(message('Cut'));
  cut.cut();
  box.fail({ fault: 'accept-then-hang' });
  const reply = (await atData(box)).say(`${message('Hung')}.`);
  await expect.poll(() => box.mail.map(({ subject }) => subject), { timeout: 30_000 }).toEqual(['Hung']);
  await box.close();
  expect(await reply).toBeUndefined();
});

test('with limits on, Microsoft takes three connections and 30 messages a minute', async () => {
  const box = await start({ limits: true });
  const { auth } = withToken(box.microsoft, smtpSend);
  const clients = await Promise.all([1, 2, 3, 4].map(() => greeted(box.mailserver.smtp)));
  for (const client of clients) await client.say(`AUTH XOAUTH2 ${xoauth2(auth.user, auth.accessToken)}`);
  expect(await clients[3]?.say(`MAIL FROM:<${auth.user}>`)).toMatch(/^432 4\.3\.2/);
  let reply: string | undefined;
  for (let sent = 0; sent <= 30; sent++) {
    for (const line of [`MAIL FROM:<${auth.user}>`, 'RCPT TO:<a@example.com>', 'DATA', `${message(sent)}.`]) {
      reply = await clients[0]?.say(line);
    }
  }
  expect(reply).toMatch(/^421 4\.4\.2/);
  expect(box.mail).toHaveLength(30);
});
