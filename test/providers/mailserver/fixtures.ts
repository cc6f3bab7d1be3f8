import { once } from 'node:events';
import { connect, createServer } from 'node:net';
import { createPosthorn, memoryStore } from 'posthorn';
import { mailserver } from 'posthorn/mailserver';
import { sandbox } from 'posthorn/sandbox';
import { onTestFinished } from 'vitest';

/** An instance with the account `own`, closed when the test ends. It repeats nothing unless `retry` says so. */
export async function open(account, { plugin = {}, plugins = [], ...options } = {}) {
  const horn = createPosthorn({
    store: memoryStore(),
    plugins: [mailserver(plugin), ...plugins],
    retry: false,
    ...options,
  });
  onTestFinished(() => horn.close());
  const credentials = 'tokens' in account ? {} : { password: 'correct horse' };
  await horn.accounts.add('own', { provider: 'mailserver', address: 'user@mail.test', ...credentials, ...account });
  return { horn, mail: horn.mail('own') };
}

/** A sandbox of the test's own, and an account on these of its servers. */
export async function onSandbox(protocols = ['smtp', 'imap'], { account = {}, ...options } = {}) {
  const box = await sandbox();
  onTestFinished(() => box.close());
  const { address, password } = box.mailserver;
  const servers = Object.fromEntries(protocols.map((protocol) => [protocol, box.mailserver[protocol]]));
  return { box, address, ...(await open({ address, password, ...servers, ...account }, options)) };
}

/** An account with one of the sandbox's Google tokens, which is renewed as any preset's is. */
export function onGmailToken(box, account, options = {}) {
  const { clientId, clientSecret, endpoints } = box.google.options;
  const preset = { name: 'Sandbox', authorize: endpoints.authorize, token: endpoints.token };
  return open(
    { address: box.google.address, tokens: box.google.issueTokens(), preset, ...account },
    { plugin: { clientId, clientSecret }, ...options },
  );
}

export const quickRetry = { retry: { baseDelayMs: 1 } };
export const note = { to: 'ada@example.com', subject: 'Hello', text: 'A note' };
export const message = (subject, body = 'Text') => `From: ada@example.com\r\nSubject: ${subject}\r\n\r\n${body}\r\n`;
export const failureOf = (work) =>
  work.then(
    () => Promise.reject(new Error('It did not fail')),
    (error) => error,
  );
export const commands = (box, protocol) =>
  box.requests.filter(({ method }) => method === protocol).map(({ url }) => url);

/** A TCP server on loopback, in the shape of an account's server. `sockets` holds the open connections. */
export async function listen(onConnection) {
  const sockets = new Set<import('node:net').Socket>();
  const server = createServer({ noDelay: true }, (socket) => {
    sockets.add(socket);
    socket.on('error', () => {}).on('close', () => sockets.delete(socket));
    onConnection(socket);
  });
  await once(server.listen(0, '127.0.0.1'), 'listening');
  onTestFinished(() => {
    for (const socket of sockets) socket.destroy();
    server.close();
  });
  const address = server.address();
  const at = { host: '127.0.0.1', port: typeof address === 'object' && address?.port, security: 'none' };
  return { at, sockets, close: () => once(server.close(), 'close') };
}

/** A server that greets, then gives each line to `answer(line, socket)` and sends what that returns. */
export async function scripted(greeting, answer) {
  const heard: string[] = [];
  const server = await listen((socket) => {
    let unread = '';
    const say = (reply) => typeof reply === 'string' && socket.write(`${reply}\r\n`, 'latin1');
    say(typeof greeting === 'function' ? greeting(socket) : greeting);
    socket.on('data', (chunk) => {
      const lines = (unread + chunk.toString('latin1')).split('\r\n');
      unread = lines.pop() ?? '';
      for (const line of lines) {
        if (socket.destroyed) return;
        heard.push(line);
        say(answer(line, socket));
      }
    });
  });
  return { ...server, heard };
}

/**
 * An SMTP server that takes everything. `special(stage, socket, line)` answers first, unless it gives `undefined`. The
 * stages are `greeting`, each command's name, `body` and `end`.
 */
export function scriptedSmtp(special, extension = '') {
  const inBody = new WeakSet();
  const usual = {
    ...{ greeting: '220 Ready', EHLO: `250-Hello\r\n250-${extension || 'HELP'}\r\n250 AUTH PLAIN` },
    ...{ AUTH: '235 In', DATA: '354 Go on', body: null },
  };
  const answer = (stage, socket, line = '') => {
    const own = special(stage, socket, line);
    const reply = own !== undefined ? own : stage in usual ? usual[stage] : '250 Fine';
    if (reply === usual.DATA) inBody.add(socket);
    return reply;
  };
  return scripted(
    (socket) => answer('greeting', socket),
    (line, socket) => {
      if (!inBody.has(socket)) return answer(line.slice(0, 4).replace('HELO', 'EHLO'), socket, line);
      return answer(line === '.' && inBody.delete(socket) ? 'end' : 'body', socket, line);
    },
  );
}

/** An IMAP server with one message, of UID 7. `special(command, socket, tag)` answers first; an OK is added to it. */
export const scriptedImap = (special) =>
  scripted('* OK [CAPABILITY IMAP4rev1] Ready', (line, socket) => {
    const [tag, ...words] = line.split(' ');
    const command = words.join(' ');
    const usual = {
      CAPABILITY: '* CAPABILITY IMAP4rev1',
      LIST: '* LIST () "/" INBOX',
      SELECT: '* 1 EXISTS\r\n* OK [UIDVALIDITY 1] Valid',
      UID: '* SEARCH 7',
    };
    const own = special(command, socket, tag);
    return own === null ? null : `${own ?? usual[words[0]] ?? '* OK Fine'}\r\n${tag} OK Done`;
  });

/** A POP3 server with one message, `a`. `special` answers first. */
export const scriptedPop3 = (special) =>
  scripted('+OK ready', (line, socket) => {
    const reply = special(line, socket);
    if (reply !== undefined) return reply;
    if (line === 'CAPA') return '-ERR unknown';
    if (line === 'UIDL') return '+OK\r\n1 a\r\n.';
    return /^(RETR|TOP)/.test(line) ? `+OK\r\n${message('Hello')}.` : '+OK';
  });

/** Writes `text` over and over, for as long as the other side listens. */
export function flood(socket, text) {
  const chunk = Buffer.from(text.repeat(Math.ceil(65_536 / text.length)));
  const pour = () => socket.destroyed || socket.write(chunk, () => setImmediate(pour));
  pour();
  return null;
}

/** Passes connections on to `target`. `pass(chunk, from)` gives what to forward, or `null` to cut the connection. */
export async function relay(target, pass) {
  const server = await listen((client) => {
    const upstream = connect({ host: target.host, port: target.port, noDelay: true }).on('error', () => {});
    for (const [source, sink, from] of [
      [client, upstream, 'client'],
      [upstream, client, 'server'],
    ]) {
      source.on('close', () => sink.end());
      source.on('data', (chunk) => {
        const passed = pass(chunk, from);
        if (passed !== null) return void sink.write(passed);
        client.destroy();
        upstream.end();
      });
    }
  });
  return { ...server, at: { ...target, port: server.at.port } };
}

/** The server, as if it did not have these IMAP extensions. */
export const without = (target, extensions) =>
  relay(target, (chunk, from) => {
    if (from === 'client') return chunk;
    const text = chunk
      .toString('latin1')
      .replace(/CAPABILITY .*/g, (line) => line.replace(new RegExp(` (${extensions.join('|')})(?![\\w=-])`, 'g'), ''));
    return Buffer.from(
      extensions.includes('UIDPLUS') ? text.replace(/\[(APPENDUID|COPYUID) [^\]]*\] /g, '') : text,
      'latin1',
    );
  });
