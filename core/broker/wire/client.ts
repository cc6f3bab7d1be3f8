import type { ConnectionOptions } from 'node:tls';
import { abortError } from '../../errors/abort.js';
import { PosthornError } from '../../errors/posthorn-error.js';
import { MWBuffer } from '../../mwbuffer/mwbuffer.js';
import type { BrokerReply } from '../objects/execution.js';
import { checkFunctionCode } from '../objects/request-broker.js';
import { checkDatagramType, type Datagram } from '../objects/server-object.js';
import { ClientConnection, type ConnectionSettings, type PendingRequest } from './client-connection.js';
import { DEFAULT_MAX_LINE_BYTES, limit } from './limits.js';
import { DEFAULT_PORT, encodeDatagram, encodeMessage, LOOPBACK } from './messages.js';

/** Where a MidWare server is, and how long to wait for it. */
export interface MidwareClientOptions {
  /** Default: `127.0.0.1`. */
  host?: string | undefined;
  /** Default: 2106. */
  port?: number | undefined;
  /** True, or Node's TLS options such as `ca`. Default: plain TCP. */
  tls?: boolean | ConnectionOptions | undefined;
  /** From connecting to the banner. Default: 10,000. */
  connectTimeoutMs?: number | undefined;
  /** From writing a request to its reply; `Infinity` waits for ever. Default: 300,000. */
  timeoutMs?: number | undefined;
  /** The longest line that the server may send. Default: 256 MiB. */
  maxReplyBytes?: number | undefined;
}

/** Options of {@link MidwareClient.send}. */
export interface MidwareSendOptions {
  /** Aborting a request that is under way closes the connection, which aborts the server object. */
  signal?: AbortSignal | undefined;
  /** Gets the datagrams that arrive before the reply. Nothing more is read until its promise settles. */
  onDatagram?: ((datagram: Datagram) => void | Promise<void>) | undefined;
  /** In place of the client's. */
  timeoutMs?: number | undefined;
}

const timeout = (value: number | undefined, fallback: number): number =>
  value === Number.POSITIVE_INFINITY ? value : limit('timeoutMs', value, fallback);

/** A MidWare client on one connection, made when it is needed. Requests take turns, and none is ever repeated. */
export class MidwareClient implements AsyncDisposable {
  readonly #settings: ConnectionSettings;
  readonly #timeoutMs: number;
  readonly #waiting = new Set<PendingRequest>();
  #current: PendingRequest | undefined;
  #connection: ClientConnection | undefined;
  #closed = false;

  constructor(options: MidwareClientOptions = {}) {
    const { port = DEFAULT_PORT, tls } = options;
    if (!Number.isInteger(port) || port < 1 || port > 65_535) {
      throw new PosthornError('invalid-config', `${port} is not a port`, { hint: 'Give a number from 1 to 65535.' });
    }
    this.#timeoutMs = timeout(options.timeoutMs, 300_000);
    this.#settings = {
      host: options.host || LOOPBACK,
      port,
      tls: tls === true ? {} : tls || undefined,
      connectTimeoutMs: limit('connectTimeoutMs', options.connectTimeoutMs, 10_000),
      maxReplyBytes: limit('maxReplyBytes', options.maxReplyBytes, 4 * DEFAULT_MAX_LINE_BYTES),
    };
  }

  /** Gives the reply, whatever its status. If there is none, the error's `delivery` says whether the request left. */
  send(code: string, request: MWBuffer = new MWBuffer(), options: MidwareSendOptions = {}): Promise<BrokerReply> {
    return new Promise((resolve, reject) => {
      checkFunctionCode(code);
      const { signal, onDatagram } = options;
      const settled = (): void => {
        signal?.removeEventListener('abort', onAbort);
        if (this.#current !== pending) return;
        this.#current = undefined;
        // Not at once: lines that came with this reply must not be taken for the answer to the next request.
        if (this.#waiting.size > 0) queueMicrotask(() => this.#advance());
      };
      const pending: PendingRequest = {
        line: encodeMessage(code, request),
        timeoutMs: timeout(options.timeoutMs, this.#timeoutMs),
        onDatagram,
        resolve: (reply) => {
          settled();
          resolve(reply);
        },
        reject: (error) => {
          settled();
          reject(error);
        },
      };
      const onAbort = (): void => signal && this.#cancel(pending, abortError(signal));
      if (this.#closed) return this.#cancel(pending, closedError());
      if (signal?.aborted) return onAbort();
      signal?.addEventListener('abort', onAbort);
      this.#waiting.add(pending);
      this.#advance();
    });
  }

  /** Sends a datagram to the server object that is working on this client's request. */
  sendDatagram(type: string, data: string | Uint8Array = ''): void {
    checkDatagramType(type);
    if (!this.#current || !this.#connection) {
      throw new PosthornError('invalid-input', 'No request is under way, so the server would drop the datagram', {
        hint: 'Call send() first, and send datagrams before its promise settles.',
      });
    }
    this.#connection.sendDatagram(encodeDatagram(type, Buffer.from(data)));
  }

  /** Closes the connection. Requests that have no reply yet fail with `closed`. */
  async close(): Promise<void> {
    this.#closed = true;
    for (const pending of this.#waiting) this.#cancel(pending, closedError());
    this.#connection?.fail(closedError());
  }

  /** The same as `close()`. */
  [Symbol.asyncDispose](): Promise<void> {
    return this.close();
  }

  #advance(): void {
    const [next] = this.#waiting;
    if (this.#current || !next) return;
    this.#waiting.delete(next);
    this.#current = next;
    try {
      if (!this.#connection?.usable) this.#connection = new ClientConnection(this.#settings);
      this.#connection.send(next);
    } catch (cause) {
      const hint = 'Check the host and the tls options.';
      next.reject(
        new PosthornError('invalid-config', `Cannot connect: ${cause}`, { hint, delivery: 'not-sent', cause }),
      );
    }
  }

  #cancel(pending: PendingRequest, error: PosthornError): void {
    if (pending === this.#current) {
      this.#connection?.fail(error);
      return;
    }
    this.#waiting.delete(pending);
    error.delivery = 'not-sent';
    pending.reject(error);
  }
}

const closedError = (): PosthornError =>
  new PosthornError('closed', 'The MidWare client has been closed', { hint: 'Make a new one.' });
