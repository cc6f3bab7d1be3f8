import fc from 'fast-check';
import { parseMail } from 'posthorn';
import { describe, expect, test } from 'vitest';

/** Each character of `source` is one byte. */
const read = (source) => parseMail(Buffer.from(source.replace(/\r?\n/g, '\r\n'), 'latin1'));
const multipart = (type, parts, boundary = 'b') =>
  `Content-Type: multipart/${type}; boundary=${boundary}\n\n${parts.map((part) => `--${boundary}\n${part}\n`).join('')}--${boundary}--\n`;
const BODY = 'Content-Type: text/plain\n\nSee the file.';
const filesOf = ({ attachments }) => attachments.map(({ filename, content }) => [filename, content.toString('latin1')]);

describe('parts', () => {
  test.each([
    'Content-Type: text/plain\nContent-Disposition: inline; filename="a b.txt"',
    'Content-Type: text/plain; name="a b.txt"',
    'Content-Type: text/html; charset=koi8-r; name=a b.txt',
    'Content-Type: text/calendar name="a b.txt"',
    "Content-Disposition: inline; filename=ab.txt; filename*0*=utf-8''a%20; filename*1=b.txt",
    'Content-Type: application; name="=?utf-8?Q?a_b.txt?=',
  ])('a named part is a file, with its bytes: %j', async (head) => {
    const mail = await read(multipart('mixed', [BODY, `${head}\n\none\xe9\ntwo\n\n`]));
    expect([mail.text, mail.html]).toEqual(['See the file.', undefined]);
    expect(filesOf(mail)).toEqual([['a b.txt', 'one\xe9\r\ntwo\r\n\r\n']]);
  });

  test('a body that has a name is the body as well as a file', async () => {
    const mail = await read(multipart('alternative', [BODY, 'Content-Type: text/html; name=body.htm\n\n<p>Hi</p>']));
    expect([mail.text, mail.html, filesOf(mail)]).toEqual(['See the file.', '<p>Hi</p>', [['body.htm', '<p>Hi</p>']]]);
  });

  test.each([
    ['x-uuencode', 'begin 644 x\n%:&5L;&\\`\n`\nend', 'hello'],
    ['UUENCODE', '\nbegin 600 x\n#80\n\nend\nsignature', 'a\0\0'],
    ['base64', 'YQ==\nYmM=\nZ!A', 'abcd'],
    ['Quoted-Printable (comment)', 'a=3d= \nb=zz=e9', 'a=b=zz\xe9'],
  ])('a file in %s', async (encoding, body, bytes) => {
    const part = `Content-Type: application/pdf; name=x\nContent-Transfer-Encoding: ${encoding}\n\n${body}`;
    expect(filesOf(await read(multipart('mixed', [BODY, part])))).toEqual([['x', bytes]]);
  });

  test("a digest's parts are messages", async () => {
    const { attachments, text } = await read(
      multipart('digest', ['\nSubject: One\n\nFirst', '\nSubject: Two\n\nNext']),
    );
    expect([text, attachments.map(({ contentType }) => contentType)]).toEqual([
      undefined,
      Array(2).fill('message/rfc822'),
    ]);
  });

  test("a list's text footer under an HTML body is in both bodies", async () => {
    const { text, html } = await read(
      multipart('mixed', ['Content-Type: text/html\n\n<p>News</p>', '\nTo leave, a < b']),
    );
    expect(text).toBe('News\nTo leave, a < b');
    expect(html).toMatch(/^<p>News<\/p>\n.*To leave, a &#60; b/);
  });

  test.each([
    ['', 'one \ntwo\n> a \n> b\n >c\n-- \nme', 'one two\n> a b\n>c\n-- \nme\n'],
    ['; delsp=yes', 'long \nword \n> quote', 'longword \n> quote\n'],
  ])('flowed text%s', async (parameter, body, text) => {
    expect((await read(`Content-Type: text/plain; format=flowed${parameter}\n\n${body}`)).text).toBe(text);
  });
});

test.each([
  ['a delimiter that never comes', 'Content-Type: multipart/mixed; boundary=b\n\nHello'],
  ['no boundary', 'Content-Type: multipart/alternative\n\nHello'],
  ['an inner delimiter that never comes', multipart('mixed', ['Content-Type: multipart/related; boundary=c\n\nHello'])],
  ['no closing delimiter', 'Content-Type: multipart/mixed; boundary="b"\n\n--b \n\nHello'],
  ['a type with no subtype', 'Content-Type: text\n\nHello'],
  ['an empty type', 'Content-Type: ; charset=utf-8\n\nHello'],
  ['a missing semicolon', 'Content-Type: TEXT/PLAIN charset=utf-8\n\nHello'],
  ['no blank line', 'Subject: Hi\nHello'],
  ['a header folded without a space', 'Subject: one\ntwo\nContent-Transfer-Encoding: base64\n\nSGVsbG8='],
  [
    'a multipart in base64',
    `Content-Type: multipart/mixed; boundary=b\nContent-Transfer-Encoding: base64\n\n${btoa('--b\n\nHello\n--b--')}`,
  ],
])('the body survives %s', async (_, source) => {
  const { text, attachments } = await read(source);
  expect([text.trim(), attachments]).toEqual(['Hello', []]);
});

describe('character sets', () => {
  test.each([
    ['unicode-1-1-utf-7', 'na+AO8-ve', 'naïve'],
    ['us-ascii', 'na\xc3\xafve', 'naïve'],
    ['iso-8859-2', 'na\xc3\xafve', 'naïve'],
    ['gb2312', '\xe4\xbd\xa0\xe5\xa5\xbd', '你好'],
    ['gb2312', '\xc4\xa3', '模'],
    ['koi8-r', '\xc5\xa3', 'её'],
    ['utf-8', 'na\xefve \x80', 'naïve €'],
    ['utf-8', '\xc3\xa9t\xc3\xa9 \xff', 'été \ufffd'],
    ['unknown-8bit', 'na\xefve', 'naïve'],
    ['cp850', 'na\x8bve', 'naïve'],
    ['iso-8859-16', '\xba', 'ș'],
    ['ks_c_5601-1987', '\x8c\x63', '똠'],
    ['base64', 'na\xefve', 'naïve'],
    ['""', '\x1b$B$3$s\x1b(B', 'こん'],
    ['iso-2022-jp', '\x82\xb1\x82\xf1', 'こん'],
    ['iso-2022-kr', '\x1b$)Ca\x0e>H3g\x0fb', 'a안녕b'],
    ['hz-gb-2312', 'a~{Dc:C~}~~', 'a你好~'],
  ])('%s: %j', async (charset, bytes, expected) => {
    const word = `=?${charset}?B?${btoa(bytes)}?=`;
    const mail = await read(
      `Subject: ${word}\nFrom: ${word} <a@example.com>\nContent-Type: text/plain; charset=${charset}\n\n${bytes}`,
    );
    expect([mail.subject, mail.from.name, mail.text.trim()]).toEqual(Array(3).fill(expected));
  });

  test("raw headers and file names are in the body's character set", async () => {
    const da = '\xc4\xe0';
    const parts = [
      'Content-Type: text/plain; charset=windows-1251\n\nx',
      `Content-Type: image/png; name="${da}.png"\n\nx`,
    ];
    const mail = await read(`Subject: ${da}\nTo: ${da} <a@example.com>\n${multipart('mixed', parts)}`);
    expect([mail.subject, mail.to[0].name, mail.attachments[0].filename]).toEqual(['Да', 'Да', 'Да.png']);
  });

  test('an unlabelled body is in that of the subject, or of its own meta element', async () => {
    expect((await read('Subject: =?koi8-r?Q?=E4=C1?=\n\n\xe4\xc1')).text).toBe('Да\n');
    expect((await read('Content-Type: text/html\n\n<meta charset="windows-1251">\xc4\xe0')).plainText).toBe('Да');
  });

  test('a raw header may end in the byte of a no-break space', async () => {
    expect((await read('Subject: voil\xc3\xa0\n\n')).subject).toBe('voilà');
  });

  test.each([
    ['=?utf-8?B?bmHDr?=\n =?UTF-8?B?3Zl?=', 'naïve'],
    ['=?utf-8?B?YQ?= =?utf-8?B?Yg==?=', 'ab'],
    ['=?utf-8?Q?na=C3=A?= =?utf-8?Q?Fve?=', 'naïve'],
    ['=?utf-8?Q?na=C3?= =?utf-8?B?r3Zl?=', 'naïve'],
    ['=?iso-2022-jp?B?GyRCJDMbKEI=?= =?iso-2022-jp?B?GyRCJHMbKEI=?=', 'こん'],
    ['a=?utf-8*en?q?b c?=d =?latin1?Q?=E9?=', 'ab cd é'],
  ])('the subject %j', async (written, subject) => {
    expect((await read(`Subject: ${written}\n\n`)).subject).toBe(subject);
  });

  test('a comma or an address inside an encoded name makes no further recipient', async () => {
    const { to } = await read(
      'To: =?utf-8?Q?Doe,_Jo_<x@example.org>?= <jo@example.com>, Team: bo@example.com; (end)\n\n',
    );
    expect(to).toEqual([
      { name: 'Doe, Jo <x@example.org>', address: 'jo@example.com' },
      { name: '', address: 'bo@example.com' },
    ]);
  });
});

test.each([
  ['Mon, 6 Jul 2026 12:30:00 CEST', '2026-07-06T10:30:00'],
  ['Mon, 6 Jul 2026 12:30:00 MET DST', '2026-07-06T10:30:00'],
  ['6 Jul 26 12:30 JST', '2026-07-06T03:30:00'],
  ['Mon, 06 Jul 2026 12:30:05 -0330 (NST (old))', '2026-07-06T16:00:05'],
  ['Mon, 6 Jul 2026 12:30:00 GMT+02:00', '2026-07-06T10:30:00'],
  ['Mon, 6 Jul 2026 12:30:00', '2026-07-06T12:30:00'],
  ['Mon, 6 Jul 2026 12:30:00 XYZ', '2026-07-06T12:30:00'],
  ['Mon Jul  6 12:30:00 EDT 2026', '2026-07-06T16:30:00'],
  ['Mon Jul 6 12:30:00 +0200 2026', '2026-07-06T10:30:00'],
  ['Monday, July 6, 2026 1:30 PM', '2026-07-06T13:30:00'],
  ['mar, 07-Jul-2026 12.30.00 +0100', '2026-07-07T11:30:00'],
  ['2026-07-06T12:30:00.000+02:00', '2026-07-06T10:30:00'],
  ['06.07.2026 12:30', '2026-07-06T12:30:00'],
  ['6 Jul 2026', '2026-07-06T00:00:00'],
  ['31 Feb 2026 12:30:00 +0000', undefined],
  ['Mon, 6 Jul 12:30:00 +0000', undefined],
  ['soon', undefined],
])('the date %s', async (written, utc) => {
  expect((await read(`Date: ${written}\n\n`)).date?.toISOString().slice(0, 19)).toBe(utc);
});

test.each([
  ['1@a.example', ['<1@a.example>']],
  ['<1@a.example>,<2@a.example> (by Jo)', ['<1@a.example>', '<2@a.example>']],
  ['1@a.example <2@a.\n example>', ['<1@a.example>', '<2@a.example>']],
  ['<<1@a.example>> <2@a.example', ['<1@a.example>', '<2@a.example>']],
  ['Message from jo@a.example of "Mon, 6 Jul" <1@a.example>', ['<1@a.example>']],
  ['=?utf-8?Q?=3C1=40a.example=3E?=', ['<1@a.example>']],
])('the ids %j', async (written, ids) => {
  const mail = await read(`Message-ID: ${written}\nIn-Reply-To: ${written}\nReferences: ${written}\n\n`);
  expect(mail).toMatchObject({ messageId: ids[0], inReplyTo: ids[0], references: ids });
});

describe('plainText', () => {
  const ofHtml = (html) => read(`Content-Type: text/html\n\n${html}`);

  test('is the HTML as text where there is no text part', async () => {
    const { text, plainText } = await ofHtml(
      '<title>T</title><style>p{}</style><h1>Bill</h1><table><tr><td>A &amp; B</td><td><a href="https://example.com/">Pay</a><img src="cid:x"></td></tr></table>',
    );
    expect([text, plainText]).toEqual([undefined, 'Bill\n\nA & B\nPay [https://example.com/]']);
  });

  test.each([
    ['Text', 'Text'],
    [' ', 'HTML'],
  ])('beside the text part %j is %j', async (text, plainText) => {
    const parts = [`\n${text}`, 'Content-Type: text/html\n\n<p>HTML</p>'];
    expect(await read(multipart('alternative', parts))).toMatchObject({ text, plainText });
  });

  test('keeps the words of HTML that is nested too deep to lay out', async () => {
    expect((await ofHtml(`${'<div><b>'.repeat(20_000)}Deep &amp; down`)).plainText).toBe('Deep & down');
  });
});

test('no mixture of broken pieces makes the parser throw', async () => {
  const pieces = fc.constantFrom(
    ...'Content-Type: |multipart/mixed|text/html|; boundary=|; charset=|; name*=|b|--b|--|\n|\n\n| |"|\\|(|=?|?B?|?Q?|?=|=|\xe9|\x1b$B|utf-7|utf-16|hz|__proto__|To: |Date: |1:1|<|@|Content-Transfer-Encoding: |base64|uue'.split(
      '|',
    ),
  );
  const property = fc.asyncProperty(fc.array(pieces, { maxLength: 60, size: 'max' }), async (list) => {
    expect((await read(list.join(''))).subject).toBe('');
  });
  await fc.assert(property, { seed: 20261224, numRuns: Number(process.env.FUZZ_RUNS ?? 500) });
});
