import { PosthornError, parseMail } from 'posthorn';
import { describe, expect, test, vi } from 'vitest';
import { failureOf } from '../mock-service.js';
import { recordingMailbox } from './mock-provider.js';

const eml = (headers, body = 'Hello') =>
  `${Object.entries({ From: 'ada@example.com', To: 'me@example.com', Subject: 'Tea', ...headers })
    .map(([name, value]) => `${name}: ${value}\r\n`)
    .join('')}\r\n${body}`;

async function answer(kind, original, { fields = {}, ...options } = {}) {
  const { mail, sent } = await recordingMailbox({ original, ...options });
  const receipt = await mail[kind]('1', { text: 'Yes', ...fields });
  const [{ raw, envelope }] = sent;
  return { ...(await parseMail(raw)), source: raw.toString().replace(/\r\n /g, ' '), recipients: envelope.to, receipt };
}

const ME = 'me@example.com';
const people = (names) => names.split(' ').map((name) => `${name}@example.com`);

describe('recipients', () => {
  test.each([
    ["a contact form's mail", { From: ME, 'Reply-To': 'guest@example.com' }, 'guest', 'guest'],
    [
      'the same, to two',
      { From: ME, To: `${ME}, bo@example.com`, 'Reply-To': 'guest@example.com' },
      'guest',
      'guest bo',
    ],
    [
      "one's own mail",
      { From: ME, To: 'bo@example.com', Cc: 'cy@example.com', 'Reply-To': 'desk@example.com' },
      'bo',
      'bo cy',
    ],
    ['the same, with a copy to oneself', { From: ME, To: `${ME}, bo@example.com` }, 'bo', 'bo'],
    ['a note to oneself', { From: ME }, 'me', 'me'],
    ['undisclosed recipients', { To: 'undisclosed-recipients:;', Cc: '<Undisclosed Recipients>' }, 'ada', 'ada'],
    ['an unquoted comma in the sender', { From: 'Byron, Ada <ada@example.com>', 'Reply-To': '<>' }, 'ada', 'ada'],
  ])('%s', async (_, headers, ofReply, ofAll) => {
    const [reply, all] = [await answer('reply', eml(headers)), await answer('replyAll', eml(headers))];
    expect([reply.recipients, all.recipients]).toEqual([people(ofReply), people(ofAll)]);
    expect(all.receipt.rejected).toEqual([]);
  });

  test('misplaced dots are quoted, and an address past mending is named', async () => {
    const { recipients, receipt } = await answer('replyAll', eml({ Cc: 'yu..ki.@example.jp, bo@example..com' }));
    expect(recipients).toEqual(['ada@example.com', '"yu..ki."@example.jp']);
    expect(receipt.rejected).toEqual([{ address: 'bo@example..com', reason: expect.stringContaining('no valid') }]);
  });

  test('a sender who cannot be answered is named', async () => {
    const error = await failureOf(answer('reply', eml({ From: 'ada@example..com' })));
    expect(error).toMatchObject({
      code: 'invalid-input',
      delivery: 'not-sent',
      message: expect.stringContaining('ada@example..com'),
    });
  });

  test.each([null, ''])("a form's %j fields change nothing", async (blank) => {
    const fields = { to: blank, cc: blank, subject: blank };
    const reply = await answer('replyAll', eml({ Cc: 'bo@example.com' }), { fields });
    expect([reply.recipients, reply.subject]).toEqual([people('ada bo'), 'Re: Tea']);
  });
});

describe('aliases', () => {
  const known = [
    { address: ME, name: 'Me' },
    { address: 'shop@example.com', name: 'The Shöp' },
  ];
  const backend = { senders: async () => known };
  const failing = (options) => ({
    senders: (context) =>
      context.attempt(() => Promise.reject(new PosthornError('rejected', 'No', { ...options, retryAfterMs: 1 })), {
        effect: 'read',
      }),
  });

  test.each([
    { To: 'SHOP@example.com' },
    { To: 'ada@example.com', Cc: 'shop@example.com' },
    { To: 'ada@example.com', 'Delivered-To': 'shop@example.com' },
    { From: 'shop@example.com', To: 'ada@example.com' },
  ])('a reply to %j comes from the alias and leaves it out', async (headers) => {
    expect(await answer('replyAll', eml(headers), { backend })).toMatchObject({
      from: known[1],
      recipients: people('ada'),
    });
  });

  test("the caller's own sender stands", async () => {
    const { from } = await answer('reply', eml({ To: 'shop@example.com' }), { backend, fields: { from: ME } });
    expect(from).toEqual({ name: '', address: ME });
  });

  test('a refusal to list them does not stop the reply, but a passing fault does', async () => {
    expect((await answer('reply', eml({}), { backend: failing({}) })).from.address).toBe(ME);
    const error = await failureOf(answer('reply', eml({}), { backend: failing({ retryable: true }) }));
    expect(error).toMatchObject({ retryable: true, delivery: 'not-sent' });
  });

  test("senders() lists them, and always the account's own address", async () => {
    expect(await (await recordingMailbox({ backend })).mail.senders()).toEqual(known);
    expect(await (await recordingMailbox()).mail.senders()).toEqual([{ address: ME }]);
  });
});

describe('the answered mark', () => {
  test.each([
    ['reply', 1],
    ['replyAll', 1],
    ['forward', 0],
  ])('%s sets it %i times, and its failure is not the delivery’s', async (kind, times) => {
    const markAnswered = vi.fn(() => Promise.reject(new PosthornError('network', 'Cut')));
    const { receipt } = await answer(kind, eml({}), { backend: { markAnswered }, fields: { to: 'bo@example.com' } });
    expect([receipt.accepted, markAnswered.mock.calls.map(([id]) => id)]).toEqual([
      people('bo'),
      Array(times).fill('1'),
    ]);
  });

  test('is left alone without the scope', async () => {
    const backend = { markAnswered: vi.fn(), scopes: (operation) => [operation === 'mark' ? 'write' : 'read'] };
    await answer('reply', eml({}), { backend, scopes: ['read'] });
    expect(backend.markAnswered).not.toHaveBeenCalled();
  });
});

test.each([
  ['reply', 'RE: Tea', 'RE: Tea'],
  ['reply', 'SV: Re: AW: Tea', 'SV: Tea'],
  ['reply', 'Re[2]: Tea', 'Re[2]: Tea'],
  ['reply', 'RE : Thé', 'RE : Thé'],
  ['reply', '回复：茶', '回复：茶'],
  ['reply', 'ОТВ: Чай', 'ОТВ: Чай'],
  ['reply', 'Re: [club] Odp: Tea', 'Re: [club] Tea'],
  ['reply', 'Fwd: Tea', 'Re: Fwd: Tea'],
  ['reply', 'Recipe: Tea', 'Re: Recipe: Tea'],
  ['forward', 'WG: FW: Tea', 'WG: Tea'],
  ['forward', 'AW: Tea', 'Fwd: AW: Tea'],
])('a %s to "%s" is "%s"', async (kind, Subject, expected) => {
  expect((await answer(kind, eml({ Subject }), { fields: { to: ME } })).subject).toBe(expected);
});

test('a long thread keeps its first id and its last ones, in headers that relays take', async () => {
  const ids = Array.from({ length: 80 }, (_, index) => `<${index}.${'x'.repeat(90)}@example.com>`);
  const reply = await answer('reply', eml({ References: ids.join('\r\n '), 'Message-ID': 'last@example.com' }));
  expect(reply.source.indexOf('\r\n\r\n')).toBeLessThan(3000);
  expect([reply.references[0], ...reply.references.slice(-2)]).toEqual([ids[0], ids[79], '<last@example.com>']);
  expect(reply.inReplyTo).toBe('<last@example.com>');
});

describe('a forward', () => {
  const forward = (type, parts) =>
    answer(
      'forward',
      eml(
        { 'Content-Type': `multipart/${type}; boundary=b` },
        `${parts.map((part) => `--b\r\n${part}\r\n`).join('')}--b--`,
      ),
      { fields: { to: 'bo@example.com' } },
    );
  const typesIn = (source) => [...source.matchAll(/^Content-Type: ([\w/-]+)/gm)].map(([, type]) => type).join(' ');

  test('keeps Content-IDs, and relates to the HTML only what it shows', async () => {
    const { attachments, source, text } = await forward('related', [
      'Content-Type: text/html\r\n\r\n<p>Look</p><img src="cid:pic">',
      'Content-Type: application/pdf\r\nContent-ID: <doc>\r\nContent-Disposition: attachment; filename=a.pdf\r\n\r\nx',
      'Content-Type: image/png\r\nContent-ID: <pic>\r\nContent-Disposition: attachment; filename=a.png\r\n\r\nx',
    ]);
    expect(attachments.map(({ cid }) => cid)).toEqual(['pic', 'doc']);
    expect(typesIn(source)).toMatch(/multipart\/related text\/html image\/png application\/pdf$/);
    expect(text).toMatch(/^Yes\n.*\nLook$/s);
  });

  test("keeps a file's bytes and parameters", async () => {
    const { attachments, source } = await forward('mixed', [
      '\r\nHello',
      'Content-Type: text/plain; charset="koi8-r"; x-note="a; b"; name=log.txt\r\nContent-Transfer-Encoding: base64\r\n\r\n5MEK',
    ]);
    expect(attachments).toMatchObject([{ filename: 'log.txt', content: Buffer.from([0xe4, 0xc1, 10]) }]);
    expect(source).toContain('Content-Type: text/plain; charset=koi8-r; x-note="a; b"; name="log.txt"\r\n');
  });

  test('keeps an invitation as a version of the body', async () => {
    const { source } = await forward('alternative', [
      '\r\nTea?',
      'Content-Type: text/calendar; method=REQUEST\r\n\r\nX',
    ]);
    expect(typesIn(source)).toBe('multipart/alternative text/plain text/calendar');
    expect(source).toContain('text/calendar; method=REQUEST');
  });

  test("keeps a bounce's report in 7bit", async () => {
    const { source } = await forward('report', [
      '\r\nFailed',
      'Content-Type: message/delivery-status\r\n\r\nStatus: 5.1.1',
    ]);
    expect(source).toMatch(/message\/delivery-status.*Content-Transfer-Encoding: 7bit\r\n\r\nStatus: 5\.1\.1/s);
  });
});
