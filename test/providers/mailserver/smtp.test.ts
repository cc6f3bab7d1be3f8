import { parseMail } from 'posthorn';
import { describe, expect, test, vi } from 'vitest';
import { commands, failureOf, flood, listen, note, onSandbox, open, quickRetry, scriptedSmtp } from './fixtures.js';

const STAGES = ['greeting', 'EHLO', 'AUTH', 'MAIL', 'RCPT', 'DATA', 'body', 'end'];

describe.each([
  ['one command at a time', ''],
  ['pipelining', 'PIPELINING'],
])('with %s', (_, extension) => {
  async function sendWith(stage, act, options = {}) {
    const server = await scriptedSmtp((at, socket) => (at === stage ? act(socket) : undefined), extension);
    const { mail } = await open({ smtp: server.at }, options);
    // More than the sockets' buffers hold, so that the end has not been written when the body is refused.
    const attachments = stage === 'body' ? [{ content: Buffer.alloc(24_000_000) }] : [];
    return { server, error: await failureOf(mail.send({ ...note, attachments })) };
  }

  test.each(STAGES)('a cut at the %s says whether the message may be out', async (stage) => {
    const { server, error } = await sendWith(stage, (socket) => socket.destroy());
    expect(error).toMatchObject({ code: 'network', delivery: stage === 'end' ? 'unknown' : 'not-sent' });
    await vi.waitFor(() => expect(server.sockets.size).toBe(0), 10_000);
  });

  test.each(STAGES.filter((stage) => stage !== 'body'))('a 451 to the %s is not-sent, and may pass', async (stage) => {
    const { error } = await sendWith(stage, () => '451 4.3.0 Later');
    expect(error).toMatchObject({ code: 'unavailable', status: 451, retryable: true, delivery: 'not-sent' });
  });

  test.each(['MAIL', 'RCPT', 'DATA', 'end'])('a 554 to the %s is not-sent, and is not repeated', async (stage) => {
    const { server, error } = await sendWith(stage, () => '554 5.7.1 Never', quickRetry);
    expect(error).toMatchObject({ code: 'rejected', status: 554, retryable: false, delivery: 'not-sent' });
    expect(error.message).toContain('5.7.1 Never');
    expect(server.heard.filter((line) => line.startsWith('MAIL'))).toHaveLength(1);
  });

  test.each(['421 4.4.2 Lost the server behind', 'What?'])('"%s" after the last line is unknown', async (reply) => {
    const { server, error } = await sendWith('end', () => reply, quickRetry);
    expect(error.delivery).toBe('unknown');
    expect(server.heard.filter((line) => line === '.')).toHaveLength(1);
  });

  test.each([
    ['RCPT', 'not-sent'],
    ['end', 'unknown'],
  ])('an abort at the %s is %s', async (stage, delivery) => {
    const stop = new AbortController();
    const server = await scriptedSmtp((at) => (at === stage ? (stop.abort() ?? null) : undefined), extension);
    const { mail } = await open({ smtp: server.at });
    expect(await failureOf(mail.send(note, { signal: stop.signal }))).toMatchObject({ code: 'aborted', delivery });
    await vi.waitFor(() => expect(server.sockets.size).toBe(0), 10_000);
  });
});

test.each([
  ['greeting', 'not-sent'],
  ['DATA', 'not-sent'],
  ['end', 'unknown'],
])('silence at the %s is a time-out that is %s', async (stage, delivery) => {
  const server = await scriptedSmtp((at) => (at === stage ? null : undefined));
  const { mail } = await open({ smtp: server.at }, { plugin: { timeoutMs: stage === 'end' ? 1500 : 300 } });
  expect(await failureOf(mail.send(note))).toMatchObject({ code: 'timeout', delivery });
});

test('a port where nothing listens is not-sent', async () => {
  const server = await listen(() => {});
  await server.close();
  const { mail } = await open({ smtp: server.at });
  expect(await failureOf(mail.send(note))).toMatchObject({ code: 'network', delivery: 'not-sent' });
});

test.each([
  ['one line', 'x'],
  ['continued lines', '250-more\r\n'],
  ['empty lines', '\r\n'],
])('an endless reply of %s is cut off', async (_, text) => {
  const server = await scriptedSmtp((at, socket) => (at === 'MAIL' ? flood(socket, text) : undefined));
  const { mail } = await open({ smtp: server.at });
  const { code, delivery } = await failureOf(mail.send(note));
  expect([code, delivery]).toEqual(['too-large', 'not-sent']);
  await vi.waitFor(() => expect(process.getActiveResourcesInfo()).not.toContain('Immediate'), 10_000);
});

test('what certainly did not go out is repeated, and what may have is not', async () => {
  const { box, mail } = await onSandbox(['smtp'], quickRetry);
  box.fail({ fault: 'drop', match: 'recipient' });
  box.fail({ fault: 'server-error', match: 'send' });
  await mail.send(note);
  expect(box.mail).toHaveLength(1);
  box.fail({ fault: 'accept-then-drop', match: 'send' });
  expect(await failureOf(mail.send(note))).toMatchObject({ delivery: 'unknown' });
  expect(box.mail).toHaveLength(2);
});

test.each([
  ['550 5.4.5 Daily user sending limit exceeded', 'rate-limited'],
  ['554 5.2.0 STOREDRV.Submission.Exception:SubmissionQuotaExceededException', 'rate-limited'],
  ['432 4.3.2 Concurrent connections limit exceeded', 'rate-limited'],
  ['421 4.7.0 Try again later', 'rate-limited'],
  ['421 4.4.2 Message submission rate for this client has exceeded the configured limit', 'rate-limited'],
  ['552 5.3.4 Too big', 'too-large'],
])('"%s" is %s', async (reply, code) => {
  const server = await scriptedSmtp((at) => (at === 'end' ? reply : undefined));
  const { mail } = await open({ smtp: server.at });
  expect(await failureOf(mail.send(note))).toMatchObject({ code, delivery: 'not-sent' });
});

test('a message over the size that the server announces is refused before it is sent', async () => {
  const server = await scriptedSmtp(() => undefined, 'SIZE 1000');
  const { mail } = await open({ smtp: server.at });
  const error = await failureOf(mail.send({ ...note, text: 'word '.repeat(500) }));
  expect(error).toMatchObject({ code: 'too-large', delivery: 'not-sent' });
  expect(server.heard).not.toContain('DATA');
});

test('refused recipients are reported beside those that were taken; if all are refused, it fails', async () => {
  const { box, mail } = await onSandbox(['smtp']);
  const rejected = [{ address: 'nobody@example.invalid', reason: expect.stringMatching(/^550 5\.1\.1/) }];
  expect(await mail.send({ ...note, bcc: 'nobody@example.invalid' })).toMatchObject({ accepted: [note.to], rejected });
  const error = await failureOf(mail.send({ ...note, to: 'nobody@example.invalid' }));
  expect(error).toMatchObject({ code: 'rejected', delivery: 'not-sent', details: { rejected } });
  expect(await mail.send(note)).toMatchObject({ accepted: [note.to], rejected: [] });
  expect(box.mail.map(({ recipients }) => recipients)).toEqual([[note.to], [note.to]]);
});

test('leading dots are doubled and every line ends in CRLF', async () => {
  const server = await scriptedSmtp(() => undefined);
  const { mail } = await open({ smtp: server.at });
  await mail.send({ raw: 'To: ada@example.com\n\nbefore\n.\n.dot\r.\rafter' });
  expect(server.heard.slice(server.heard.indexOf('before'))).toEqual(['before', '..', '..dot', '..', 'after', '.']);
});

test('bcc is in the envelope and in the Sent copy, but not in the message', async () => {
  const { box, mail } = await onSandbox();
  const { id } = await mail.send({ ...note, bcc: 'hidden@example.com' });
  expect(box.mail[0].recipients).toEqual([note.to, 'hidden@example.com']);
  const sent = await parseMail(box.mail[0].raw);
  expect(sent.bcc).toEqual([]);
  expect(await mail.get(id)).toMatchObject({ bcc: [{ address: 'hidden@example.com' }], messageId: sent.messageId });
});

test.each([
  ['an enclosed message', { ...note, attachments: [{ filename: 'a.eml', content: 'Subject: é\r\n\r\né' }] }, true],
  ['a raw message', { raw: 'To: ada@example.com\r\n\r\né' }, true],
  ['encoded text', { ...note, text: 'é' }, false],
])('8-bit bytes are declared where they can occur: %s', async (_, message, declared) => {
  const server = await scriptedSmtp(() => undefined, '8BITMIME');
  await (await open({ smtp: server.at })).mail.send(message);
  expect(server.heard.some((line) => line.includes('BODY=8BITMIME'))).toBe(declared);
});

test('many messages share a few connections, each arriving once', async () => {
  const { box, mail } = await onSandbox(['smtp'], { plugin: { pacing: { concurrency: 3 } } });
  const subjects = Array.from({ length: 30 }, (_, index) => `Number ${index}`);
  await Promise.all(subjects.map((subject) => mail.send({ ...note, subject })));
  expect(box.mail.map(({ subject }) => subject).sort()).toEqual(subjects.toSorted());
  expect(commands(box, 'SMTP').filter((command) => command === 'CONNECT')).toHaveLength(3);
});

test('a connection that the server closed while it was unused is replaced', async () => {
  const server = await scriptedSmtp(() => undefined);
  const { mail } = await open({ smtp: server.at }, quickRetry);
  await mail.send(note);
  for (const socket of server.sockets) socket.end('421 4.4.2 Idle for too long\r\n');
  await mail.send(note);
  expect(server.heard.filter((line) => line === '.')).toHaveLength(2);
});

test('a relay that asks for no login gets none', async () => {
  const server = await scriptedSmtp(() => undefined);
  await (await open({ smtp: server.at, password: undefined })).mail.send(note);
  expect([server.heard.at(-1), server.heard.join().includes('AUTH')]).toEqual(['.', false]);
});

test('progress is reported up to the whole size', async () => {
  const { mail } = await onSandbox(['smtp']);
  const onProgress = vi.fn();
  await mail.send({ ...note, attachments: [{ content: Buffer.alloc(300_000) }] }, { onProgress });
  const [{ bytes, total }] = onProgress.mock.lastCall ?? [];
  expect([bytes, total > 400_000]).toEqual([total, true]);
});
