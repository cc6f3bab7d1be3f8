import { once } from 'node:events';
import { connect, createServer, type Server, type Socket } from 'node:net';
import { Readable, Transform } from 'node:stream';
import {
  abortError,
  createPosthorn,
  definePlugin,
  type HttpClient,
  type HttpRequest,
  type HttpResponse,
  type HttpStreamResponse,
  memoryStore,
  PosthornError,
} from '../../../core/plugin-entry.js';

/**
 * What becomes of a response that the service has already given. A status replaces an HTTP response by an error that echoes
 * the request's credentials; on a relayed connection, which has no statuses, it is `drop`.
 */
export type Fault = 'pass' | 'drop' | 'hold' | { status: number };

const lost = (): PosthornError =>
  new PosthornError('network', 'The conformance suite dropped the response', { retryable: true, delivery: 'unknown' });

const httpPlugin = definePlugin({ id: 'builtIn', apiVersion: 1, setup: ({ http }) => http });

/** Stands between a provider and its service, as the instance's HTTP client and as TCP relays. */
export class FaultInjector implements HttpClient {
  /** Asked for each HTTP response, and for each piece of data from a relayed server. */
  decide: () => Fault | Promise<Fault> = () => 'pass';
  /** The URL and `Authorization` header of every HTTP request. */
  readonly requests: { url: string; authorization: string | undefined }[] = [];
  readonly #horn = createPosthorn({ plugins: [httpPlugin], store: memoryStore() });
  readonly #servers: Server[] = [];
  readonly #sockets = new Set<Socket>();
  readonly #releases: (() => void)[] = [];

  async request(request: HttpRequest): Promise<HttpResponse> {
    const response = await this.#horn.builtIn.request(this.#record(request));
    const fault = await this.decide();
    return fault === 'pass' ? response : this.#inject(fault, request);
  }

  async stream(request: HttpRequest): Promise<HttpStreamResponse> {
    const response = await this.#horn.builtIn.stream(this.#record(request));
    const fault = await this.decide();
    if (fault === 'pass') return response;
    response.body.on('error', () => {}).destroy();
    const { status, headers, body } = await this.#inject(fault, request);
    return { status, headers, body: Readable.from([body]) };
  }

  async relay(target: { host: string; port: number }): Promise<number> {
    const server = createServer({ noDelay: true }, (client) => this.#join(client, target));
    this.#servers.push(server);
    await once(server.listen(0, '127.0.0.1'), 'listening');
    const address = server.address();
    return typeof address === 'object' && address ? address.port : 0;
  }

  /** Lets responses pass again, and drops those that are held. */
  reset(): void {
    this.decide = () => 'pass';
    for (const release of this.#releases.splice(0)) release();
  }

  async close(): Promise<void> {
    for (const server of this.#servers) server.close();
    for (const socket of this.#sockets) socket.destroy();
    await this.#horn.close();
  }

  #record(request: HttpRequest): HttpRequest {
    this.requests.push({ url: String(request.url), authorization: request.headers?.authorization });
    return request;
  }

  async #inject(fault: Exclude<Fault, 'pass'>, { signal, headers }: HttpRequest): Promise<HttpResponse> {
    if (fault === 'drop') throw lost();
    if (fault === 'hold') {
      await new Promise<void>((resolve) => {
        this.#releases.push(resolve);
        if (signal?.aborted) resolve();
        else signal?.addEventListener('abort', () => resolve(), { once: true });
      });
      throw signal?.aborted ? abortError(signal) : lost();
    }
    const message = `Cannot serve ${headers?.authorization}`;
    const json = { error: message, message };
    const text = JSON.stringify(json);
    const head = { status: fault.status, headers: { 'content-type': 'application/json' } };
    return { ...head, body: Buffer.from(text), text: () => text, json: () => json };
  }

  #join(client: Socket, { host, port }: { host: string; port: number }): void {
    const upstream = connect({ host, port, noDelay: true });
    const cut = (): void => {
      client.destroy();
      upstream.destroy();
    };
    const filter = new Transform({
      transform: (chunk: Buffer, _, done) => {
        Promise.resolve(this.decide()).then((fault) => {
          if (fault === 'pass') done(null, chunk);
          else if (fault === 'hold') this.#releases.push(cut);
          else cut();
        }, cut);
      },
    });
    for (const socket of [client, upstream]) {
      this.#sockets.add(socket);
      socket.on('error', cut).on('close', () => this.#sockets.delete(socket));
    }
    client.on('close', () => upstream.end());
    client.pipe(upstream).pipe(filter).pipe(client);
  }
}
