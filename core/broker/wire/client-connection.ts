import { connect, isIP, type Socket } from 'node:net';
import { type ConnectionOptions, connect as connectTls } from 'node:tls';
import { amend } from '../../errors/amend.js';
import { PosthornError } from '../../errors/posthorn-error.js';
import { messageOf } from '../../errors/redact.js';
import { connectionFailure } from '../../http/failure.js';
import type { BrokerReply } from '../objects/execution.js';
import { type Datagram, STATUS } from '../objects/server-object.js';
import { LineReader } from './line-reader.js';
import { decodeBody, decodeDatagram, isBlank, isDatagram, KEEP_ALIVE_MS, splitMessage } from './messages.js';

export interface ConnectionSettings {
  readonly host: string;
  readonly port: number;
  readonly tls: ConnectionOptions | undefined;
  readonly connectTimeoutMs: number;
  readonly maxReplyBytes: number;
}

export interface PendingRequest {
  readonly line: Buffer;
  readonly timeoutMs: number;
  readonly onDatagram: ((datagram: Datagram) => void | Promise<void>) | undefined;
  resolve(response: BrokerReply): void;
  reject(error: PosthornError): void;
}

/** One connection of a client, with one request at a time. It keeps the process alive only during a request. */
export class ClientConnection {
  readonly #settings: ConnectionSettings;
  readonly #socket: Socket;
  readonly #lines: LineReader;
  #request: PendingRequest | undefined;
  #timer: NodeJS.Timeout | undefined;
  #outgoing: Buffer[] | undefined = [];
  #written = false;
  #paused = false;
  #ending: Error | undefined;

  constructor(settings: ConnectionSettings) {
    const { host, port, tls } = settings;
    this.#settings = settings;
    this.#lines = new LineReader(settings.maxReplyBytes);
    const socket = tls
      ? connectTls({ servername: isIP(host) ? undefined : host, ...tls, host, port })
      : connect({ host, port });
    this.#socket = socket.setNoDelay(true).setKeepAlive(true, KEEP_ALIVE_MS);
    socket.on('data', (chunk: Buffer) => {
      this.#lines.push(chunk);
      this.#readLines();
    });
    // What has arrived is still read, since the response may be among it.
    const end = (error?: unknown): void => {
      this.#ending ??= error instanceof Error ? error : new Error('the server closed it');
      this.#readLines();
    };
    socket.on('error', end).on('end', end).on('close', end);
  }

  get usable(): boolean {
    return this.#socket.writable && !this.#ending;
  }

  send(request: PendingRequest): void {
    this.#request = request;
    this.#written = false;
    this.#socket.ref();
    if (this.#outgoing) this.#setTimeout(this.#settings.connectTimeoutMs);
    else this.#write(request);
  }

  sendDatagram(line: Buffer): void {
    if (this.#outgoing) this.#outgoing.push(line);
    else this.#socket.write(line);
  }

  /** Closes the connection and fails its request, saying whether the server may have received it. */
  fail(cause: unknown): void {
    const { host, port } = this.#settings;
    const error = connectionFailure(cause, `${host}:${port}`, this.#written ? 'unknown' : 'not-sent');
    const hint =
      'Check that the server is running there, has room for another client, and agrees about TLS and its CA.';
    this.#socket.destroy();
    this.#takeRequest()?.reject(cause instanceof PosthornError ? error : amend(error, { hint, cause }));
  }

  #write(request: PendingRequest): void {
    this.#written = true;
    this.#setTimeout(request.timeoutMs);
    this.#socket.write(request.line);
  }

  #setTimeout(ms: number): void {
    clearTimeout(this.#timer);
    if (ms === Number.POSITIVE_INFINITY) return;
    this.#timer = setTimeout(() => {
      const what = this.#written ? 'response' : 'banner';
      const hint = this.#written ? 'Raise timeoutMs.' : 'Check the address, and whether the server expects TLS.';
      this.fail(new PosthornError('timeout', `No ${what} came within ${ms} ms`, { hint, retryable: true }));
    }, ms);
  }

  #takeRequest(): PendingRequest | undefined {
    const request = this.#request;
    this.#request = undefined;
    clearTimeout(this.#timer);
    this.#socket.unref();
    return request;
  }

  #readLines(): void {
    try {
      while (!this.#paused) {
        const line = this.#lines.next();
        if (!line) break;
        this.#handle(line);
      }
      if (this.#lines.overflowed) {
        throw new PosthornError('too-large', `The response is longer than ${this.#settings.maxReplyBytes} bytes`, {
          hint: 'Ask for less at a time, or raise maxReplyBytes.',
        });
      }
      if (this.#ending && !this.#paused) throw this.#ending;
    } catch (error) {
      this.fail(error);
    }
  }

  #handle(line: Buffer): void {
    const outgoing = this.#outgoing;
    if (outgoing) {
      this.#outgoing = undefined;
      if (this.#request) this.#write(this.#request);
      for (const datagram of outgoing) this.#socket.write(datagram);
    } else if (isDatagram(line)) {
      this.#receive(decodeDatagram(line) ?? malformed('a malformed datagram'));
    } else if (!isBlank(line)) {
      const response = this.#request ? decodeResponse(line) : malformed('a response to no request');
      if (response.status === STATUS.overflow) this.#socket.destroy();
      this.#takeRequest()?.resolve(response);
    }
  }

  #receive(datagram: Datagram): void {
    const stop = (cause: unknown): void =>
      this.fail(new PosthornError('aborted', `onDatagram failed: ${messageOf(cause)}`, { cause }));
    const request = this.#request;
    if (!request?.onDatagram) return;
    this.#paused = true;
    this.#socket.pause();
    new Promise<void>((resolve) => resolve(request.onDatagram?.(datagram))).then(() => {
      this.#paused = false;
      this.#socket.resume();
      this.#readLines();
    }, stop);
  }
}

function decodeResponse(line: Buffer): BrokerReply {
  const { word, body } = splitMessage(line);
  if (!/^-?\d{1,15}$/.test(word)) malformed('a line that does not start with a status');
  try {
    return { status: Number(word), response: decodeBody(body) };
  } catch (error) {
    return malformed(`an unreadable response. ${messageOf(error)}`);
  }
}

function malformed(what: string): never {
  throw new PosthornError('bad-response', `The server sent ${what}`, { hint: 'Check that it is a MidWare server.' });
}
