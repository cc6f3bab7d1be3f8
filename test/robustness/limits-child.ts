// Meets what is past each limit in turn, and tells how it was refused and how far the process had grown by then.
import { deepEqual } from 'node:assert/strict';
import { constants, deflateRawSync } from 'node:zlib';
import { createPosthorn, memoryStore, parseIni, parseMail, readCredentials } from 'posthorn';
import { MidwareClient } from 'posthorn/broker';
import { mailserver } from 'posthorn/mailserver';
import { outbox } from 'posthorn/outbox';
import { server } from 'posthorn/server';
import { twitter } from 'posthorn/twitter';
import { excessiveClients } from './clients.js';

const { api, servers, hugeFile, names } = JSON.parse(process.argv[2]);
const MIB = 1024 * 1024;
const IMAP_ID = `7.1.${Buffer.from('INBOX').toString('base64url')}`;
const note = { to: 'ada@example.com', text: 'Hi' };

async function using(account, work, endpoints = {}) {
  const plugins = [mailserver(), outbox(), twitter({ clientId: 'app', endpoints: { api, ...endpoints } })];
  const horn = createPosthorn({ plugins, store: memoryStore(), retry: false });
  try {
    await horn.accounts.add('me', account);
    await work(horn);
  } finally {
    await horn.close();
  }
}

const onX = (work, endpoints = {}, tokens = { accessToken: 'access-0' }) =>
  using({ provider: 'twitter', tokens }, work, endpoints);
const ask = (url, maxBytes) => onX((horn) => horn.accounts.request('me', { url, maxBytes }));
const onMail = (protocol, name, work) =>
  using({ provider: 'mailserver', address: 'me@mail.test', password: 'a secret', [protocol]: servers[name] }, (horn) =>
    work(horn.mail('me'), horn),
  );
const send = (fields) => onMail('smtp', 'SMTP line', (mail) => mail.send({ ...note, ...fields }));
const attach = (file) => send({ attachments: [file] });

async function* endless() {
  for (const chunk = Buffer.alloc(MIB / 4, 'x'); ; ) yield chunk;
}

/** Fails as the outbox does, unless that has kept a job. */
const onOutbox = (work) =>
  onMail('smtp', 'SMTP line', (_, { outbox }) =>
    work(outbox).finally(async () => deepEqual((await outbox.list()).items, [])),
  );
const queue = (input, options = {}) => onOutbox((jobs) => jobs.add('me', 'send', input, options));

const cases = {
  'account name': () => onX((horn) => horn.accounts.add('x'.repeat(257), { provider: 'oauth', password: 'a secret' })),
  'INI bytes': () => parseIni(Buffer.alloc(16 * MIB + 1)),
  'INI lines': () => parseIni(Buffer.alloc(16 * MIB, '\n')),
  'credentials file': () => readCredentials(Buffer.alloc(16 * MIB + 1)),
  'mail bytes': () => parseMail(Buffer.alloc(256 * MIB + 1)),
  'mail header': () => parseMail(Buffer.alloc(16 * MIB, 'a: b')),
  'mail headers': () => parseMail(Buffer.alloc(16 * MIB, 'a: b\r\n')),
  'mail parts': () => parseMail(`Content-Type: multipart/mixed; boundary=b\n\n${'--b\n\nx\n'.repeat(MIB)}`),
  'mail nesting': () =>
    parseMail(
      Array.from({ length: 4000 }, (_, n) => `Content-Type: multipart/mixed; boundary=b${n}x\n\n--b${n}x\n`).join(''),
    ),
  attachments: () => send({ attachments: Array(1001).fill({ content: 'x' }) }),
  addresses: () => send({ to: Array(10_001).fill(note.to) }),
  'header value': () => send({ headers: { 'X-Long': 'x'.repeat(16_385) } }),
  cursor() {
    // A megabyte that unpacks to a gigabyte.
    const block = deflateRawSync(Buffer.alloc(MIB, ' '), { finishFlush: constants.Z_FULL_FLUSH });
    const cursor = `1.${Buffer.concat([...Array(1024).fill(block), deflateRawSync('')]).toString('base64url')}`;
    return onMail('imap', 'IMAP line', (mail) => mail.changes(cursor));
  },
  async 'hosts file'() {
    const horn = createPosthorn({ plugins: [outbox(), server({ hostsFile: hugeFile })], store: memoryStore() });
    await horn.server.start().finally(() => horn.close());
  },
  'attached file': () => attach({ path: hugeFile }),
  'attached stream': () => attach({ content: endless() }),
  'HTTP headers': () => ask('/headers'),
  'HTTP error': () => onX((horn) => horn.twitter('me').me(), { api: servers['HTTP error'] }),
  'HTTP reply': () => ask('/endless'),
  'HTTP reply in single bytes': () => ask('/drip', MIB),
  'token reply': () => onX((horn) => horn.accounts.token('me'), { token: `${api}/endless` }, { refreshToken: 'r-0' }),
  'X stream': () => onX((horn) => horn.twitter('me').stream()[Symbol.asyncIterator]().next()),
  'outbox key': () => queue(note, { key: 'x'.repeat(1001) }),
  'outbox page': () => onOutbox((jobs) => jobs.list({ limit: 1001 })),
  'outbox nesting': () => queue({ ...note, headers: JSON.parse(`${'{"a":'.repeat(100_000)}1${'}'.repeat(100_000)}`) }),
  'outbox file': () => queue({ ...note, attachments: [{ path: hugeFile }] }),
  'outbox stream': () => queue({ ...note, attachments: [{ content: endless() }] }),
  ...excessiveClients,
  'IMAP search rows': (name) => onMail('imap', name, (mail) => mail.list().page()),
  'IMAP folders': (name) => onMail('imap', name, (mail) => mail.folders()),
  'IMAP folder names': (name) => onMail('imap', name, (mail) => mail.folders()),
  'IMAP upload': (name) =>
    onMail('imap', name, (mail) => mail.createDraft({ ...note, attachments: [{ content: Buffer.alloc(2 * MIB) }] })),
  async 'MidWare reply'(name) {
    const client = new MidwareClient({ host: '127.0.0.1', port: servers[name].port });
    await client.send('ECHO').finally(() => client.close());
  },
  SMTP: (name) => onMail('smtp', name, (mail) => mail.send(note)),
  IMAP: (name) => onMail('imap', name, (mail) => mail.get(IMAP_ID)),
  POP3: (name) => onMail('pop3', name, (mail) => mail.get('a')),
};

// What loads on first use is no growth.
await Promise.all([
  import('imapflow'),
  import('nodemailer/lib/smtp-connection'),
  import('smtp-server'),
  import('libsql'),
  parseMail(''),
]);
const before = process.memoryUsage.rss();
for (const name of names) {
  let peak = 0;
  const sample = () => (peak = Math.max(peak, process.memoryUsage.rss()));
  const sampling = setInterval(sample, 5);
  const error = await (async () => (cases[name] ?? cases[name.slice(0, 4)])(name))().catch((failure) => failure);
  clearInterval(sampling);
  console.log(
    JSON.stringify({
      name,
      code: error?.code,
      message: error?.message,
      grownMib: (sample() - before) / MIB,
    }),
  );
  // Twice, since Buffers are freed only after the collection that finds them.
  for (const _ of [1, 2]) await globalThis.gc({ type: 'major', execution: 'async' });
}
