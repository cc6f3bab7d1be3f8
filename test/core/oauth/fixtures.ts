import { once } from 'node:events';
import { createServer } from 'node:http';
import { createPosthorn, memoryStore, PosthornError, RestOAuth } from 'posthorn';
import { onTestFinished } from 'vitest';
import { createAuthority } from '../../support/certificates.js';

export async function appCertificate(keyType) {
  const { cert, key } = await (await createAuthority()).issue(['app'], { keyType });
  return { certificate: cert, privateKey: key };
}

/** A clock whose sleep moves the time on and does not wait. `onSleep` is told how many there have been. */
export function fastClock(onSleep = async (_count: number) => {}) {
  const clock = {
    aheadMs: 0,
    slept: [] as number[],
    now: () => Date.now() + clock.aheadMs,
    async sleep(ms) {
      clock.aheadMs += ms;
      await onSleep(clock.slept.push(ms));
    },
  };
  return clock;
}

/** An instance that is closed when the test ends. */
export function instance(options = {}) {
  const horn = createPosthorn({ plugins: [], store: memoryStore(), retry: false, ...options });
  onTestFinished(() => horn.close());
  return horn;
}

export async function listening(server, host = '127.0.0.1', port = 0) {
  await once(server.listen(port, host), 'listening');
  onTestFinished(() => {
    server.closeAllConnections?.();
    server.close();
  });
  return server.address().port;
}

/**
 * A service that gives the replies in turn, and the last one from then on. A reply is a JSON body,
 * `[status, body, headers]`, or a function of the request and the response that gives one or answers by itself.
 */
export async function scripted(...replies) {
  const requests: { url: string; headers: object; body: string; form: Record<string, string> }[] = [];
  const server = createServer(async (request, response) => {
    const body = Buffer.concat(await request.toArray()).toString();
    const seen = {
      url: request.url ?? '',
      headers: request.headers,
      body,
      form: Object.fromEntries(new URLSearchParams(body)),
    };
    const next = replies[Math.min(requests.push(seen), replies.length) - 1];
    const reply = typeof next === 'function' ? await next(seen, response) : next;
    if (reply === undefined) return;
    const [status, content, headers] = Array.isArray(reply) ? reply : [200, reply];
    response.writeHead(status, headers).end(typeof content === 'string' ? content : JSON.stringify(content));
  });
  const origin = `http://127.0.0.1:${await listening(server)}`;
  const endpoints = ['authorize', 'token', 'device', 'revoke'].map((name) => [name, `${origin}/${name}`]);
  const preset = { name: 'Example', apiOrigins: [origin], ...Object.fromEntries(endpoints) };
  const openBrowser = (url) => fetch(redirectFor(url));
  const oauth = (options = {}) => new RestOAuth({ preset, clientId: 'app', openBrowser, ...options });
  return { origin, preset, requests, oauth };
}

/** Where a service would send the browser from the authorize URL. */
export function redirectFor(url, params: Record<string, string> = { code: 'the-code' }) {
  const query = new URL(url).searchParams;
  return `${query.get('redirect_uri')}?${new URLSearchParams({ state: query.get('state') ?? '', ...params })}`;
}

export async function failure(work) {
  const error = await work.then(
    () => undefined,
    (caught) => caught,
  );
  if (error instanceof PosthornError) return error;
  throw error ?? new Error('It did not fail');
}
