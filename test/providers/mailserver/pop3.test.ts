import { expect, test, vi } from 'vitest';
import {
  commands,
  failureOf,
  flood,
  message,
  onSandbox,
  open,
  quickRetry,
  scripted,
  scriptedPop3,
} from './fixtures.js';

async function answering(special, options = {}) {
  const server = await scriptedPop3(special);
  return { server, ...(await open({ pop3: server.at }, options)) };
}

test('one leading dot is taken off, and a line that only starts with one is not the end', async () => {
  const { mail } = await answering((line) =>
    line === 'RETR 1' ? '+OK\r\nSubject: Dots\r\n\r\n..header {}\r\n..\r\n...\r\nlast.\r\n.' : undefined,
  );
  expect((await mail.get('a')).text).toBe('.header {}\n.\n..\nlast.\n');
});

test('AUTH waits for the server before it gives the token', async () => {
  const server = await scriptedPop3((line, socket) => {
    if (line.startsWith('AUTH')) return line === 'AUTH XOAUTH2' ? '+ ' : socket.destroy();
  });
  await (await open({ pop3: server.at, tokens: { accessToken: 'the-token' } })).mail.profile();
  expect(server.heard.slice(1, 3)).toEqual([
    'AUTH XOAUTH2',
    btoa('user=user@mail.test\x01auth=Bearer the-token\x01\x01'),
  ]);
});

test.each([
  ['a status line', 'RETR 1', '+OK ', 'x', '16384'],
  ['a list of capabilities', 'CAPA', '+OK\r\n', 'TOP\r\n', '65536'],
  ['a list of ids', 'UIDL', '+OK\r\n', '1 a\r\n', '33554432'],
  ['a message', 'RETR 1', '+OK\r\n', 'x', '268435456'],
])('%s without end is cut off at its limit', async (_, command, start, text, limit) => {
  const { mail } = await answering((line, socket) => {
    if (line !== command) return undefined;
    socket.write(start);
    return flood(socket, text);
  });
  expect(await failureOf(mail.get('a'))).toMatchObject({ code: 'too-large', message: expect.stringContaining(limit) });
});

test("a message's line may be far longer than RFC 5322 allows", async () => {
  const raw = message('Long', 'x'.repeat(300_000));
  const { mail } = await answering((line) => (line === 'RETR 1' ? `+OK\r\n${raw}.` : undefined));
  expect((await mail.get('a', { format: 'raw' })).toString()).toBe(raw);
});

test('a message that is cut short is an error, and never half a message', async () => {
  const { mail } = await answering((line, socket) =>
    line === 'RETR 1' ? socket.end(`+OK\r\n${message('Half')}`) : undefined,
  );
  expect(await failureOf(mail.get('a'))).toMatchObject({ code: 'network', retryable: true });
});

test.each([
  ['UIDL', '-ERR unknown', 'unsupported'],
  ['UIDL', '+OK\r\nnot a listing\r\n.', 'bad-response'],
  ['PASS correct horse', '-ERR [IN-USE] Locked', 'unavailable'],
  ['PASS correct horse', '-ERR No', 'auth-failed'],
  ['RETR 1', '-ERR No such message', 'not-found'],
  ['RETR 1', '-ERR [SYS/TEMP] Disk trouble', 'unavailable'],
  ['RETR 1', null, 'timeout'],
])('%s answered with %j is %s', async (command, reply, code) => {
  const plugin = reply === null ? { timeoutMs: 300 } : {};
  const { mail } = await answering((line) => (line === command ? reply : undefined), { plugin });
  expect(await failureOf(mail.get('a'))).toMatchObject({ code });
});

test('a server without TOP is listed, and messages that share an id are told apart', async () => {
  const replies = { UIDL: '+OK\r\n1 a\r\n2 a\r\n.', 'TOP 2 0': '-ERR unknown' };
  const { mail, server } = await answering((line) => replies[line]);
  const listed = await mail.list().toArray();
  expect(listed.map(({ subject }) => subject)).toEqual(['Hello', 'Hello']);
  await mail.delete(listed[0].id);
  expect(server.heard.filter((line) => /^(TOP|DELE)/.test(line))).toEqual(['TOP 2 0', 'DELE 2']);
});

test('a deletion that QUIT does not confirm fails', async () => {
  const { mail } = await answering((line) => (line === 'QUIT' ? '-ERR Not removed' : undefined));
  expect(await failureOf(mail.delete('a'))).toMatchObject({ code: 'rejected' });
});

test('a deletion whose reply was lost removes that message alone', async () => {
  const { box, mail } = await onSandbox(['pop3'], quickRetry);
  for (const subject of ['one', 'two']) await box.mailserver.receive(message(subject));
  const [, oldest] = await mail.list().toArray();
  box.fail({ fault: 'accept-then-drop', match: /QUIT/, skip: 1 });
  await mail.delete(oldest.id);
  expect(await mail.list().toArray()).toMatchObject([{ subject: 'two' }]);
  expect(commands(box, 'POP3').filter((command) => command.startsWith('DELE'))).toEqual(['DELE 1']);
});

test('a deletion whose reply was lost spares a message that shared its id', async () => {
  const ids = ['1 a', '2 a'];
  let deleting = false;
  const { mail, server } = await answering((line, socket) => {
    if (line === 'UIDL') return `+OK\r\n${ids.join('\r\n')}\r\n.`;
    deleting ||= line.startsWith('DELE');
    if (line !== 'QUIT' || !deleting || ids.length === 1) return undefined;
    ids.pop();
    return socket.destroy();
  }, quickRetry);
  await mail.delete('a');
  expect(server.heard.filter((line) => line.startsWith('DELE'))).toEqual(['DELE 1']);
});

test('a message that cannot be read is left out of a list, with a warning', async () => {
  const logger = { debug() {}, info() {}, warn: vi.fn(), error() {} };
  const replies = { UIDL: '+OK\r\n1 a\r\n2 b\r\n.', 'TOP 2 0': '-ERR Corrupt', 'RETR 2': '-ERR Corrupt' };
  const { mail } = await answering((line) => replies[line], { logger });
  expect(await mail.list().toArray()).toMatchObject([{ id: 'a' }]);
  expect(logger.warn.mock.calls).toEqual([[{ account: 'own', id: 'b' }, expect.stringContaining('left out')]]);
});

test('a list skips and repeats nothing while its messages are deleted', async () => {
  const { box, mail } = await onSandbox(['pop3']);
  for (const subject of 'abcde') await box.mailserver.receive(message(subject));
  let seen = '';
  for (let cursor: string | undefined, more = true; more; more = cursor !== undefined) {
    const page = await mail.list({ limit: 2, cursor }).page();
    for (const { id } of page.items) await mail.delete(id);
    seen += page.items.map(({ subject }) => subject).join('');
    cursor = page.cursor;
  }
  expect(seen).toBe('edcba');
});

test.each(['UIDL', 'greeting'])("a refused %s is the account's trouble", async (stage) => {
  const server = await (stage === 'UIDL'
    ? scriptedPop3((line) => (line === stage ? '-ERR unknown' : undefined))
    : scripted('-ERR Go away', () => undefined));
  const { mail } = await open({ pop3: server.at });
  expect(await failureOf(mail.get('a'))).toMatchObject({ affects: 'account' });
});

test('what POP3 cannot do is refused by name, before any connection', async () => {
  const { mail, server } = await answering(() => undefined);
  for (const [call, words] of [
    [() => mail.folders(), /folders/],
    [() => mail.move('a', { folder: 'x' }), /move/],
    [() => mail.send({ to: 'ada@example.com' }), /no SMTP server/],
    [() => mail.list({ flagged: true, native: 'x' }).toArray(), /flagged or native/],
    [() => mail.changes(undefined, { folder: 'sent' }), /"sent"/],
  ] as const) {
    expect(await failureOf(call())).toMatchObject({ code: 'unsupported', message: expect.stringMatching(words) });
  }
  expect([await mail.supports('folders'), await mail.supports('get'), server.heard]).toEqual([false, true, []]);
});
