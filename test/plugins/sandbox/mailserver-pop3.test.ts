import { expect, test } from 'vitest';
import { start } from './fixtures.js';
import { dial, message, oauthBearer, plain, xoauth2 } from './mailserver-clients.js';

const dot = /^\.$|^-ERR/;

async function loggedIn(box) {
  const client = await dial(box.mailserver.pop3);
  expect(await client.say(`AUTH PLAIN ${plain(box)}`)).toMatch(/^\+OK/);
  return client;
}

test('messages are listed and read with their dots doubled', async () => {
  const box = await start();
  const raw = message('Dots', '.header {}\r\n.\r\nend');
  await box.mailserver.receive(raw);
  const client = await loggedIn(box);
  const head = 'From: Ada <ada@example.com>\nTo: user@mail.test\nSubject: Dots\n\n';
  expect(await client.say('STAT')).toBe(`+OK 1 ${raw.length}`);
  expect(await client.say('UIDL', dot)).toMatch(/\n1 \d+-1\n\.$/);
  expect(await client.say('RETR 1', dot)).toBe(`+OK ${raw.length} octets\n${head}..header {}\n..\nend\n.`);
  expect(await client.say('TOP 1 1', dot)).toBe(`+OK Top follows\n${head}..header {}\n.`);
  expect(await client.say('RETR 2', dot)).toMatch(/^-ERR/);
});

test('only QUIT makes a deletion final', async () => {
  const box = await start();
  await box.mailserver.receive(message('One'));
  const cut = await loggedIn(box);
  await cut.say('DELE 1');
  expect(await cut.say('LIST 1')).toMatch(/^-ERR/);
  cut.cut();
  const client = await loggedIn(box);
  expect(await client.say('DELE 1')).toMatch(/^\+OK/);
  await client.say('QUIT');
  expect(await (await loggedIn(box)).say('STAT')).toBe('+OK 0 0');
});

test('a password works over TLS, and on the STARTTLS port only after STLS', async () => {
  const box = await start();
  const upgraded = await dial(box.mailserver.starttls.pop3);
  expect(await upgraded.say('CAPA', dot)).toContain('STLS');
  expect(await upgraded.say('USER user@mail.test')).toMatch(/^-ERR/);
  await upgraded.say('STLS');
  await upgraded.startTls();
  for (const client of [upgraded, await dial(box.mailserver.tls.pop3)]) {
    await client.say('USER user@mail.test');
    expect(await client.say('PASS wrong')).toMatch(/^-ERR \[AUTH\]/);
    await client.say('USER user@mail.test');
    expect(await client.say(`PASS ${box.mailserver.password}`)).toMatch(/^\+OK/);
  }
  expect(JSON.stringify(box.requests)).not.toContain(box.mailserver.password);
});

test('Google takes a token on the command line, and Microsoft hangs up on that', async () => {
  const box = await start();
  const gmail = await dial(box.mailserver.pop3);
  const bearer = oauthBearer(box.google.address, box.google.issueTokens().accessToken);
  expect(await gmail.say(`AUTH OAUTHBEARER ${bearer}`)).toMatch(/^\+OK/);

  const { accessToken } = box.microsoft.issueTokens({ scopes: ['https://outlook.office.com/POP.AccessAsUser.All'] });
  const response = xoauth2(box.microsoft.address, accessToken);
  expect(await (await dial(box.mailserver.pop3)).say(`AUTH XOAUTH2 ${response}`)).toBeUndefined();
  const outlook = await dial(box.mailserver.pop3);
  expect(await outlook.say('AUTH XOAUTH2')).toBe('+ ');
  expect(await outlook.say(response)).toMatch(/^\+OK/);
});

test('faults meet the work', async () => {
  const box = await start();
  box.fail({ fault: 'server-error' });
  box.fail({ fault: 'drop', match: 'get' });
  const client = await loggedIn(box);
  expect(await client.say('UIDL', dot)).toMatch(/^-ERR \[SYS\/TEMP\]/);
  expect(await client.say('RETR 1')).toBeUndefined();
});
