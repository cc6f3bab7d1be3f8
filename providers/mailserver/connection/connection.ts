import { connect, isIP, type Socket } from 'node:net';
import { type ConnectionOptions, connect as connectTls, createSecureContext } from 'node:tls';
import { abortError, openTunnel, type PosthornError } from '../../../core/plugin-entry.js';
import { connectionLost, proxyFailure, timedOut, tooLarge } from './failures.js';
import type { Endpoint } from './servers.js';

const CONNECT_MS = 30_000;
const LIMIT_CHECK_MS = 250;

/** The sockets of one connection. Whatever ends it, the work under way is rejected with the first cause. */
export class Connection {
  readonly endpoint: Endpoint;
  readonly #sockets: Socket[] = [];
  readonly #waiting = new Set<(error: PosthornError) => void>();
  readonly #limitTimer: NodeJS.Timeout;
  #failure: PosthornError | undefined;
  #readBefore = 0;
  #retired = false;

  /** `maxBytes` is the most that the server may send for one step, which ends a reply that never would. */
  constructor(endpoint: Endpoint, maxBytes: number) {
    this.endpoint = endpoint;
    this.#limitTimer = setInterval(() => {
      if (this.#bytesRead - this.#readBefore > maxBytes) this.end(tooLarge(endpoint, `over ${maxBytes} bytes at once`));
    }, LIMIT_CHECK_MS).unref();
  }

  get failure(): PosthornError | undefined {
    return this.#failure;
  }

  get tlsOptions(): ConnectionOptions {
    const { host, ca } = this.endpoint;
    // Said outright, so that NODE_TLS_REJECT_UNAUTHORIZED cannot turn it off.
    return { host, servername: isIP(host) ? undefined : host, ca, rejectUnauthorized: true, minVersion: 'TLSv1.2' };
  }

  get #bytesRead(): number {
    return this.#sockets[0]?.bytesRead ?? 0;
  }

  /** Opens the way through the endpoint's proxy, if it has one. It comes before `connect`. */
  async tunnel(): Promise<void> {
    const { proxy, host, port, ca, timeoutMs } = this.endpoint;
    if (!proxy) return;
    const opening = new AbortController();
    const options = {
      host,
      port,
      timeoutMs: Math.min(CONNECT_MS, timeoutMs),
      secureContext: ca ? createSecureContext({ ca }) : undefined,
      signal: opening.signal,
    };
    await this.wait<void>((resolve, reject) => {
      openTunnel(new URL(proxy), options).then(
        (socket) => {
          this.#watch(socket);
          if (this.#failure) socket.destroy();
          resolve();
        },
        (error: Error) => reject(proxyFailure(this.endpoint, error)),
      );
    }).catch((error: unknown) => {
      opening.abort();
      throw error;
    });
  }

  connect(onReady: () => void): Socket {
    const { host, port, security, proxy } = this.endpoint;
    const [tunnel] = this.#sockets;
    if (tunnel) {
      if (security === 'tls') return this.upgrade(onReady);
      process.nextTick(onReady);
      return tunnel;
    }
    if (proxy) throw new Error('A connection must not bypass its proxy');
    return security === 'tls'
      ? this.#adopt(connectTls({ ...this.tlsOptions, port }), 'secureConnect', onReady)
      : this.#adopt(connect({ host, port }), 'connect', onReady);
  }

  /** Starts TLS on the socket that `connect` gave. */
  upgrade(onReady: () => void): Socket {
    return this.#adopt(connectTls({ ...this.tlsOptions, socket: this.#sockets[0] }), 'secureConnect', onReady);
  }

  /** Runs one step. Only meanwhile does the connection keep the process alive. An abort cuts the connection. */
  async during<T>(signal: AbortSignal, work: () => Promise<T>): Promise<T> {
    const abort = (): void => this.end(abortError(signal));
    if (signal.aborted) abort();
    signal.addEventListener('abort', abort);
    this.#readBefore = this.#bytesRead;
    for (const socket of this.#sockets) socket.ref();
    try {
      return await this.wait<T>((resolve, reject) => void work().then(resolve, reject));
    } finally {
      signal.removeEventListener('abort', abort);
      for (const socket of this.#sockets) socket.unref();
      if (this.#retired) this.end();
    }
  }

  /** Makes the step under way the last. */
  retire(): void {
    this.#retired = true;
  }

  /** A promise that is also rejected when the connection ends. */
  wait<T>(start: (resolve: (value: T) => void, reject: (error: unknown) => void) => void): Promise<T> {
    if (this.#failure) return Promise.reject(this.#failure);
    let fail: (error: PosthornError) => void;
    return new Promise<T>((resolve, reject) => {
      fail = reject;
      this.#waiting.add(fail);
      start(resolve, reject);
    }).finally(() => this.#waiting.delete(fail));
  }

  end(reason?: PosthornError): void {
    if (this.#failure) return;
    const cause = reason ?? connectionLost(this.endpoint);
    this.#failure = cause;
    clearInterval(this.#limitTimer);
    for (const socket of this.#sockets.toReversed()) socket.destroy();
    for (const fail of this.#waiting) fail(cause);
  }

  #adopt(socket: Socket, ready: string, onReady: () => void): Socket {
    const { endpoint } = this;
    const timer = setTimeout(() => this.end(timedOut(endpoint)), Math.min(CONNECT_MS, endpoint.timeoutMs)).unref();
    return this.#watch(socket)
      .once('close', () => clearTimeout(timer))
      .once(ready, () => {
        clearTimeout(timer);
        onReady();
      });
  }

  #watch(socket: Socket): Socket {
    // A turn later, so that a reply which came with the close is read first.
    const lost = (error?: Error): void => void setImmediate(() => this.end(connectionLost(this.endpoint, error)));
    this.#sockets.push(socket);
    return socket
      .setNoDelay()
      .on('error', lost)
      .once('close', () => lost());
  }
}
