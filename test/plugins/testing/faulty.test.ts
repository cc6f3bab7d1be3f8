import { randomUUID } from 'node:crypto';
import {
  defineList,
  defineOperation,
  defineProvider,
  type OperationContext,
  PosthornError,
  readJson,
  z,
} from 'posthorn';
import { providerSuite } from 'posthorn/testing';
import { expect, test } from 'vitest';
import { refuse, standIn } from '../../examples/mock-server.js';

const accessToken = 'token/with+signs';
const note = z.object({ id: z.string() });
const page = z.object({ items: z.array(note), cursor: z.string().optional() });

/** Notes, which drops a post whose key it has seen. */
async function notesServer() {
  const notes: { id: string; text: string; key: string | null }[] = [];
  const server = await standIn(async (request, { searchParams }) => {
    if (request.headers.get('authorization') !== `Bearer ${accessToken}`) return refuse(401, 'Who?');
    if (request.method === 'POST') {
      const [key, text] = [request.headers.get('key'), await request.text()];
      if (!notes.some((other) => key && other.key === key)) notes.push({ id: String(notes.length), text, key });
      return Response.json({ id: 'new' });
    }
    const start = Number(searchParams.get('cursor') ?? 0);
    const end = start + Number(searchParams.get('limit') ?? 20);
    return Response.json({ items: notes.slice(start, end), cursor: end < notes.length ? String(end) : undefined });
  });
  return { ...server, delivered: (mark) => notes.filter(({ text }) => text === mark).length };
}

const publish = async ({ text }, context: OperationContext, more = {}) =>
  readJson(await context.request({ method: 'POST', url: '/', body: text, ...more }), note);
const readPage = async (query, context: OperationContext) => readJson(await context.request({ url: '/', query }), page);
const token = (context: OperationContext) =>
  context.attempt(async (credential) => (credential.kind === 'bearer' ? credential.accessToken : ''), {
    effect: 'read',
  });

/** Posts over a connection of its own. */
const fetchNote = ({ text }, { account }: OperationContext) =>
  fetch(String(account.settings.url), {
    method: 'POST',
    body: text,
    headers: { authorization: `Bearer ${accessToken}` },
  }).then(async (reply) => note.parse(await reply.json()));

/** The suite, on a sound provider with `post` and `list` merged into its operations. */
function suiteWith({ post = {}, list = {}, relayed = false, calls = {}, waitMs = 30_000 }) {
  return providerSuite(async ({ relay }) => {
    const server = await notesServer();
    const url = relayed ? `http://127.0.0.1:${await relay({ host: '127.0.0.1', port: server.port })}` : server.url;
    const provider = defineProvider({
      id: 'notes',
      apiVersion: 1,
      settings: z.strictObject({ url: z.string() }),
      origins: () => [server.url],
      operations: {
        post: defineOperation({
          summary: 'Post',
          input: z.strictObject({ text: z.string() }),
          output: note,
          effect: 'deliver',
          run: (input, context) => publish(input, context),
          ...post,
        }),
        list: defineList({
          summary: 'List',
          input: z.strictObject({ limit: z.int().optional(), cursor: z.string().optional() }),
          output: note,
          page: readPage,
          ...list,
        }),
      },
    });
    const all = { post: (text) => ({ text }), list: () => ({}), ...calls };
    return {
      provider,
      waitMs,
      delivered: server.delivered,
      close: server.close,
      account: { url, tokens: { accessToken } },
      calls: Object.fromEntries(Object.entries(all).filter(([, input]) => input)),
    };
  });
}

test('a sound provider passes every check', async () => {
  const suite = suiteWith({});
  expect(suite).toHaveLength(10);
  for (const { run } of suite) await run();
});

const LOST = 'neither repeats nor denies';
const keyed = (key) => ({ headers: { key } });
const logging = (show) => ({
  async run(input, context) {
    context.logger.debug({ seen: show(await token(context)) }, 'posting');
    return publish(input, context);
  },
});

test.each<[string, Parameters<typeof suiteWith>[0], string, RegExp]>([
  [
    'calls its delivery idempotent',
    { post: { run: (i, c) => publish(i, c, { effect: 'idempotent' }) } },
    LOST,
    /delivered 2 times after a lost response/,
  ],
  [
    'retries by itself',
    { post: { run: (i, c) => publish(i, c).catch(() => publish(i, c)) } },
    LOST,
    /delivered 2 times/,
  ],
  [
    'retries over a connection of its own',
    { relayed: true, post: { run: (i, c) => c.attempt(() => fetchNote(i, c).catch(() => fetchNote(i, c))) } },
    LOST,
    /delivered 2 times/,
  ],
  [
    'hides its connection from the suite',
    { post: { run: (i, c) => fetchNote(i, c) } },
    LOST,
    /no request that the suite could see/,
  ],
  [
    'takes a 500 for a refusal',
    {
      post: {
        run: (i, c) =>
          publish(i, c, {
            accept: [500],
            verify({ status }) {
              if (status === 500) throw new PosthornError('unavailable', 'Down', { delivery: 'not-sent' });
            },
          }),
      },
    },
    LOST,
    /said "not-sent" after a 500/,
  ],
  [
    'says not-sent once its keyed repeats run out',
    { post: { run: (i, c) => publish(i, c, { effect: 'idempotent', ...keyed(randomUUID()) }) } },
    LOST,
    /said "not-sent" after a lost response/,
  ],
  [
    'uses one key for every delivery',
    { post: { run: (i, c) => publish(i, c, keyed('same')) } },
    'makes each',
    /delivered nothing/,
  ],
  ['delivers in prepare', { post: { prepare: publish } }, 'makes each', /prepare delivered/],
  [
    'takes finding nothing for not-sent',
    { post: { confirm: async () => ({ state: 'not-sent' }) } },
    'lets the outbox',
    /delivered again/,
  ],
  [
    'allows a repeat but sends no key',
    { post: { confirm: async () => ({ state: 'unknown', repeatUntil: new Date(Date.now() + 600_000) }) } },
    'lets the outbox',
    /delivered again/,
  ],
  [
    'confirms anything',
    { post: { confirm: async () => ({ state: 'sent', output: { id: '1' } }) } },
    'confirms no',
    /delivered nothing/,
  ],

  ['logs its token', { post: logging(String) }, 'shows no secret', /shows in the log/],
  ['logs its token in base64', { post: logging(btoa) }, 'shows no secret', /shows in the log/],
  [
    'puts its token in a URL',
    { post: { run: async (i, c) => publish(i, c, { query: { t: await token(c) } }) } },
    'shows no secret',
    /in a URL/,
  ],
  ['keeps its token in the handle', { post: { prepare: (_, c) => token(c) } }, 'shows no secret', /in post's handle/],
  [
    "returns the service's echo",
    {
      post: {
        run: async ({ text }, c) => ({
          id: (await c.request({ method: 'POST', url: '/', body: text, accept: [400] })).text(),
        }),
      },
    },
    'shows no secret',
    /in post's result/,
  ],

  [
    'does not pass the signal on',
    { relayed: true, waitMs: 100, post: { run: (i, c) => c.attempt(() => fetchNote(i, c)) } },
    'ends a call',
    /post ignores abort/,
  ],
  [
    'swallows an abort',
    { post: { run: (i, c) => publish(i, c).catch(() => Promise.reject(new PosthornError('network', 'Failed'))) } },
    'ends a call',
    /reported an abort at response 1 as "network"/,
  ],

  [
    'ignores its cursor',
    { list: { page: ({ limit }, c) => readPage({ limit }, c) } },
    'pages each',
    /gave the item "0" twice/,
  ],
  [
    'ignores its limit',
    { list: { page: ({ cursor }, c) => readPage({ cursor }, c) } },
    'pages each',
    /3 items on a page limited to 1/,
  ],
  [
    'pages for ever',
    { list: { page: async () => ({ items: [{ id: randomUUID() }], cursor: randomUUID() }) } },
    'pages each',
    /does not end/,
  ],
  [
    'gives empty pages for ever',
    { list: { page: async () => ({ items: [], cursor: randomUUID() }) } },
    'pages each',
    /does not end/,
  ],
  [
    'drops its cursor',
    { list: { page: async (q, c) => ({ items: (await readPage(q, c)).items }) } },
    'pages each',
    /other items/,
  ],

  ['has a list with no cursor', { list: { input: z.strictObject({}) } }, 'declares', /needs the field "cursor"/],
  [
    'refuses its own input',
    { post: { input: z.strictObject({ text: z.string().transform((text) => [text]) }) } },
    'accepts its own',
    /refuses its own output/,
  ],
  ['is not tried on its delivery', { calls: { post: undefined } }, 'is tried on', /calls lack "post"/],
])('a provider that %s is caught', async (_, faults, check, message) => {
  const found = suiteWith(faults).find(({ name }) => name.startsWith(check));
  await expect(found?.run()).rejects.toThrow(message);
});
