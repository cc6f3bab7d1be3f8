// Makes the calls that its parent names, a line each, and never closes an instance while it has work.
import { readdirSync } from 'node:fs';
import { createInterface } from 'node:readline';
import { Readable } from 'node:stream';
import { text } from 'node:stream/consumers';
import { createPosthorn, defineOperation, defineProvider, field, memoryStore, PosthornError, z } from 'posthorn';

const [ca, file] = process.argv.slice(2);
const MIB = 1024 * 1024;
const NEVER_MS = 3_600_000;

const provider = (url) =>
  defineProvider({
    id: 'notes',
    apiVersion: 1,
    origins: () => [url],
    operations: {
      publish: defineOperation({
        summary: 'Publish a note',
        effect: 'deliver',
        input: z.strictObject({ file: field.file({}).optional(), bytes: z.int().default(2000) }),
        output: z.object({ id: z.string() }),
        run: async ({ file, bytes }, { request }) =>
          (await request({ method: 'POST', url: '/notes', body: file?.content ?? Buffer.alloc(bytes) })).json(),
      }),
      download: defineOperation({
        summary: 'Download a note',
        effect: 'read',
        input: z.strictObject({}),
        output: field.stream(),
        run: async (_, { stream }) => (await stream({ url: '/notes/1' })).body,
      }),
    },
  });

const work = {
  small: (me, signal) => me.publish({ signal }),
  streamed: (me, signal) => me.publish({ file: { path: file }, signal }),
  spooled: (me, signal) => me.publish({ file: { content: Readable.from([Buffer.alloc(MIB + 1)]) }, signal }),
  // These two are more than the kernel's buffers take.
  'large stream': (me, signal) => me.publish({ file: { content: Buffer.alloc(64 * MIB) }, signal }),
  'large buffer': (me, signal) => me.publish({ bytes: 64 * MIB, signal }),
  download: async (me, signal) => JSON.parse(await text(await me.download({ signal }))),
};

const instances = new Map();
async function account({ url, proxy = false, timeoutMs = NEVER_MS, fresh }) {
  const key = JSON.stringify([url, proxy, timeoutMs, fresh]);
  if (!instances.has(key)) {
    const http = { ca, proxy, timeoutMs };
    instances.set(key, createPosthorn({ plugins: [provider(url)], store: memoryStore(), retry: false, http }));
    await instances.get(key).accounts.add('me', { provider: 'notes', tokens: { accessToken: 'access-0' } });
  }
  return instances.get(key).notes('me');
}

const tell = (facts) => console.log(JSON.stringify(facts));
const descriptors = () => readdirSync('/dev/fd').length;
let stop = new AbortController();

createInterface({ input: process.stdin }).on('line', async (line) => {
  if (line === 'abort') return stop.abort();
  const order = JSON.parse(line);
  stop = new AbortController();
  const outcome = await work[order.kind](await account(order), stop.signal).catch((error) =>
    error instanceof PosthornError ? error.toJSON() : { foreign: String(error) },
  );
  tell(outcome);
});

// Reached only if nothing holds the process.
process.once('beforeExit', async () => {
  for (const horn of instances.values()) await horn.close();
  await new Promise((resolve) => setTimeout(resolve));
  tell({ leaked: descriptors() - before });
});
tell({ ready: true });
const before = descriptors();
