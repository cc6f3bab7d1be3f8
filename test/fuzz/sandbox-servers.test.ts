import fc from 'fast-check';
import { expect, test } from 'vitest';
import { start } from '../plugins/sandbox/fixtures.js';
import { dial, message, plain } from '../plugins/sandbox/mailserver-clients.js';

const runs = { numRuns: Number(process.env.FUZZ_RUNS ?? 300), seed: Number(process.env.FUZZ_SEED ?? 1) };
const mixOf = (pieces: string[], between = '') =>
  fc.array(fc.constantFrom(...pieces), { maxLength: 14 }).map((parts) => parts.join(between));

async function selected(box) {
  const client = await dial(box.mailserver.imap);
  await client.say(`a AUTHENTICATE PLAIN ${plain(box)}`);
  await client.say('a SELECT INBOX');
  return (command) => client.say(`tag ${command}`, /^tag (OK|NO|BAD) /);
}

test('IMAP answers any command', async () => {
  const box = await start();
  await box.mailserver.receive(message('One'));
  const say = await selected(box);
  const verb = fc.constantFrom(...'FETCH,UID FETCH,SEARCH,STORE,LIST,STATUS,CREATE,RENAME,APPEND,COPY'.split(','));
  const words =
    '( ) " "" "a b" 1 1:* 0 * % \\ & &AOk- &A- INBOX a/b OR NOT HEADER SINCE 1-Jan-2026 +FLAGS \\Seen'.split(' ');
  const items = 'BODY[ ] BODY[1.2.MIME] BODY.PEEK[]<0.5> ENVELOPE CHARSET \xe9 \0 {1+}\r\nx'.split(' ');
  await fc.assert(
    fc.asyncProperty(verb, mixOf([...words, ...items], ' '), async (name, rest) => {
      expect(await say(`${name} ${rest}`)).toMatch(/^tag (OK|NO|BAD) /m);
    }),
    runs,
  );
});

test('IMAP describes and searches any message', async () => {
  const say = await selected(await start());
  const text = mixOf([
    ...['Content-Type: multipart/mixed; boundary=b\r\n', 'Content-Type: message/rfc822\r\n', 'Content-Type: /', 'To: '],
    ...['--b\r\n', '--b--\r\n', '\r\n', '\n', ' ', '"', '<a@b>', 'g:;', '=?utf-8?B?', '\xff', 'Date: 99 Foo 2026'],
  ]);
  await fc.assert(
    fc.asyncProperty(text, async (raw) => {
      await say(`APPEND INBOX (\\Deleted) {${raw.length}+}\r\n${raw}`);
      expect(await say('FETCH * (ENVELOPE BODYSTRUCTURE BODY[1.1] BODY[HEADER.FIELDS (To)])')).toMatch(/^tag OK/m);
      expect(await say('SEARCH OR TEXT a SENTON 1-Jan-2026')).toMatch(/^tag OK/m);
      await say('EXPUNGE');
    }),
    runs,
  );
});

test('a login is refused whatever its response holds', async () => {
  const box = await start();
  const client = await dial(box.mailserver.pop3);
  const response = mixOf(['user=', 'n,a=', ',', 'a@mail.test', '\x01', 'auth=Bearer ', 't', '\0', '=2C', 'é']);
  await fc.assert(
    fc.asyncProperty(fc.constantFrom('PLAIN', 'LOGIN', 'XOAUTH2', 'OAUTHBEARER'), response, async (name, text) => {
      const reply = await client.say(`AUTH ${name} ${Buffer.from(text).toString('base64')}`);
      expect(reply?.startsWith('+ ') ? await client.say('') : reply).toMatch(/^-ERR/);
    }),
    runs,
  );
});

test('X answers or refuses any query and any OAuth 1.0a header', async () => {
  const box = await start();
  box.twitter.receive('a #b @c d.com');
  const { api } = box.twitter.options.endpoints;
  const query = mixOf(['a', ' ', '(', ')', '-', '"', ' OR ', 'from:', 'is:reply', '#', '@', '$', '\\', '😀', 'url:']);
  const header = mixOf(['oauth_token', 'oauth_timestamp', 'realm', '=', '"', '="1"', ',', ' ', '%', '%FF']);
  const status = async (text, authorization) =>
    (
      await fetch(`${api}/2/tweets/search/recent?${new URLSearchParams({ query: text })}`, {
        headers: { authorization },
      })
    ).status;
  await fc.assert(
    fc.asyncProperty(query, header, async (text, signature) => {
      expect([200, 400]).toContain(await status(text, `Bearer ${box.twitter.appToken}`));
      expect(await status('a', `OAuth ${signature}`)).toBe(401);
    }),
    runs,
  );
});
