import type { IncomingMessage, ServerResponse } from 'node:http';
import type { PushRequest } from '../../core/plugin-entry.js';
import type { PushResponse } from './api.js';
import { toFailure } from './events.js';
import type { Notifications } from './notifications.js';
import type { Services } from './services.js';
import { TokenBucket } from './token-bucket.js';

const MAX_BODY_BYTES = 1024 * 1024;
const MAX_NOTIFICATIONS = 1000;
const REQUESTS_PER_SECOND = 1000;
const NOTIFICATIONS_PER_SECOND = 5000;
const BODY_TIMEOUT_MS = 10_000;

// A challenge is anyone's text, which a browser must not take for a page.
const respond = (status: number, body = '', headers = {}): PushResponse => ({
  status,
  headers: { 'content-type': 'text/plain; charset=utf-8', 'x-content-type-options': 'nosniff', ...headers },
  body,
});
const unknownProvider = (): PushResponse => respond(404, 'No provider takes notifications at this address');
const tooLarge = (): PushResponse =>
  respond(413, `A request may have ${MAX_BODY_BYTES} bytes and ${MAX_NOTIFICATIONS} notifications`);
const tooMany = (): PushResponse => respond(429, 'Too many notifications', { 'retry-after': '1' });
const forged = (): PushResponse => respond(401, 'The notification is not authentic');

/** Serves the requests by which services tell of changes. */
export class Receiver {
  readonly #services: Services;
  readonly #notifications: Notifications;
  readonly #requestRate = new TokenBucket(REQUESTS_PER_SECOND, 1000, performance);
  readonly #notificationRate = new TokenBucket(NOTIFICATIONS_PER_SECOND, 1000, performance);

  constructor(services: Services, notifications: Notifications) {
    this.#services = services;
    this.#notifications = notifications;
  }

  async handle(request: IncomingMessage, response: ServerResponse): Promise<void> {
    const url = URL.parse(request.url ?? '', 'http://localhost');
    const provider = url?.pathname.split('/').findLast(Boolean) ?? '';
    const body = this.#admit(provider) ?? (await readBody(request));
    const headers = Object.fromEntries(
      Object.entries(request.headers).map(([name, value]) => [name, value?.toString()]),
    );
    const query = url?.searchParams ?? new URLSearchParams();
    const result = Buffer.isBuffer(body)
      ? await this.#verify(provider, { method: request.method ?? '', query, headers, body })
      : { ...body, headers: { ...body.headers, connection: 'close' } };
    if (!response.headersSent) response.writeHead(result.status, result.headers).end(result.body);
  }

  async receive(provider: string, request: PushRequest): Promise<PushResponse> {
    return (
      this.#admit(provider) ?? (request.body.length > MAX_BODY_BYTES ? tooLarge() : this.#verify(provider, request))
    );
  }

  /** Returns the refusal of a request that is not worth reading. */
  #admit(provider: string): PushResponse | undefined {
    if (!this.#services.providers.installed.get(provider)?.push?.receive) return unknownProvider();
    return this.#requestRate.take(1) ? undefined : tooMany();
  }

  async #verify(provider: string, request: PushRequest): Promise<PushResponse> {
    const { providers, host } = this.#services;
    const push = providers.installed.get(provider)?.push;
    if (!push?.receive) return unknownProvider();
    try {
      // What an earlier run fetched may still do, and if not, `receive` says so.
      await this.#notifications.prepare(provider, push).catch(() => {});
      const { notifications, challenge } = await push.receive(request, this.#notifications.pushServices);
      if (challenge !== undefined) return respond(200, challenge);
      if (notifications.length > MAX_NOTIFICATIONS) return tooLarge();
      if (!this.#notificationRate.take(notifications.length)) return tooMany();
      return (await this.#notifications.accept(provider, notifications)) ? respond(202) : forged();
    } catch (error) {
      const { code, message } = toFailure(error);
      const refusal = new Map([
        ['auth-failed', forged()],
        ['invalid-input', respond(400, 'The notification is malformed')],
        ['too-large', tooLarge()],
        ['unsupported', unknownProvider()],
      ]).get(code);
      host.logger[refusal ? 'debug' : 'error']({ provider, code, error: message }, 'notification refused');
      return refusal ?? respond(503, 'Try again later');
    }
  }
}

/** Returns the body, or the refusal of one that is too large or too slow. */
function readBody(request: IncomingMessage): Promise<Buffer | PushResponse> | PushResponse {
  if (Number(request.headers['content-length']) > MAX_BODY_BYTES) return tooLarge();
  if (request.readableEnded)
    return respond(500, 'The body has been read already: mount the inbox before any body parser');
  return new Promise((resolve) => {
    const chunks: Buffer[] = [];
    let bytes = 0;
    const finish = (result: Buffer | PushResponse): void => {
      clearTimeout(timer);
      request.off('data', collect);
      resolve(result);
    };
    const collect = (chunk: Buffer): void => {
      bytes += chunk.length;
      if (bytes > MAX_BODY_BYTES) finish(tooLarge());
      else chunks.push(chunk);
    };
    const timer = setTimeout(() => finish(respond(408, 'The body took too long')), BODY_TIMEOUT_MS).unref();
    request.on('data', collect);
    request.once('end', () => finish(Buffer.concat(chunks)));
    request.once('error', () => finish(respond(400, 'The body was cut short')));
  });
}
