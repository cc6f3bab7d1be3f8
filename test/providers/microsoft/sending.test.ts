import { describe, expect, test } from 'vitest';
import { eml, HELLO, labelled, MB, noise, OTHER_QUIRKS, onGraph } from '../mail-apis/fixtures.js';

const withFiles = (...sizes) => ({
  ...HELLO,
  attachments: sizes.map((size, index) => ({ filename: `${index}.bin`, content: noise(size) })),
});
const intact = (arrived, message) =>
  arrived.attachments.length === message.attachments.length &&
  arrived.attachments.every(({ content }, index) => content.equals(message.attachments[index].content));
const everything = (mail) => mail.list({ folder: 'all' }).toArray();

test('202 with no body is a success', async () => {
  const { box, mail } = await onGraph({ scopes: ['Mail.Send'] });
  expect(await mail.send(HELLO)).toEqual({ accepted: [HELLO.to], rejected: [] });
  expect(box.requests).toMatchObject([{ url: '/v1.0/me/sendMail', status: 202 }]);
});

test('nearly 3 MB of files go in one request, with only the scope for sending', async () => {
  const { box, mail } = await onGraph({ scopes: ['Mail.Send'], quirks: OTHER_QUIRKS });
  const message = withFiles(2_950_000);
  await mail.send(message);
  expect([box.requests.length, intact(box.mail[0], message)]).toEqual([1, true]);
});

test('a sender that Graph would ignore in MIME is set on a draft', async () => {
  const { box, mail } = await onGraph({ scopes: ['Mail.Send.Shared', 'Mail.ReadWrite'] });
  await mail.send({ ...HELLO, html: '<p>Hello</p>', from: box.microsoft.sharedAddress });
  expect(box.mail).toMatchObject([{ from: box.microsoft.sharedAddress }]);
  const refusal = { code: 'forbidden', delivery: 'not-sent', details: { reason: 'ErrorSendAsDenied' } };
  await expect(mail.send({ ...HELLO, html: '<p>Hello</p>', from: 'boss@outlook.test' })).rejects.toMatchObject(refusal);
  expect(await mail.drafts().toArray()).toEqual([]);
});

test.each([
  { reading: 'millions of bytes', microsoft: OTHER_QUIRKS.microsoft },
  { reading: 'mebibytes', microsoft: { sessionMinimumBytes: 3 * MB } },
])('files on each side of 3 MB arrive whole where Graph counts in $reading', async ({ microsoft }) => {
  const { box, mail } = await onGraph({ quirks: { microsoft } });
  const message = withFiles(10, 2_989_999, 2_995_000, 3_100_000, 4 * MB);
  const progress: number[] = [];
  const { id } = await mail.send(message, { onProgress: ({ bytes, total }) => progress.push(bytes / total) });
  expect([intact(box.mail[0], message), progress.at(-1)]).toEqual([true, 1]);
  expect(await mail.list({ folder: 'sent' }).toArray()).toMatchObject([{ id }]);
  expect(labelled(box, 'chunk').filter(({ headers }) => headers.authorization)).toEqual([]);
});

describe.each([{}, OTHER_QUIRKS])('past the limit of one request', (quirks) => {
  test.each([
    { fault: 'error', match: 'upload' },
    { fault: 'error', match: 'attach' },
    { fault: 'server-error', match: 'chunk', times: 4 },
    { fault: 'error', match: 'chunk', skip: 1 },
    { fault: 'daily-cap', match: 'send' },
  ] as const)('no draft is left after $fault on $match', async (fault) => {
    const { box, mail } = await onGraph({ quirks });
    box.fail(fault);
    await expect(mail.send(withFiles(10, 4 * MB))).rejects.toMatchObject({ delivery: 'not-sent' });
    expect([await everything(mail), box.mail]).toEqual([[], []]);
  });

  test('no draft is left when the reply that names it is lost', async () => {
    const { box, mail } = await onGraph({ quirks });
    const other = await mail.createDraft(HELLO);
    box.fail({ fault: 'accept-then-drop', match: 'draft' });
    await expect(mail.send(withFiles(4 * MB))).rejects.toMatchObject({ delivery: 'not-sent' });
    expect(await everything(mail)).toMatchObject([other]);
  });
});

test('no draft is left after an abort', async () => {
  const { mail } = await onGraph();
  const stop = new AbortController();
  const sending = mail.send(withFiles(4 * MB), { signal: stop.signal, onProgress: () => stop.abort() });
  await expect(sending).rejects.toMatchObject({ code: 'aborted', delivery: 'not-sent' });
  expect(await everything(mail)).toEqual([]);
});

test.each([0, 1])('an upload goes on when the reply to chunk %i is lost', async (skip) => {
  const { box, mail } = await onGraph();
  const message = withFiles(4 * MB);
  box.fail({ fault: 'accept-then-drop', match: 'chunk', skip });
  await mail.send(message);
  expect(box.mail.map((arrived) => intact(arrived, message))).toEqual([true]);
});

test('a large raw message keeps its headers, text and files', async () => {
  const { box, mail } = await onGraph();
  const file = noise(3 * MB + 1);
  const parts = [
    '--b',
    '',
    'Text',
    '--b',
    'Content-Disposition: attachment; filename=a.bin',
    'Content-Type: image/png',
  ];
  const body = [...parts, 'Content-Transfer-Encoding: base64', '', file.toString('base64'), '--b--'].join('\r\n');
  const raw = (type) =>
    eml('Raw', ['X-Kept: yes', `Content-Type: ${type}; boundary=b`], body).replace(/^From.*\r\n/, '');
  await mail.send({ raw: raw('multipart/mixed') });
  expect(box.mail).toMatchObject([
    { subject: 'Raw', text: expect.stringMatching(/^Text/), headers: { 'x-kept': 'yes' } },
  ]);
  expect(intact(box.mail[0], { attachments: [{ content: file }] })).toBe(true);
  await expect(mail.send({ raw: raw('multipart/signed') })).rejects.toMatchObject({ code: 'too-large' });
});

test('a large raw message that is nothing but a file arrives with that one file', async () => {
  const { box, mail } = await onGraph();
  const content = noise(3 * MB + 1);
  const headers = [
    'Content-Type: application/pdf',
    'Content-Disposition: attachment; filename=scan.pdf',
    'Content-Transfer-Encoding: base64',
    'Content-Language: de',
  ];
  await mail.send({ raw: eml('Scan', headers, content.toString('base64')).replace(/^From.*\r\n/, '') });
  expect(box.mail[0]?.attachments.map(({ filename, content }) => [filename, content.length])).toEqual([
    ['scan.pdf', content.length],
  ]);
  expect(Buffer.from(labelled(box, 'draft')[0]?.body.toString() ?? '', 'base64').toString()).toContain(
    'Content-Language: de',
  );
});

test('over 150 MB, or 3 MB of text, is refused before any request', async () => {
  const { box, mail } = await onGraph();
  const [refusal, content] = [{ code: 'too-large', delivery: 'not-sent' }, Buffer.alloc(MB)];
  const attachments = Array.from({ length: 151 }, () => ({ content }));
  await expect(mail.send({ ...HELLO, attachments })).rejects.toMatchObject(refusal);
  await expect(mail.send({ ...HELLO, text: 'a'.repeat(4 * MB) })).rejects.toMatchObject(refusal);
  expect(box.requests).toEqual([]);
});

test('requests go four at a time, so Graph throttles none', async () => {
  const { box, mail } = await onGraph();
  box.fail({ fault: 'delay', delayMs: 50, times: 12 });
  await Promise.all(Array.from({ length: 12 }, () => mail.send(HELLO)));
  expect(box.requests.map(({ status }) => status)).toEqual(Array(12).fill(202));
});

test('with pacing off, a fifth request goes out at once', async () => {
  const { box, mail } = await onGraph({ pacing: false });
  box.fail({ fault: 'hang', times: 4 });
  const lists = Array.from({ length: 5 }, () => mail.list().page());
  void Promise.allSettled(lists);
  await expect.poll(() => box.requests[4]?.status, { timeout: 30_000 }).toBe(429);
});

test('an upload session that has ended fails the send, and leaves no draft', async () => {
  const { box, mail } = await onGraph();
  const sending = mail.send(withFiles(4 * MB), { onProgress: () => box.microsoft.expireUploads() });
  await expect(sending).rejects.toMatchObject({ status: 404, delivery: 'not-sent' });
  expect([await everything(mail), box.mail]).toEqual([[], []]);
});

test("a message over the tenant's own limit is too large, and leaves no draft", async () => {
  const { mail } = await onGraph({ quirks: { microsoft: { messageLimitBytes: 3 * MB } } });
  await expect(mail.send(withFiles(4 * MB))).rejects.toMatchObject({ code: 'too-large', delivery: 'not-sent' });
  expect(await everything(mail)).toEqual([]);
});
