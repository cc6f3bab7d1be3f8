import { describe, expect, test } from 'vitest';
import { delivery } from '../mail-apis/delivery.js';
import { HELLO, labelled, MB, noise, onGraph } from '../mail-apis/fixtures.js';

const ICS = 'BEGIN:VCALENDAR\r\nMETHOD:REQUEST\r\nEND:VCALENDAR\r\n';
const INVITATION = 'text/calendar; method=REQUEST';
const large = { filename: 'a.bin', content: noise(3 * MB + 1) };
const fileLines = (file) => [
  `Content-Type: application/pdf; name=${file.filename}`,
  'Content-Transfer-Encoding: base64',
  '',
  file.content.toString('base64').replace(/.{76}/g, '$&\n'),
];
const QUOTED = [
  'Content-Type: text/plain; charset=utf-8',
  'Content-Transfer-Encoding: quoted-printable',
  '',
  'Gr=C3=BC=',
  '=C3=9Fe',
];

/** A multipart message whose lines end in LF. */
const multipart = (...parts: string[][]) =>
  Buffer.from(
    [
      'To: ada@example.com',
      'Content-Type: multipart/mixed; boundary="b+1"',
      '',
      ...parts.flatMap((part) => ['--b+1', ...part]),
      '--b+1--',
      '',
    ].join('\n'),
    'latin1',
  );

const WAYS = {
  send: ({ mail }, message) => mail.send(message),
  'a draft': async ({ mail }, message) => mail.sendDraft((await mail.createDraft(message)).id),
  async 'the outbox'({ horn }, message) {
    const job = delivery(horn.operations, message);
    await job.prepare();
    await job.run();
  },
};

async function arrived(message, way = 'send') {
  const rig = await onGraph();
  await WAYS[way](rig, message);
  expect(rig.box.mail).toHaveLength(1);
  return { ...rig.box.mail[0], box: rig.box };
}

describe.each(Object.keys(WAYS))('through %s', (way) => {
  test('a raw message with LF keeps its quoted-printable text', async () => {
    expect((await arrived({ raw: multipart(QUOTED) }, way)).text?.trim()).toBe('Grüße');
  });

  test.each([
    { kind: 'icalEvent', message: { ...HELLO, icalEvent: { method: 'REQUEST', content: ICS } } },
    { kind: 'an attachment', message: { ...HELLO, attachments: [{ contentType: INVITATION, content: ICS }] } },
  ])('an invitation in $kind arrives as one', async ({ message }) => {
    expect(String((await arrived(message, way)).raw)).toMatch(/text\/calendar;[^:]*method="?REQUEST/);
  });
});

test.each([
  { kind: 'icalEvent', message: { ...HELLO, icalEvent: { method: 'REQUEST', content: ICS }, attachments: [large] } },
  { kind: 'an attachment', message: { ...HELLO, attachments: [{ contentType: INVITATION, content: ICS }, large] } },
  { kind: 'raw', message: { raw: multipart(QUOTED, [`Content-Type: ${INVITATION}`, '', ICS], fileLines(large)) } },
])('an invitation in $kind arrives as one beside a large file', async ({ message }) => {
  const { raw, attachments = [] } = await arrived(message);
  expect(/text\/calendar;[^:]*method="?REQUEST/.test(String(raw))).toBe(true);
  expect(attachments.at(-1)?.content.equals(large.content)).toBe(true);
});

test('line ends are mended everywhere but in binary parts', async () => {
  const binary = ['Content-Type: application/octet-stream', 'Content-Transfer-Encoding: binary', '', 'a\nb\x00\r'];
  const enclosed = ['Content-Type: message/rfc822', '', 'Subject: Inner', ...QUOTED];
  const { box } = await arrived({ raw: multipart(QUOTED, binary, enclosed) });
  const [before, after] = Buffer.from(labelled(box, 'send')[0]?.body ?? '', 'base64')
    .toString('latin1')
    .split('a\nb\x00\r');
  expect(after).toMatch(/^\r\n--b\+1\r\n.*Inner.*\r\n--b\+1--\r\n$/s);
  expect(before + after).not.toMatch(/(?<!\r)\n/);
});

test('a large raw message keeps its text and a named inline text file', async () => {
  const log = ['Content-Type: text/plain', 'Content-Disposition: inline; filename=log.txt', '', 'line 1'];
  const { text, attachments = [] } = await arrived({ raw: multipart(QUOTED, log, fileLines(large)) });
  expect([text?.trim(), attachments.map(({ filename }) => filename)]).toEqual(['Grüße', ['log.txt', 'a.bin']]);
  expect(String(attachments[0]?.content).trim()).toBe('line 1');
});

describe.each([
  { size: 'small', attachments: [] },
  { size: 'large', attachments: [large] },
])('a $size message', ({ attachments }) => {
  test.each([
    [{ priority: 'high' }, /^Importance: high/im],
    [{ list: { unsubscribe: 'https://example.com/stop' } }, /^List-Unsubscribe: <https:\/\/example.com\/stop>/m],
    [{ sender: 'desk@outlook.test' }, /^Sender: desk@outlook.test/m],
    [{ alternatives: [{ contentType: 'text/x-amp-html', content: 'Amp' }] }, /^Content-Type: text\/x-amp-html/m],
  ])('keeps %j', async (field, pattern) => {
    expect(pattern.test(String((await arrived({ ...HELLO, ...field, attachments })).raw))).toBe(true);
  });
});

describe('before any request', () => {
  const withFile = (size, more = {}) => ({
    ...HELLO,
    ...more,
    attachments: [{ filename: 'a.bin', content: noise(size) }],
  });

  test.each([
    { kind: 'JSON', message: withFile(3_000_000) },
    { kind: 'MIME', message: withFile(2_200_000, { html: '<p>Hello</p>' }) },
    {
      kind: 'raw that CRLF makes too large',
      message: { raw: multipart(fileLines({ ...large, content: noise(2_205_000) })) },
    },
  ])('$kind over one request is refused for the scope, as a fault of the message', async ({ message }) => {
    const { box, horn } = await onGraph({ scopes: ['Mail.Send', 'Mail.Read'] });
    const refusal = { code: 'scope-missing', affects: 'message', details: { scopes: ['Mail.ReadWrite'] } };
    await expect(horn.operations.validate('work', 'send', message)).rejects.toMatchObject(refusal);
    expect(box.requests).toEqual([]);
  });

  test.each([
    { kind: 'text', message: { ...HELLO, text: 'a'.repeat(4 * MB) } },
    { kind: 'signed', message: { raw: String(multipart(fileLines(large))).replace('mixed', 'signed') } },
  ])('a $kind message that no scope can send is too large', async ({ message }) => {
    const { horn } = await onGraph();
    await expect(horn.operations.validate('work', 'send', message)).rejects.toMatchObject({ code: 'too-large' });
  });

  test("a message that passes goes out, though the outbox's stamp would not fit", async () => {
    const rig = await onGraph({ scopes: ['Mail.Send'] });
    const headers = Object.fromEntries([1, 2, 3, 4, 5].map((number) => [`X-${number}`, 'yes']));
    await WAYS['the outbox'](rig, withFile(2_500_000, { headers }));
    expect(rig.box.mail).toHaveLength(1);
  });
});
