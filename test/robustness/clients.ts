// Clients that ask too much of Posthorn's own servers. Each fails with the status that it was refused with, as `code`.
import { deepEqual, equal } from 'node:assert/strict';
import { once } from 'node:events';
import { connect } from 'node:net';
import { createPosthorn, memoryStore } from 'posthorn';
import { RequestBroker, serveMidware } from 'posthorn/broker';
import { mailserver } from 'posthorn/mailserver';
import { outbox } from 'posthorn/outbox';
import { server } from 'posthorn/server';

const MIB = 1024 * 1024;

/** About `bytes` of `text`, over and over. */
function* repeated(text, bytes = Number.POSITIVE_INFINITY) {
  const chunk = Buffer.from(text.repeat(Math.ceil(65_536 / text.length)));
  for (let sent = 0; sent < bytes; sent += chunk.length) yield chunk;
}

/** Sends the parts, each a string or many chunks, until the server refuses or hangs up. */
async function overfeed(port, parts, { greets = false, signal = undefined } = {}) {
  const socket = connect({ port, host: '127.0.0.1', signal }).on('error', () => {});
  let heard = '';
  const refusal = () => /^(?:HTTP\/1.1 )?([45]\d\d) /m.exec(heard)?.[1];
  const closed = new Promise((resolve) => socket.on('close', resolve));
  socket.on('data', (chunk) => {
    heard += chunk;
    if (refusal()) socket.destroy();
  });
  if (greets) await once(socket, 'data');
  for (const part of parts) {
    for (const chunk of typeof part === 'string' ? [part] : part) {
      if (socket.destroyed) break;
      await new Promise((resolve) => socket.write(chunk, () => setImmediate(resolve)));
    }
  }
  await closed;
  throw { code: refusal(), message: heard.slice(-300) };
}

/** Afterwards the server must still answer, and have queued nothing. */
async function onServer(limits, work) {
  const hosts = [{ port: 0 }, { protocol: 'smtp' as const, port: 0 }];
  const plugins = [mailserver(), outbox(), server({ hosts, limits, worker: false })];
  const horn = createPosthorn({ plugins, store: memoryStore() });
  try {
    const [http, smtp] = (await horn.server.start()).report.hosts.map(({ endpoints }) => endpoints[0].port);
    const account = { address: 'me@mail.test', password: 'a secret' };
    await horn.accounts.add('me', {
      provider: 'mailserver',
      ...account,
      smtp: { host: '127.0.0.1', port: smtp, security: 'none' },
    });
    const { secret } = await horn.server.keys.create({ name: 'all', accounts: ['*'], operations: ['*'] });
    await work({ http, smtp, secret }).finally(async () => {
      equal((await fetch(`http://127.0.0.1:${http}/health`, { method: 'HEAD' })).status, 200);
      deepEqual((await horn.outbox.list()).items, []);
    });
  } finally {
    await horn.close();
  }
}

const head = (secret) =>
  `POST /v1/mailserver/me/send?at=2099-01-01T00:00:00Z HTTP/1.1\r\nhost: a\r\nauthorization: Bearer ${secret}\r\n`;
const post = (parts, limits = {}) => onServer(limits, ({ http, secret }) => overfeed(http, [head(secret), ...parts]));
const sized = (text, bytes) => [`content-length: ${bytes}\r\n\r\n`, repeated(text, bytes)];
const CHUNKED = 'transfer-encoding: chunked\r\n\r\n';

const submit = (parts, limits = {}) =>
  onServer(limits, ({ smtp, secret }) => {
    const login = `EHLO a\r\nAUTH PLAIN ${btoa(`\0me\0${secret}`)}\r\n`;
    return overfeed(smtp, [login, 'MAIL FROM:<me@mail.test>', ...parts], { greets: true });
  });
const DATA = '\r\nRCPT TO:<ada@example.com>\r\nDATA\r\nSubject: Hi\r\n\r\n';

function* recipients() {
  for (let number = 0; ; number++) yield `\r\nRCPT TO:<${number}@example.com>`;
}

export const excessiveClients = {
  'API headers': () => post([`a: ${'x'.repeat(16_384)}`]),
  'API idempotency key': () => post([`idempotency-key: ${'x'.repeat(256)}\r\n\r\n`]),
  'API declared body': () => post(sized('x', 2 ** 40)),
  'API body': () => post([CHUNKED, repeated(`1000\r\n${'x'.repeat(0x1000)}\r\n`)]),
  // These are slow to send, and a million are already more than the heap could hold one by one.
  'API body in single bytes': () => post([CHUNKED, repeated('1\r\nx\r\n')], { maxRequestBytes: MIB }),
  'API depth': () => post(sized('[', MIB)),
  'API tokens': () => post(sized('[],0', 36 * MIB)),
  'API bodies at once': () =>
    onServer({ handshakeTimeoutMs: 5000 }, ({ http, secret }) => {
      // Nine are more than the test's slack. All but one wait for memory, until they are refused.
      const stops = Array.from({ length: 9 }, () => new AbortController());
      const unfinished = () => [head(secret), `content-length: ${36 * MIB}\r\n\r\n`, repeated('x', 35 * MIB)];
      const requests = stops.map(({ signal }) => overfeed(http, unfinished(), { signal }));
      return Promise.race(requests).finally(() => stops.map((stop) => stop.abort()));
    }),
  'relay command': () => submit([repeated('x')]),
  'relay declared message': () => submit([` SIZE=${2 ** 40}\r\n`]),
  'relay recipients': () => submit([recipients()]),
  'relay line': () => submit([DATA, repeated('x')], { handshakeTimeoutMs: 500 }),
  'relay message': () => submit([DATA, repeated(`${'x'.repeat(76)}\r\n`, 37 * MIB), '.\r\n']),
  async 'MidWare request'() {
    const midware = await serveMidware(new RequestBroker(), { port: 0 });
    await overfeed(midware.port, [repeated('x')]).finally(() => midware.close());
  },
};
