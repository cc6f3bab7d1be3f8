import fc from 'fast-check';
import { expect, test } from 'vitest';
import { gmailApi, graphApi, start, withFile } from '../plugins/sandbox/fixtures.js';

const runs = { numRuns: Number(process.env.FUZZ_RUNS ?? 150), seed: Number(process.env.FUZZ_SEED ?? 1) };
const mixOf = (pieces: string[]) =>
  fc.array(fc.constantFrom(...pieces), { maxLength: 12 }).map((parts) => parts.join(''));

test('Gmail and Graph answer or refuse any query', async () => {
  const box = await start();
  await Promise.all([box.google.receive(withFile), box.microsoft.receive(withFile)]);
  const [gmail, graph] = [gmailApi(box), graphApi(box)];
  const text = mixOf([
    ...[
      'a',
      ' ',
      '(',
      ')',
      '{',
      '}',
      '-',
      '"',
      "'",
      '\\',
      ',',
      '/',
      '*',
      '1',
      '😀',
      ' OR ',
      'from:',
      'after:',
      'received>',
    ],
    ...[
      'subject',
      ' eq ',
      ' and ',
      'not ',
      'contains(',
      'categories/any(c:c',
      'null',
      '2026-01-01T00:00:00Z',
      'constructor',
      'messages',
    ],
  ]);
  const parameter = fc.constantFrom(
    'q',
    'fields',
    'pageToken',
    'maxResults',
    '$filter',
    '$search',
    '$orderby',
    '$select',
    '$expand',
    '$top',
  );
  await fc.assert(
    fc.asyncProperty(parameter, text, async (name, value) => {
      const query = new URLSearchParams({ [name]: name === '$search' ? `"${value}"` : value });
      const { status } = await (name.startsWith('$')
        ? graph(`GET /me/messages?${query}`)
        : gmail(`GET /messages?${query}`));
      expect([200, 204, 400]).toContain(status);
    }),
    runs,
  );
});

test('any message is sent or refused, and then reads back and shows on the page', async () => {
  const box = await start();
  const [gmail, graph] = [gmailApi(box), graphApi(box)];
  const message = mixOf([
    ...[
      'Content-Type: multipart/mixed; boundary=b\r\n',
      'Content-Type: message/rfc822\r\n',
      'Content-Type: text/html\r\n',
    ],
    ...[
      "Content-Disposition: attachment; filename*=x''%",
      'Content-Transfer-Encoding: base64\r\n',
      'From: ',
      'Cc: ',
      'Subject: ',
    ],
    ...[
      '--b\r\n',
      '--b--\r\n',
      '\r\n',
      '\n',
      ' ',
      '"',
      '<a@b>',
      'g:;',
      '=?utf-8?B?',
      '\xff',
      '\0',
      'Date: 99 Foo 2026',
    ],
  ]).map((rest) => Buffer.from(`To: ada@example.com\r\n${rest}`, 'latin1'));
  await fc.assert(
    fc.asyncProperty(message, async (raw) => {
      const [byGmail, byGraph] = [await box.google.receive(raw), await box.microsoft.receive(raw)];
      const path = `/me/messages/${encodeURIComponent(byGraph.id)}`;
      expect((await gmail(`GET /messages/${byGmail.id}`)).status).toBe(200);
      expect((await graph(`GET ${path}?$expand=attachments`)).status).toBe(200);
      expect([200, 400]).toContain((await gmail('POST /messages/send', { raw: raw.toString('base64url') })).status);
      expect([202, 400]).toContain(
        (await graph('POST /me/sendMail', raw.toString('base64'), { 'content-type': 'text/plain' })).status,
      );
      const page = await fetch(`${box.url}/?view=headers`);
      expect(await page.text()).toContain('</main>');
    }),
    { ...runs, numRuns: Math.ceil(runs.numRuns / 3) },
  );
});
