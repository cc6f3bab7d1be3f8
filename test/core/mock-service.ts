import { once } from 'node:events';
import { createServer } from 'node:http';
import { buffer } from 'node:stream/consumers';
import {
  createPosthorn,
  defineList,
  defineOperation,
  defineProvider,
  defineStream,
  field,
  memoryStore,
} from 'posthorn';
import { onTestFinished } from 'vitest';
import { z } from 'zod';

export const json =
  (body, status = 200, headers = {}) =>
  (response) =>
    response.writeHead(status, { 'content-type': 'application/json', ...headers }).end(JSON.stringify(body));
export const drop = (response) => response.socket.destroy();
export const hang = () => {};

/** A server that answers API calls from `replies` and token requests from `tokenReplies`, then with success. */
export async function scriptedService() {
  const service = { url: '', requests: [], refreshes: [], replies: [], tokenReplies: [], connections: 0 };
  const server = createServer(async (request, response) => {
    const body = await buffer(request).catch(() => undefined);
    if (!body) return;
    if (request.url === '/token') {
      const count = service.refreshes.push(new URLSearchParams(body.toString()).get('refresh_token'));
      const fresh = { access_token: `access-${count}`, refresh_token: `refresh-${count}`, token_type: 'bearer' };
      return (service.tokenReplies.shift() ?? json({ ...fresh, expires_in: 3600 }))(response);
    }
    service.requests.push({ url: request.url, method: request.method, headers: request.headers, body });
    (service.replies.shift() ?? json({ id: `note-${service.requests.length}`, items: [] }))(response);
  });
  server.on('connection', () => service.connections++);
  await once(server.listen(0, '127.0.0.1'), 'listening');
  onTestFinished(() => void server.close().closeAllConnections());
  service.url = `http://127.0.0.1:${server.address().port}`;
  return service;
}

const note = z.object({ id: z.string() });

export const notes = (url, extra = {}) =>
  defineProvider({
    id: 'notes',
    apiVersion: 1,
    oauth: () => ({ preset: { name: 'Notes', token: `${url}/token` }, clientId: 'app', clientSecret: 'app-secret' }),
    origins: () => [url],
    operations: {
      publish: defineOperation({
        summary: 'Publish a note',
        effect: 'deliver',
        input: z.strictObject({ text: z.string().min(1), file: field.file({}, { maxBytes: 4_000_000 }).optional() }),
        output: note,
        scopes: () => ['write'],
        run: async ({ text, file }, { request }) =>
          (await request({ method: 'POST', url: '/notes', body: file?.content ?? text })).json(),
      }),
      read: defineOperation({
        summary: 'Read a note',
        effect: 'read',
        argument: 'id',
        input: z.strictObject({ id: z.string() }),
        output: note,
        run: async ({ id }, { request }) => (await request({ url: `/notes/${encodeURIComponent(id)}` })).json(),
      }),
      all: defineList({
        summary: 'List notes',
        input: z.strictObject({ limit: z.int().optional(), cursor: z.string().optional() }),
        output: note,
        page: async ({ cursor }, { request }) => (await request({ url: cursor ?? '/notes' })).json(),
      }),
      ticks: defineStream({
        summary: 'Follow notes',
        input: z.strictObject({}),
        output: note,
        async *stream(_, { request }) {
          for (;;) yield (await request({ url: '/next' })).json();
        },
      }),
    },
    ...extra,
  });

/** A clock whose waits take no time, and are recorded. */
export function testClock() {
  const clock = { time: Date.now(), waits: [], now: () => clock.time };
  clock.sleep = async (ms) => {
    clock.waits.push(ms);
    clock.time += ms;
  };
  return clock;
}

/** An instance with the account `me` at a scripted service. */
export async function connected({ tokens = {}, provider = {}, plugins = [], ...options } = {}) {
  const service = await scriptedService();
  const clock = testClock();
  const horn = createPosthorn({
    plugins: [notes(service.url, provider), ...plugins],
    store: memoryStore(),
    clock,
    ...options,
  });
  onTestFinished(() => horn.close());
  const held = { accessToken: 'access-0', refreshToken: 'refresh-0', ...tokens };
  await horn.accounts.add('me', { provider: 'notes', tokens: held });
  return { service, clock, horn, me: horn.notes('me') };
}

export const failureOf = (promise) =>
  promise.then(
    () => Promise.reject(new Error('It did not fail')),
    (error) => error,
  );
