import { providerSuite } from 'posthorn/testing';
import { describe, expect, onTestFinished, test } from 'vitest';
import { jmap } from '../../docs/examples/jmap/src/index.js';
import { instance } from './fixtures.js';
import { jmapServer } from './jmap-server.js';

const SUBMITTING = /EmailSubmission\/set/;
const note = { to: 'bob@example.com', subject: 'Hello', text: 'A note' };
const raw = (subject) => `From: bob@example.com\r\nTo: ada@jmap.test\r\nSubject: ${subject}\r\n\r\nText\r\n`;
const methodError = (type) => Response.json({ methodResponses: [['error', { type }, 'only']] });

async function start() {
  const server = await jmapServer();
  onTestFinished(server.close);
  const horn = instance(jmap(), undefined, { confirmMs: 0 });
  await horn.accounts.add('me', { provider: 'jmap', ...server.account, tokens: { accessToken: server.accessToken } });
  return { server, horn, mail: horn.mail('me') };
}

describe('conformance, with a password', () => {
  const suite = providerSuite(async () => {
    const server = await jmapServer();
    const id = server.receive(raw('Seed'));
    return {
      provider: jmap(),
      account: { ...server.account, password: server.password },
      calls: { send: (subject) => ({ ...note, subject }), list: () => ({ folder: 'sent' }), get: () => ({ id }) },
      delivered: server.delivered,
      close: server.close,
    };
  });
  for (const { name, run } of suite) test(name, run);
});

test('a message is sent, filed in Sent, and read back unchanged', async () => {
  const { mail, server } = await start();
  const attachments = [{ filename: '年度.pdf', content: Buffer.from([0, 255, 13]) }];
  const receipt = await mail.send({ ...note, subject: 'Grüße', bcc: 'ada@jmap.test', attachments });
  expect(server.sent).toMatchObject([{ from: 'ada@jmap.test', to: ['bob@example.com', 'ada@jmap.test'] }]);
  expect(await mail.list({ folder: 'sent' }).toArray()).toMatchObject([
    { id: receipt.id, messageId: receipt.messageId, subject: 'Grüße' },
  ]);
  const [arrived] = await mail.list().toArray();
  expect(await mail.get(arrived?.id ?? '')).toMatchObject({ subject: 'Grüße', unread: true, bcc: [], attachments });
});

test('replies come of send and get, and what is missing is refused by name', async () => {
  const { mail, server } = await start();
  await mail.reply(server.receive(raw('Question')), { text: 'Answer' });
  expect(server.sent).toMatchObject([{ to: ['bob@example.com'], raw: expect.stringContaining('Re: Question') }]);
  await expect(mail.trash('M1')).rejects.toMatchObject({
    code: 'unsupported',
    message: expect.stringContaining('trash'),
  });
  await expect(mail.list({ native: 'x' }).page()).rejects.toMatchObject({ code: 'unsupported' });
  await expect(mail.list({ folder: 'Nowhere' }).page()).rejects.toMatchObject({ code: 'not-found' });
  await expect(mail.list({ cursor: 'gone' }).page()).rejects.toMatchObject({ code: 'cursor-expired' });
  await expect(mail.get('gone')).rejects.toMatchObject({ code: 'not-found' });
});

test("lists newest first past the server's cap on a page, and searches", async () => {
  const { mail, server } = await start();
  for (const word of 'abcdefg')
    server.receive(raw(`Word ${word}`), word === 'b' ? { $seen: true, $flagged: true } : {});
  const found = async (query) => (await mail.list(query).toArray()).map(({ subject }) => subject.at(-1)).join('');
  expect(await found({})).toBe('gfedcba');
  expect(await found({ unread: false, flagged: true, from: 'bob' })).toBe('b');
  expect(await found({ subject: 'Word c', folder: 'all' })).toBe('c');
  expect(await found({ after: '2026-01-02T00:00:00.500Z', before: '2026-01-05T00:00:00Z' })).toBe('dc');
});

test('a raw message with bare line feeds is sent, and can be sent again', async () => {
  const { mail, server } = await start();
  for (const _ of [1, 2]) await mail.send({ raw: 'To: bob@example.com\nSubject: Raw\n\nText\n' });
  expect(server.sent).toHaveLength(2);
});

test('a refusal inside a 200 is not-sent and leaves no draft, called or queued', async () => {
  const { horn, mail, server } = await start();
  const forged = { ...note, from: 'eve@example.com' };
  const error = { code: 'forbidden', delivery: 'not-sent', message: expect.stringContaining('forbiddenFrom') };
  await expect(mail.send(forged)).rejects.toMatchObject(error);
  const { id } = await horn.outbox.add('me', 'send', forged);
  await horn.outbox.drain();
  expect(await horn.outbox.get(id)).toMatchObject({ state: 'failed', error });
  expect(server.emails).toEqual([]);
});

test('a passing refusal is repeated, and a partial failure is not', async () => {
  const { mail, server } = await start();
  server.faults.push({ match: SUBMITTING, instead: methodError('serverUnavailable') });
  await mail.send(note);
  server.faults.push({ match: SUBMITTING, instead: methodError('serverPartialFail') });
  await expect(mail.send(note)).rejects.toMatchObject({ delivery: 'unknown' });
  expect(server.sent).toHaveLength(1);
});

test.each([
  ['reply', undefined, 'sent', 1],
  ['request', 'drop' as const, 'unknown', 0],
])('the outbox looks for a message whose %s was lost', async (_, instead, state, count) => {
  const { horn, server } = await start();
  server.faults.push({ match: SUBMITTING, instead });
  const { id } = await horn.outbox.add('me', 'send', note);
  await horn.outbox.drain();
  expect([(await horn.outbox.get(id)).state, server.sent.length]).toEqual([state, count]);
});

test('credentials follow a redirect only to an origin that the account names', async () => {
  const { horn, server } = await start();
  const front = await jmapServer();
  onTestFinished(front.close);
  const redirect = () => ({ match: /well-known/, instead: Response.redirect(`${server.url}/session`, 307) });
  front.faults.push(redirect(), redirect());
  const account = { ...front.account, tokens: { accessToken: server.accessToken } };
  await horn.accounts.add('closed', { provider: 'jmap', ...account });
  await horn.accounts.add('open', { provider: 'jmap', ...account, origins: [server.url] });
  await expect(horn.mail('closed').list().page()).rejects.toMatchObject({ code: 'forbidden' });
  expect(await horn.mail('open').list().toArray()).toEqual([]);
});
