import { readCredentials } from 'posthorn';
import { google } from 'posthorn/google';
import { microsoft } from 'posthorn/microsoft';
import { sandbox } from 'posthorn/sandbox';
import { afterAll, describe, expect, test } from 'vitest';
import { failure, instance } from '../oauth/fixtures.js';

const box = await sandbox();
afterAll(() => box.close());

const { clientId, clientSecret, endpoints } = box.google.options;
const { refreshToken } = box.google.issueTokens();
const ini = (keys, section = 'RestEmail') =>
  [`[${section}]`, ...Object.entries(keys).map((entry) => entry.join('=')), ''].join('\n');
const json = (value) => `${JSON.stringify(value, null, 2)}\n`;
const client = { client_id: clientId, client_secret: clientSecret };
const keyFile = await box.google.addServiceAccount();

const files = {
  ics: ini({
    RestEmailType: 'RestEmailGoogle',
    ClientId: clientId,
    ClientSecret: clientSecret,
    RefrToken: refreshToken,
  }),
  'google-client': json({
    installed: { ...client, token_uri: 'https://other.test/', redirect_uris: ['http://localhost'] },
  }),
  'google-user': json({ type: 'authorized_user', ...client, refresh_token: refreshToken }),
  'google-service-account': json(keyFile),
};

const withVendors = () =>
  instance({
    plugins: [google({ endpoints }), microsoft({ endpoints: box.microsoft.options.endpoints })],
    openBrowser: box.openBrowser,
  });

describe.each(Object.entries(files))('a file of the kind %s', (kind, text) => {
  test('gives an account that works', async () => {
    const found = readCredentials(Buffer.from(text));
    expect(found).toMatchObject({ kind, warnings: [] });
    const horn = withVendors();
    await horn.accounts[found.next]('me', { ...found.options, address: box.google.address });
    expect(await horn.mail('me').profile()).toMatchObject({ address: box.google.address });
  });

  test.each([
    ['a byte-order mark and CRLF', Buffer.from(`\uFEFF${text.replaceAll('\n', '\r\n')}`)],
    ['a byte-order mark, as a string', `\uFEFF${text}`],
    ['UTF-16', Buffer.from(`\uFEFF${text}`, 'utf16le')],
    ['UTF-16, big-endian and unmarked', Buffer.from(text, 'utf16le').swap16()],
    ['blank lines and Ctrl-Z', Buffer.from(`\r\n \r\n${text}\x1a`)],
  ])('reads the same with %s', (_, input) => {
    expect(readCredentials(input)).toEqual(readCredentials(text));
  });
});

test("an ICS file for Microsoft keeps ICS's authority and redirect, in any letter case", async () => {
  const { clientId } = box.microsoft.options;
  const { refreshToken } = box.microsoft.issueTokens({ address: 'user@hotmail.test' });
  const text = ini({ RESTEMAILTYPE: 'restemailmsrest', clientid: clientId, RefrToken: `"${refreshToken}"` }, 'MAIL');
  const { options } = readCredentials(text, { section: 'Mail' });
  expect(options).toMatchObject({ authority: 'consumers', redirectUri: 'http://localhost:8080/microsoft/' });
  const horn = withVendors();
  await horn.accounts.add('me', options);
  expect(await horn.mail('me').profile()).toMatchObject({ address: 'user@hotmail.test' });
});

test('warnings name what is missing or not read, and hold no value', () => {
  const text = `${ini({ RestEmailType: 'RestEmailMSSmtp', ClientId: 'a', RefrToken: 'r', Colour: 'red' })}s3cr3t/x=\n`;
  expect(readCredentials(text, { source: 'a.ini' })).toMatchObject({
    options: { transport: 'pop3' },
    warnings: [
      'a.ini, line 5: Colour is not read',
      'a.ini, line 6: this key is not read',
      expect.stringContaining('no address'),
    ],
  });
  expect(readCredentials(ini({ ClientId: 'a' }))).toMatchObject({
    next: 'login',
    warnings: [expect.stringContaining('ClientSecret')],
  });
});

test("a web client's redirect is the one that can be caught", () => {
  const read = (...uris) => readCredentials(json({ web: { ...client, redirect_uris: uris } }));
  expect(read('https://app.test/cb', 'http://localhost:3000/cb').options.redirectUri).toBe('http://localhost:3000/cb');
  expect(read('https://app.test/cb').warnings).toEqual([expect.stringContaining('register one')]);
});

test('a private key whose line ends were escaped twice is read', () => {
  const twice = json({ ...keyFile, private_key: keyFile.private_key.replaceAll('\n', '\\n') });
  expect(readCredentials(twice).options.serviceAccount.privateKey).toBe(keyFile.private_key);
});

test.each([
  [' \r\n', 'is empty'],
  ['// mine\n{"client_secret": "s3cr3t"}', 'text before its JSON'],
  [ini({ ClientId: box.microsoft.options.clientId }), 'RestEmailType is missing'],
  [ini({ ClientId: 's3cr3t' }, 'Mail'), 'These have a ClientId: "Mail"'],
  [ini({ ClientSecret: 's3cr3t' }), 'ClientId is empty'],
  [ini({ ClientId: 'a', RestEmailType: 'RestEmailYahoo' }), 'RestEmailType'],
  [ini({ ClientId: 'a', ClientSecret: 's3cr3t ; mine' }), 'ClientSecret holds a space'],
  [ini({ ClientId: 'a', RestEmailType: 'RestEmailMSRest', MsUserAuth: '../x' }), 'MsUserAuth'],
  ['{"installed": {\n"client_secret": "s3cr3t" "a"}}', 'not valid JSON, at line 2'],
  ['{"client_secret": s3cr3t}', 'not valid JSON'],
  [json({ installed: { client_secret: 's3cr3t' } }), 'installed.client_id: is required'],
  [json({ ...keyFile, private_key: 's3cr3t' }), 'private_key'],
  [json({ type: 'external_account' }), "not one of Google's"],
  [Buffer.alloc(17 * 1024 * 1024), '16 MiB'],
])('a faulty file is refused by name, and not quoted (%#)', async (input, why) => {
  const { message, hint, stack } = await failure((async () => readCredentials(input))());
  expect(`${message} ${hint}`).toContain(why);
  expect(stack + hint).not.toContain('s3cr3t');
});
