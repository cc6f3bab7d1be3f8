import type { IncomingMessage, ServerResponse } from 'node:http';
import { type PluginHost, PosthornError } from '../../../core/plugin-entry.js';
import type { Inbox } from '../../inbox/index.js';
import type { Outbox } from '../../outbox/index.js';
import { type AccessControl, type AccountDirectory, forClient, probeStore } from '../access/index.js';
import { callOperation } from './calls.js';
import type { Exchange } from './exchange.js';
import { listFollowed } from './followed.js';
import { changeJob, changeJobs, countJobs, listJobs, listWaiting, resolveJob, showJob } from './jobs.js';
import { openApiDocument } from './openapi.js';
import { bearerOf, invalid, queryOf } from './request.js';
import { sendError, sendJson, sendText } from './response.js';

interface Dependencies {
  readonly host: PluginHost;
  readonly access: AccessControl;
  readonly queue: Outbox;
  readonly directory: AccountDirectory;
  inbox(): Inbox | undefined;
  metrics(): Promise<string>;
}

type Route = { method: 'GET' | 'POST' } & (
  | { open(response: ServerResponse, request: IncomingMessage): Promise<void> | void }
  | { keyed(exchange: Exchange): Promise<void> }
);

/** The HTTP API. It never rejects. */
export class HttpApi {
  readonly #deps: Dependencies;
  readonly #stops = new Set<AbortController>();
  #document: string | undefined;
  #probing: Promise<void> | undefined;

  constructor(deps: Dependencies) {
    this.#deps = deps;
  }

  async handle(request: IncomingMessage, response: ServerResponse): Promise<void> {
    const { host, access, queue } = this.#deps;
    const gone = new AbortController();
    const stop = new AbortController();
    this.#stops.add(stop);
    response.once('close', () => response.writableFinished || gone.abort());
    try {
      const url = URL.parse(request.url ?? '', 'http://host') ?? new URL('http://host');
      const route = this.#route(segmentsOf(url), request.method);
      if (!route) {
        throw new PosthornError('not-found', 'There is no such route', { hint: 'GET /openapi.json lists them.' });
      }
      if (route.method !== (request.method === 'HEAD' ? 'GET' : request.method)) {
        response.setHeader('allow', route.method);
        return sendError(response, invalid(`This route takes ${route.method}`, `Use ${route.method}.`), 405);
      }
      if ('open' in route) return await route.open(response, request);
      access.requirePrivate(request.socket);
      const key = await access.admit(bearerOf(request));
      await route.keyed({ host, access, queue, request, response, url, key, signal: gone.signal, stop: stop.signal });
    } catch (error) {
      if (response.headersSent || response.destroyed) response.destroy();
      else sendError(response, forClient(error, host.logger));
    } finally {
      this.#stops.delete(stop);
    }
  }

  /** Tells the clients of streams, which have no end of their own, to come back later. */
  endStreams(): void {
    const reason = new PosthornError('closed', 'The server is stopping', { hint: 'Connect again.', retryable: true });
    for (const stop of this.#stops) stop.abort(reason);
  }

  #route(path: readonly string[], method: string | undefined): Route | undefined {
    const [first, scope, subject, action] = path;
    if (path.length === 1) {
      if (first === 'health') return { method: 'GET', open: (response) => this.#health(response) };
      if (first === 'openapi.json') return { method: 'GET', open: (response) => this.#describe(response) };
      if (first === 'metrics') return { method: 'GET', keyed: (exchange) => this.#metrics(exchange) };
    }
    const inbox = this.#deps.inbox();
    if (first === 'push' && path.length === 2 && inbox) {
      // Vendors have no API key. The inbox verifies what they send, and limits its size and rate.
      return { method: 'POST', open: (response, request) => inbox.handle(request, response) };
    }
    if (first !== 'v1' || path.length > 4 || !scope) return undefined;
    if (scope === 'accounts') {
      return path.length === 2 ? { method: 'GET', keyed: (exchange) => this.#accounts(exchange) } : undefined;
    }
    if (scope === 'inbox' && path.length === 2) {
      return { method: 'GET', keyed: (exchange) => listFollowed(exchange, inbox, this.#deps.directory) };
    }
    if (scope === 'outbox') return outboxRoute(method, subject, action);
    const info = this.#deps.host.operations.list().find(({ provider, name }) => provider === scope && name === action);
    return info && subject
      ? { method: 'POST', keyed: (exchange) => callOperation(exchange, subject, info) }
      : undefined;
  }

  async #health(response: ServerResponse): Promise<void> {
    const { vault, logger } = this.#deps.host;
    try {
      // Anyone may ask, and a wrong key is derived again for each probe.
      this.#probing ??= probeStore(vault).finally(() => {
        this.#probing = undefined;
      });
      await this.#probing;
    } catch (error) {
      return sendError(response, forClient(error, logger), 503);
    }
    await sendJson(response, 200, { status: 'ok' });
  }

  #describe(response: ServerResponse): void {
    this.#document ??= JSON.stringify(openApiDocument(this.#deps.host.operations.list()));
    sendText(response, 200, this.#document, { 'content-type': 'application/json' });
  }

  async #accounts({ key, url, response }: Exchange): Promise<void> {
    queryOf(url, []);
    const accounts = await this.#deps.directory.ofKey(key);
    const items = accounts.map(({ name, provider, address, status }) => ({ name, provider, address, status }));
    await sendJson(response, 200, { items });
  }

  async #metrics({ access, key, response }: Exchange): Promise<void> {
    access.permit(key, 'metrics');
    const type = 'text/plain; version=0.0.4; charset=utf-8';
    sendText(response, 200, await this.#deps.metrics(), { 'content-type': type });
  }
}

function outboxRoute(method: string | undefined, subject?: string, action?: string): Route | undefined {
  if (subject === undefined) return { method: 'GET', keyed: listJobs };
  if (action === 'resolve') return { method: 'POST', keyed: (exchange) => resolveJob(exchange, subject) };
  if (action === 'cancel' || action === 'retry') {
    return { method: 'POST', keyed: (exchange) => changeJob(exchange, subject, action) };
  }
  if (action !== undefined) return undefined;
  if (subject === 'counts') return { method: 'GET', keyed: countJobs };
  if (subject === 'waiting') return { method: 'GET', keyed: listWaiting };
  if (method === 'POST' && (subject === 'cancel' || subject === 'retry')) {
    return { method, keyed: (exchange) => changeJobs(exchange, subject) };
  }
  return { method: 'GET', keyed: (exchange) => showJob(exchange, subject) };
}

function segmentsOf({ pathname }: URL): string[] {
  try {
    return pathname.slice(1).replace(/\/$/, '').split('/').map(decodeURIComponent);
  } catch {
    throw invalid('The path is not percent-encoded UTF-8', 'Encode each segment, as encodeURIComponent does.');
  }
}
