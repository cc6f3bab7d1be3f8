import { once } from 'node:events';
import { createServer, type RequestListener } from 'node:http';
import type { AddressInfo } from 'node:net';
import { setTimeout as delay } from 'node:timers/promises';
import { createPosthorn, type Json, memoryStore, PosthornError, type PosthornOptions } from 'posthorn';
import { type SandboxOptions, sandbox } from 'posthorn/sandbox';
import { type TwitterOptions, twitter } from 'posthorn/twitter';
import { onTestFinished, vi } from 'vitest';

export type Quirks = NonNullable<NonNullable<SandboxOptions['quirks']>['twitter']>;
type Overrides = Omit<PosthornOptions, 'plugins'>;

/** An instance whose waits are noted in `sleeps`, and take a moment only. */
function instance(options: TwitterOptions, overrides: Overrides = {}) {
  const sleeps: number[] = [];
  const clock = {
    now: () => Date.now(),
    async sleep(ms, { signal }: { signal?: AbortSignal | undefined } = {}) {
      sleeps.push(ms);
      await delay(2, undefined, { signal });
    },
  };
  const horn = createPosthorn({ plugins: [twitter(options)], store: memoryStore(), clock, ...overrides });
  onTestFinished(() => horn.close());
  return { horn, sleeps, x: horn.twitter('bot'), app: horn.twitter('app') };
}

/** A sandbox with a user's account, `bot`, and an app-only one, `app`. All is closed with the test. */
export async function start(quirks: Quirks = {}, overrides: Overrides = {}, options: SandboxOptions = {}) {
  const box = await sandbox({ ...options, quirks: { twitter: quirks } });
  onTestFinished(() => box.close());
  const made = instance(box.twitter.options, { openBrowser: box.openBrowser, ...overrides });
  const { consumerKey: clientId, consumerSecret: clientSecret } = box.twitter.keys;
  await made.horn.accounts.add('bot', { provider: 'twitter', tokens: box.twitter.issueTokens() });
  await made.horn.accounts.add('app', { provider: 'twitter', appOnly: true, clientId, clientSecret });
  const sent = (label: string) => box.requests.filter(({ labels }) => labels.includes(label));
  return { ...made, box, sent };
}

/** The same accounts on a server of the test's own, for replies that the sandbox never gives. */
export async function scripted(listener: RequestListener, overrides: Overrides = {}) {
  const server = createServer(listener).listen(0, '127.0.0.1');
  await once(server, 'listening');
  onTestFinished(() => void server.close().closeAllConnections());
  const made = instance(
    { endpoints: { api: `http://127.0.0.1:${(server.address() as AddressInfo).port}` } },
    overrides,
  );
  for (const name of ['bot', 'app']) {
    await made.horn.accounts.add(name, { provider: 'twitter', tokens: { accessToken: 'scripted-token' } });
  }
  return { ...made, server };
}

export const answering = (status: number, body: unknown, headers = {}) =>
  scripted((_request, response) => response.writeHead(status, headers).end(JSON.stringify(body)), { retry: false });

export async function failure(work: Promise<unknown>): Promise<PosthornError> {
  const outcome = await work.catch((error) => error);
  if (outcome instanceof PosthornError) return outcome;
  throw new Error('Expected a PosthornError', { cause: outcome });
}

export const until = (condition: () => unknown) => vi.waitUntil(condition, { timeout: 30_000, interval: 5 });

/** Collects a stream's events in the background, until `stop`. `ended` gives the error that ended it. */
export function follow<Event>(open: (options: { signal: AbortSignal }) => AsyncIterable<Event>) {
  const controller = new AbortController();
  const events: Event[] = [];
  const ended = failure(
    (async () => {
      for await (const event of open({ signal: controller.signal })) events.push(event);
    })(),
  );
  const stop = () => {
    controller.abort();
    return ended;
  };
  return { events, ended, stop };
}

const file =
  (start: string) =>
  (size = 300) => {
    const content = Buffer.alloc(size, 'posthorn, 17 long');
    content.write(start, 'latin1');
    return content;
  };
export const png = file('\x89PNG\r\n\x1a\n');
export const gif = file('GIF89a');
export const mp4 = file('\0\0\0\x18ftypmp42');

export const texts = (posts: readonly { text: string }[]) => posts.map(({ text }) => text);

/** Plays the outbox: keeps the handle that the last checkpoint gave. */
export async function job({ operations }, operation: string, input: object) {
  const since = new Date();
  const options = {
    handle: await operations.prepare('bot', operation, input),
    retry: false,
    async onCheckpoint(handle: Json) {
      options.handle = handle;
    },
  };
  return {
    options,
    run: () => operations.call('bot', operation, input, options),
    confirm: () => operations.confirm('bot', operation, input, { ...options, since }),
  };
}
