import { simpleParser } from 'mailparser';
import { describe, expect, test } from 'vitest';
import { failureOf } from '../mock-service.js';
import { recordingMailbox } from './mock-provider.js';

const to = 'ada@example.com';
const EVENT = ['BEGIN:VCALENDAR', 'METHOD:CANCEL', 'BEGIN:VEVENT', 'SUMMARY:Thé', 'END:VEVENT', 'END:VCALENDAR', ''];

async function composed(message) {
  const { mail, sent } = await recordingMailbox();
  await mail.send({ to, ...message });
  const source = sent[0].raw.toString().replace(/\r\n /g, ' ');
  const types = [...source.matchAll(/^Content-Type: ([\w/-]+)/gm)].map(([, type]) => type);
  return { source, types, parsed: await simpleParser(sent[0].raw), envelope: sent[0].envelope };
}

describe('icalEvent', () => {
  test('is the last version of the body, and a file too', async () => {
    const icalEvent = { method: 'request', filename: 'tea.ics', content: EVENT.join('\r\n') };
    const { source, types, parsed } = await composed({ text: 'Tea?', html: '<p>Tea?</p>', icalEvent });
    expect(types.join(' ')).toBe(
      'multipart/mixed multipart/alternative text/plain text/html text/calendar application/ics',
    );
    expect(source).toContain('Content-Type: text/calendar; charset=utf-8; method=REQUEST\r\n');
    expect(parsed.attachments.at(-1).filename).toBe('tea.ics');
  });

  test.each([
    ['text', EVENT.join('\n')],
    ['a Buffer', Buffer.from(EVENT.join('\r\n'))],
    ['a data: URL', { path: `data:text/calendar,${encodeURIComponent(EVENT.join('\n'))}` }],
  ])('given as %s takes its own method and has CRLF line ends', async (_, icalEvent) => {
    const { source, parsed } = await composed({ icalEvent });
    expect(source).toContain('method=CANCEL');
    expect(parsed.attachments.map(({ content }) => content.toString())).toEqual(Array(2).fill(EVENT.join('\r\n')));
  });
});

test('alternatives follow the text and the HTML', async () => {
  const alternatives = [{ contentType: 'text/x-web-markdown', content: '**é**' }];
  const { types, source, parsed } = await composed({ text: 'é', html: '<b>é</b>', alternatives });
  expect(types).toEqual(['multipart/alternative', 'text/plain', 'text/html', 'text/x-web-markdown']);
  expect(source).toContain('text/x-web-markdown; charset=utf-8');
  expect(parsed.attachments[0].content.toString()).toBe('**é**');
});

test.each(['high', 'low'])('priority %s replaces a header that says otherwise', async (priority) => {
  const { source, parsed } = await composed({ priority, headers: { importance: 'normal' } });
  expect(parsed.headers.get('priority')).toBe(priority);
  expect(source.toLowerCase().match(/^importance: \w+/gm)).toEqual([`importance: ${priority}`]);
});

test('sender is a header, and leaves the envelope alone', async () => {
  const { source, envelope } = await composed({ from: 'boss@example.com', sender: 'Desk <desk@example.com>' });
  expect(source).toContain('\r\nSender: Desk <desk@example.com>\r\n');
  expect(envelope.from).toBe('boss@example.com');
});

test('list makes one header a name', async () => {
  const list = {
    help: 'admin@example.com?subject=help',
    unsubscribe: [{ url: 'https://example.com/é?a=?b', comment: 'Leave (now)' }, ['mailto:leave@example.com']],
    'unsubscribe-post': 'List-Unsubscribe=One-Click',
    id: { url: 'news.example.com', comment: 'News, weekly' },
    archive: 'example.com:8080/old',
    post: 'NO',
    owner: null,
  };
  expect((await composed({ list })).source.match(/^List-.*/gm)).toEqual([
    'List-Help: <mailto:admin@example.com?subject=help>',
    'List-Unsubscribe: <https://example.com/%C3%A9?a=?b> (Leave \\(now\\)), <mailto:leave@example.com>',
    'List-Unsubscribe-Post: List-Unsubscribe=One-Click',
    'List-Id: "News, weekly" <news.example.com>',
    'List-Archive: <http://example.com:8080/old>',
    'List-Post: NO',
  ]);
});

test.each([
  ['data:image/png;base64,AP8=', 'image/png', [0, 255]],
  ['DATA:text/csv;charset=utf-8,a%2Cb%FF', 'text/csv', [97, 44, 98, 255]],
  ['data:,1,é', 'application/octet-stream', [49, 44, 0xc3, 0xa9]],
])('the file %s', async (path, contentType, bytes) => {
  const { parsed } = await composed({ attachments: [{ path }] });
  expect(parsed.attachments).toMatchObject([{ contentType, content: Buffer.from(bytes) }]);
  expect(parsed.attachments[0].filename).toMatch(/^attachment-1\.\w+$/);
});

test.each([null, ''])('%j stands for an absent field', async (blank) => {
  const blanks = (names) => Object.fromEntries(names.split(' ').map((name) => [name, blank]));
  const fields = blanks(
    'from sender cc bcc replyTo subject html headers attachments alternatives icalEvent priority list messageId inReplyTo references date raw envelope',
  );
  const plain = await composed({ ...fields, text: 'Hello' });
  expect([plain.types, plain.envelope]).toEqual([['text/plain'], { from: 'me@example.com', to: [to] }]);
  const file = { ...blanks('path encoding filename contentType cid contentDisposition'), content: 'x' };
  const rich = await composed({ to: { name: blank, address: to }, text: blank, html: 'Hello', attachments: [file] });
  expect(rich.types).toEqual(['multipart/mixed', 'text/html', 'application/octet-stream']);
  expect((await composed({ ...fields, to: blank, raw: `To: ${to}\r\n\r\nHello` })).envelope.to).toEqual([to]);
});

test.each([
  [{ attachments: [{ path: 'data:text/plain;base64,a*b' }] }, 'malformed data: URL'],
  [{ attachments: [{ path: 'data:text/plain' }] }, 'malformed data: URL'],
  [{ priority: 'urgent' }, 'priority'],
  [{ list: { 'a: b': 'x' } }, 'is not a name'],
  [{ list: { help: 'x\r\nBcc: eve@example.com' } }, 'line break'],
  [{ list: { help: `https://example.com/${'x'.repeat(1000)}` } }, 'at most 950'],
  [{ icalEvent: { content: 'x', method: 'REQUEST; a=b' } }, 'icalEvent.method'],
  [{ sender: 'a@example.com, b@example.com' }, 'exactly one address'],
])('bad input %# is refused by name', async (message, problem) => {
  const { mail } = await recordingMailbox();
  const error = await failureOf(mail.send({ to, ...message }));
  expect([error.code, error.message]).toEqual(['invalid-input', expect.stringContaining(problem)]);
});

test('comments in and after a group are no recipients', async () => {
  const raw = 'To: Club: bo@example.com; (that is all)\r\nCc: Nobody: (none (yet));\r\n\r\nHello';
  expect((await composed({ to: null, raw })).envelope.to).toEqual(['bo@example.com']);
});

test('a local part with misplaced dots is quoted', async () => {
  const { envelope, source } = await composed({ to: 'Yuki <yu..ki.@example.jp>' });
  expect(envelope.to).toEqual(['"yu..ki."@example.jp']);
  expect(source).toContain('To: Yuki <"yu..ki."@example.jp>\r\n');
});
