import { parseMail } from 'posthorn';
import { MWBuffer } from 'posthorn/broker';
import { describe, expect, test } from 'vitest';
import { exposed } from './exposed.js';
import { clientOf, greeted, wire } from './fixtures.js';

test('a message has a record for each recipient, and its attachments as blobs', async () => {
  const { byHand, secret, seen } = await exposed();
  const pdf = Buffer.from(Array.from({ length: 256 }, (_, byte) => byte));
  const { status, records } = await byHand(
    'courier.send',
    [secret, 'work'],
    ['to', 'ada@example.com'],
    ['to', 'name', 'Weiß, Lena', 'address', 'lena@example.com'],
    ['bcc', 'archive@example.com'],
    ['subject', 'Café'],
    ['html', Buffer.from('<p>Née</p>')],
    ['headers.X-Invoice', 7],
    ['attachments', 'filename', 'a.pdf', 'content', pdf],
    ['attachments', 'filename', 'b.txt', 'content', 'text'],
  );
  const accepted = ['ada', 'lena', 'archive'].map((name) => ['accepted[]', `${name}@example.com`]);
  expect([status, records]).toEqual([200, [['id', 'm1'], ...accepted, ['rejected']]]);
  expect(await parseMail(Buffer.from(seen.mail[0]?.raw ?? ''))).toMatchObject({
    subject: 'Café',
    html: expect.stringContaining('<p>Née</p>'),
    to: [{ address: 'ada@example.com' }, { name: 'Weiß, Lena' }],
    headers: expect.arrayContaining([{ name: 'x-invoice', value: '7' }]),
    attachments: [{ filename: 'a.pdf', content: pdf }, { filename: 'b.txt' }],
  });
});

test('MAIL.SEND takes an account of any mail provider, and a whole message as a blob', async () => {
  const { byHand, secret, seen } = await exposed();
  const raw = Buffer.from('To: ada@example.com\r\nSubject: Raw\r\n\r\nHi\r\n');
  expect((await byHand('MAIL.SEND', [secret, 'home'], ['raw', raw])).status).toBe(200);
  expect(seen.mail).toMatchObject([{ account: 'home', to: ['ada@example.com'] }]);
  for (const code of ['MAIL.SEND', 'COURIER.SEND']) {
    expect((await byHand(code, [secret, 'store'], ['raw', raw])).named.delivery).toBe('not-sent');
  }
});

test('a session id ahead of the key is ignored', async () => {
  const { secret, port } = await exposed();
  const request = new MWBuffer();
  request.sessionId = 'session-1';
  request.writeRecord([secret, 'store']);
  expect((await clientOf({ port: port() }).send('SHOP.ORDER', request)).status).toBe(200);
});

test('fields take the types that the operation asks for', async () => {
  const { byHand, secret } = await exposed();
  const order = async (...records) => (await byHand('SHOP.ORDER', [secret, 'store'], ...records)).records;
  expect(await order(['count', ' 3'], ['price', '1,50'], ['urgent', true], ['note', '007'], ['tags', 'one'])).toEqual([
    ['count', '3'],
    ['price', '1.5'],
    ['urgent', '1'],
    ['note', '007'],
    ['tags[]', 'one'],
  ]);
  for (const due of [new Date(1000), '1970-01-01T01:00:01+01:00']) {
    expect(await order(['due', due])).toEqual([['due', '1000;719163']]);
  }
  const empty = ['count', 'price', 'due', 'note', 'size', 'tags'].map((name) => [name, null]);
  expect(await order(...empty)).toEqual([
    ['price', ''],
    ['note', ''],
  ]);
});

test('a path through a list means its last item', async () => {
  const { byHand, secret } = await exposed();
  const lines = [
    ['lines', 'sku', 'a'],
    ['lines.amounts', 1],
    ['lines', 'sku', 'b', 'amounts', 2],
    ['lines.amounts', 3],
  ];
  const { records } = await byHand('SHOP.ORDER', [secret, 'store'], ['prices.a%2Eb', 2], ...lines);
  expect(records.map(String)).toEqual([
    'prices,a.b,2',
    'lines[],sku,a',
    'lines[].amounts[],1',
    'lines[],sku,b',
    'lines[].amounts[],2',
    'lines[].amounts[],3',
  ]);
});

test('a list comes a page at a time, a stream as datagrams, and the operations can be listed', async () => {
  const { byHand, secret, port } = await exposed();
  const { records } = await byHand('COURIER.NUMBERS', [secret, 'work'], ['cursor', 2]);
  expect(records.map(String)).toEqual(['items[],3', 'items[],4', 'cursor,4']);
  const { ask, line } = await greeted(port());
  expect(await ask(`COURIER.TICKS ${wire([secret, 'work'], ['count', 1])}`)).toMatch(/^\^EVENT .*tick/);
  expect(await line()).toBe(`200 ${wire()}`);
  const listed = (await byHand('OPERATIONS.LIST', [secret])).records.map((record) => record[2]);
  expect(listed).toEqual(expect.arrayContaining(['COURIER.SEND', 'SHOP.ORDER']));
});

describe('a request that cannot be read', () => {
  test.each([
    [[['count', 'many']], /count: .*expected number/],
    [
      [
        ['note', 'a'],
        ['note', 'b'],
      ],
      /note: .*expected string/,
    ],
    [[['colour', 'red']], /colour/],
    [[['tags', 'a', 'b', 'c']], /"tags" has 4 fields/],
    [[['lines..sku', 'a']], /not a path/],
    [
      [
        ['note', 'a'],
        ['note.x', 'b'],
      ],
      /does not fit/,
    ],
    [[['a.'.repeat(70).concat('a'), 'b']], /levels deep/],
    [[['note', Buffer.of(0xe9)]], /"note" is not UTF-8/],
    [[['__proto__.count', '1']], /__proto__/],
    [[['note', 'a'], [], ['count', 1]], /empty record/],
  ])('%j is refused with its cause', async (records, message) => {
    const { byHand, secret } = await exposed();
    const { status, named } = await byHand('SHOP.ORDER', [secret, 'store'], ...records);
    expect([status, named]).toMatchObject([400, { code: 'invalid-input', message: expect.stringMatching(message) }]);
    expect({}).not.toHaveProperty('count');
  });

  test('is not sent in part: not with ANSI text, nor with its input in the first record', async () => {
    const { secret, port, seen } = await exposed();
    const { ask } = await greeted(port());
    const refusal = async (...records) => {
      const reply = await ask(`COURIER.SEND ${wire(...records)}`);
      return Object.fromEntries(MWBuffer.from(Buffer.from(reply.slice(4), 'latin1')));
    };
    expect(await refusal([secret, 'work'], ['to', 'ada@example.com'], ['subject', 'Caf\xe9'])).toMatchObject({
      message: 'The value of "subject" is not UTF-8',
      hint: expect.stringContaining('UTF8Encode'),
      delivery: 'not-sent',
    });
    expect((await refusal([secret, 'work', 'to', 'ada@example.com'])).message).toBe('The first record holds "to"');
    expect(seen.mail).toEqual([]);
  });

  test('has a limit to its fields', async () => {
    const { secret, port } = await exposed();
    const { ask } = await greeted(port());
    expect(await ask(`SHOP.ORDER ${wire([secret, 'store'], ['\x12'.repeat(500_000)])}`)).toMatch(/^400 .*too-large/);
  });
});

test('the status is 500 only when a delivery may have happened', async () => {
  const { byHand, secret } = await exposed();
  const fail = (delivery) => byHand('COURIER.FAIL', [secret, 'work'], ['code', 'network'], ['delivery', delivery]);
  expect(await fail('not-sent')).toMatchObject({ status: 400, named: { code: 'network', message: 'It failed' } });
  expect(await fail('unknown')).toMatchObject({ status: 500, named: { delivery: 'unknown' } });
});
