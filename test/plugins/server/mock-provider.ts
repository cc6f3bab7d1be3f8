import { once } from 'node:events';
import { connect } from 'node:net';
import { Readable } from 'node:stream';
import {
  composeMail,
  defineList,
  defineOperation,
  defineProvider,
  defineStream,
  field,
  mailOperations,
  PosthornError,
} from 'posthorn';
import { onTestFinished } from 'vitest';
import { z } from 'zod';
import { start } from './fixtures.js';

const tree = z.strictObject({
  name: z.string(),
  get children() {
    return z.array(tree).optional();
  },
});

/** A stranger's provider, of which the server knows nothing. `seen` shows what reached it. */
export function mockProvider() {
  const seen = {
    mail: [] as { account: string; from: string | undefined; to: string[]; raw: string }[],
    waiting: [] as { finish: () => void; signal: AbortSignal }[],
    ticks: 0,
    streamsOpen: 0,
    /** Refuses each message but a delivery report. */
    refuseMail: false,
    /** Thrown at a message to that address. */
    failures: new Map<string, PosthornError>(),
    aliases: [] as string[],
  };
  const { send, senders } = mailOperations({
    senders: async () => seen.aliases.map((address) => ({ address })),
    async send(message, { account }) {
      const { content, envelope } = await composeMail(message, { recipients: 'envelope', from: account.address });
      const raw = (await content.bytes()).toString();
      if (seen.refuseMail && !raw.includes('multipart/report')) {
        throw new PosthornError('rejected', 'Refused', { delivery: 'not-sent' });
      }
      const failure = seen.failures.get(envelope.to[0] ?? '');
      if (failure) throw failure;
      const accepted = envelope.to.filter((address) => !address.includes('gone'));
      const rejected = envelope.to
        .filter((address) => !accepted.includes(address))
        .map((address) => ({ address, reason: '550 5.1.1 No such user' }));
      seen.mail.push({ account: account.name, from: envelope.from, to: accepted, raw });
      return { id: `m${seen.mail.length}`, accepted, rejected };
    },
  });
  const call = (input, output, run, effect: 'read' | 'deliver' = 'read') =>
    defineOperation({ summary: 'For tests', effect, input, output, run });
  const nothing = z.strictObject({});
  const operations = {
    send,
    senders,
    echo: call(tree, tree, async (input) => input),
    download: call(
      z.strictObject({ size: z.int() }),
      z.object({ head: field.bytes(), body: field.stream() }),
      async ({ size }) => ({
        head: Buffer.from([0, 255]),
        body: Readable.from([Buffer.alloc(1, 'x'), Buffer.alloc(size - 1, 'x')]),
      }),
    ),
    wait: call(nothing, z.string(), (_, { signal }) => {
      return new Promise((resolve, reject) => {
        seen.waiting.push({ finish: () => resolve('done'), signal });
        signal.addEventListener('abort', () => reject(signal.reason));
      });
    }),
    fail: call(
      z.looseObject({ code: z.string().optional() }),
      nothing,
      async ({ code, ...options }) => {
        throw code ? new PosthornError(code, 'It failed', options) : new Error('/srv/private is broken');
      },
      'deliver',
    ),
    numbers: defineList({
      summary: 'For tests',
      input: z.strictObject({ limit: z.int().default(2), cursor: z.string().optional() }),
      output: z.int(),
      async page({ limit, cursor = '0' }) {
        const end = Number(cursor) + limit;
        return { items: [1, 2, 3, 4, 5].slice(Number(cursor), end), cursor: end < 5 ? String(end) : undefined };
      },
    }),
    ticks: defineStream({
      summary: 'For tests',
      input: z.strictObject({ count: z.int(), padding: z.int().default(0), stay: z.boolean().default(false) }),
      output: z.object({ tick: z.int(), padding: z.string() }),
      async *stream({ count, padding, stay }, { signal }) {
        seen.streamsOpen++;
        try {
          for (let tick = 1; tick <= count; tick++, seen.ticks++) yield { tick, padding: '\n'.repeat(padding) };
          if (stay && !signal.aborted) await once(signal, 'abort');
        } finally {
          seen.streamsOpen--;
        }
      },
    }),
  };
  return { seen, plugin: defineProvider({ id: 'courier', apiVersion: 1, operations }) };
}

export const accountPassword = 'hunter2-of-the-account';

/** A running server with the accounts `work` and `home`, and a key for everything. */
export async function serve(options = {}, { plugins = [], ...hornOptions } = {}) {
  const { seen, plugin } = mockProvider();
  const started = await start({ hosts: [{ port: 0 }], ...options }, { plugins: [plugin, ...plugins], ...hornOptions });
  const { horn } = started;
  for (const name of ['work', 'home']) {
    await horn.accounts.add(name, { provider: 'courier', address: `${name}@example.com`, password: accountPassword });
  }
  let keys = 0;
  const keyFor = async (accounts, operations) =>
    (await horn.server.keys.create({ name: `key${keys++}`, accounts, operations })).secret;
  const secret = await keyFor(['*'], ['*']);
  const request = async (path, body = undefined, { key = secret, headers = {}, ...init } = {}) => {
    const response = await fetch(`http://127.0.0.1:${started.port()}${path}`, {
      method: body === undefined ? 'GET' : 'POST',
      body: typeof body === 'object' && !Buffer.isBuffer(body) ? JSON.stringify(body) : body,
      headers: { ...(key && { authorization: `Bearer ${key}` }), ...headers },
      ...init,
    });
    const text = await response.text();
    const json = response.headers.get('content-type') === 'application/json' && text ? JSON.parse(text) : undefined;
    return { status: response.status, headers: response.headers, text, json };
  };
  return { ...started, seen, secret, keyFor, request };
}

/** A bare connection. `until` gives what has arrived, up to the first match, since it was last called. */
export function dial(port, socket = connect(port, '127.0.0.1')) {
  onTestFinished(() => void socket.destroy());
  let text = '';
  let wake = () => {};
  const onData = (chunk) => {
    text += chunk.toString('latin1');
    wake();
  };
  socket.on('error', () => {}).on('data', onData);
  const closed = new Promise((resolve) => socket.on('close', () => resolve(wake())));
  async function until(pattern) {
    for (let match = pattern.exec(text); ; match = pattern.exec(text)) {
      if (match) {
        const found = text.slice(0, match.index + match[0].length);
        text = text.slice(found.length);
        return found;
      }
      if (socket.closed) throw new Error(`Closed before ${pattern}, after ${JSON.stringify(text)}`);
      await new Promise<void>((resolve) => {
        wake = resolve;
      });
    }
  }
  return { socket, until, closed };
}
