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
  /** The server's host name or address. Default: `127.0.0.1`. */
  host?: string | undefined;
  /** The server's port. Default: 2106. */
  port?: number | undefined;
  /** Turns on TLS: `true`, or Node's TLS options such as `ca`. Default: plain TCP. */
  tls?: boolean | ConnectionOptions | undefined;
  /** How long to wait for the connection and the server's banner. Default: 10,000. */
  connectTimeoutMs?: number | undefined;
  /** How long to wait for each response; `Infinity` waits for ever. Default: 300,000. */
  timeoutMs?: number | undefined;
  /** The longest line that the server may send. Default: 256 MiB. */
  maxReplyBytes?: number | undefined;
}

/** Options of {@link MidwareClient.send}. */
export interface MidwareSendOptions {
  /** Aborting a request that is under way closes the connection, which aborts the server object. */
  signal?: AbortSignal | undefined;
  /** Receives the datagrams that arrive before the response. Nothing more is read until its promise settles. */
  onDatagram?: ((datagram: Datagram) => void | Promise<void>) | undefined;
  /** Overrides the client's `timeoutMs` for this request. */
  timeoutMs?: number | undefined;
}

const timeout = (value: number | undefined, fallback: number): number =>
  value === Number.POSITIVE_INFINITY ? value : limit('timeoutMs', value, fallback);

/**
 * A MidWare client with one connection, which opens on first use. Requests run one at a time and are never retried.
 *
 * @example
 * await using client = new MidwareClient({ port: 2106 });
 * const { status, response } = await client.send('GETTIME');
 */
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
      throw new PosthornError('invalid-config', `${port} is not a port`, { hint: 'Pass a number from 1 to 65535.' });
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

  /**
   * Sends a request and returns the response, whatever its status.
   *
   * @throws `network`, `timeout`, `aborted`, `closed`, `too-large` or `bad-response`. The error's `delivery` says
   * whether the server may have received the request.
   */
  send(code: string, request: MWBuffer = new MWBuffer(), options: MidwareSendOptions = {}): Promise<BrokerReply> {
    return new Promise((resolve, reject) => {
      checkFunctionCode(code);
      const { signal, onDatagram } = options;
      const settled = (): void => {
        signal?.removeEventListener('abort', onAbort);
        if (this.#current !== pending) return;
        this.#current = undefined;
        // Not at once: lines that came with this response must not be taken for the answer to the next request.
        if (this.#waiting.size > 0) queueMicrotask(() => this.#sendNext());
      };
      const pending: PendingRequest = {
        line: encodeMessage(code, request),
        timeoutMs: timeout(options.timeoutMs, this.#timeoutMs),
        onDatagram,
        resolve: (response) => {
          settled();
          resolve(response);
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
      this.#sendNext();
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

  /** Closes the connection. Requests that have no response yet fail with `closed`. */
  async close(): Promise<void> {
    this.#closed = true;
    for (const pending of this.#waiting) this.#cancel(pending, closedError());
    this.#connection?.fail(closedError());
  }

  /** The same as `close()`. */
  [Symbol.asyncDispose](): Promise<void> {
    return this.close();
  }

  #sendNext(): void {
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
  new PosthornError('closed', 'The MidWare client has been closed', { hint: 'Create a new one.' });
