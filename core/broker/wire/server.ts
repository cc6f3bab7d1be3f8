import { once } from 'node:events';
import { createServer, Socket } from 'node:net';
import type { Duplex } from 'node:stream';
import { createServer as createTlsServer, type TlsOptions } from 'node:tls';
import { PosthornError } from '../../errors/posthorn-error.js';
import { messageOf } from '../../errors/redact.js';
import { type Logger, silentLogger } from '../../runtime/logger.js';
import type { RequestBroker } from '../objects/request-broker.js';
import type { BrokerConnection } from '../objects/server-object.js';
import { ConnectionLimiter, DEFAULT_MAX_LINE_BYTES, limit, type MidwareLimits, maxConnectionsOf } from './limits.js';
import { DEFAULT_PORT, KEEP_ALIVE_MS, LOOPBACK } from './messages.js';
import { ServerConnection, type ServerContext } from './server-connection.js';

/** Options of a {@link MidwareServer}. */
export interface MidwareServerOptions extends MidwareLimits {
  /** The line that greets each client. Default: `Welcome to MidWare server`. */
  banner?: string | undefined;
  /** Logs refused connections, oversized requests and malformed datagrams. Default: none. */
  logger?: Logger | undefined;
}

/** Options of {@link serveMidware}. */
export interface ServeMidwareOptions extends MidwareServerOptions {
  /** The address to listen on. Default: `127.0.0.1`. */
  host?: string | undefined;
  /** The port to listen on; 0 picks any free port. Default: 2106. */
  port?: number | undefined;
  /** Turns on TLS, with `cert`, `key` and Node's other TLS options. Default: plain TCP. */
  tls?: TlsOptions | undefined;
}

interface CloseOptions {
  /** Aborts the running requests at once, instead of after `stopTimeoutMs`. */
  signal?: AbortSignal | undefined;
}

/** A MidWare server that is listening. */
export interface MidwareListener extends AsyncDisposable {
  /** The address that was bound. */
  readonly host: string;
  /** The port that was bound. */
  readonly port: number;
  /** Stops listening, then stops as {@link MidwareServer.close} does. */
  close(options?: CloseOptions): Promise<void>;
}

const HANDSHAKE_MS = 10_000;

/** Speaks MidWare on sockets that you accept yourself. {@link serveMidware} also listens for you. */
export class MidwareServer {
  readonly #connections = new Map<ServerConnection, Promise<void>>();
  readonly #limiter: ConnectionLimiter;
  readonly #context: ServerContext;
  readonly #banner: string;
  readonly #stopTimeoutMs: number;
  #closed = false;

  /** Creates a server for a broker. Without one, every request gets status 501. */
  constructor(broker: RequestBroker | undefined, options: MidwareServerOptions = {}) {
    const { banner = 'Welcome to MidWare server', logger = silentLogger } = options;
    if (!/^[^\r\n]+$/.test(banner)) {
      throw new PosthornError('invalid-config', 'The banner must be one line of text', {
        hint: 'Clients wait for it before they send, so it cannot be empty.',
      });
    }
    const maxRequestBytes = limit('maxRequestBytes', options.maxRequestBytes, DEFAULT_MAX_LINE_BYTES);
    let spareBytes = limit('maxBufferedBytes', options.maxBufferedBytes, 4 * maxRequestBytes);
    this.#banner = `${banner}\r\n`;
    this.#limiter = new ConnectionLimiter(options);
    this.#stopTimeoutMs = limit('stopTimeoutMs', options.stopTimeoutMs, 10_000, 0);
    this.#context = {
      broker,
      logger,
      maxRequestBytes,
      idleTimeoutMs: limit('idleTimeoutMs', options.idleTimeoutMs, 300_000),
      buffered: (change) => {
        spareBytes -= change;
        if (change < 0 || spareBytes >= 0) return;
        [...this.#connections.keys()].reduce((a, b) => (b.pendingBytes > a.pendingBytes ? b : a)).overflow();
      },
    };
  }

  /** The number of open connections. */
  get connectionCount(): number {
    return this.#connections.size;
  }

  /**
   * Serves a connected socket (a TLS one after its handshake) until it closes, and returns what server objects will see
   * as their `connection`. Past a limit, or once closed, it destroys the socket and returns undefined.
   */
  accept(socket: Duplex, { tag }: Partial<Pick<BrokerConnection, 'tag'>> = {}): BrokerConnection | undefined {
    // An error is followed by `close`, which does all that is needed.
    socket.on('error', () => {});
    const remoteAddress =
      'remoteAddress' in socket && typeof socket.remoteAddress === 'string' ? socket.remoteAddress : undefined;
    const open = !this.#closed && socket.writable && socket.readable;
    const peer = open ? this.#limiter.acquire(remoteAddress) : undefined;
    if (!peer) {
      if (open) this.#context.logger.warn({ address: remoteAddress }, 'Too many MidWare connections');
      socket.destroy();
      return undefined;
    }
    if (socket instanceof Socket) socket.setNoDelay(true).setKeepAlive(true, KEEP_ALIVE_MS);
    const encrypted = 'encrypted' in socket && socket.encrypted === true;
    const client = new ServerConnection(
      socket,
      { remoteAddress, encrypted, tag, state: new Map() },
      peer,
      this.#context,
    );
    const closed = new Promise<void>((resolve) => {
      socket.once('close', () => {
        this.#connections.delete(client);
        this.#limiter.release(peer, remoteAddress);
        resolve();
      });
    });
    this.#connections.set(client, closed);
    socket.write(this.#banner);
    return client.connection;
  }

  /** Lets running requests finish and ends every connection. After `stopTimeoutMs`, or on `signal`, it aborts them. */
  async close({ signal }: CloseOptions = {}): Promise<void> {
    const abort = (): void => {
      for (const client of this.#connections.keys()) client.destroy('The server has stopped');
    };
    const timer = setTimeout(abort, signal?.aborted ? 0 : this.#stopTimeoutMs);
    signal?.addEventListener('abort', abort);
    if (!this.#closed) for (const client of this.#connections.keys()) client.stop();
    this.#closed = true;
    await Promise.all(this.#connections.values());
    clearTimeout(timer);
    signal?.removeEventListener('abort', abort);
  }
}

/**
 * Listens for MidWare clients, on loopback by default.
 *
 * @example
 * await using listener = await serveMidware(new RequestBroker(), { port: 2106 });
 * @throws `invalid-config` if an option is invalid or the port cannot be bound.
 */
export async function serveMidware(
  broker: RequestBroker | undefined,
  options: ServeMidwareOptions = {},
): Promise<MidwareListener> {
  const { port = DEFAULT_PORT, tls } = options;
  // Node takes an empty host to mean every interface.
  const host = options.host || LOOPBACK;
  const server = new MidwareServer(broker, options);
  const accept = (socket: Socket): void => void server.accept(socket);
  const sockets = new Set<Socket>();
  try {
    const listener = tls ? createTlsServer({ handshakeTimeout: HANDSHAKE_MS, ...tls }, accept) : createServer(accept);
    // This also counts connections that are still in their handshake.
    if (tls) listener.maxConnections = maxConnectionsOf(options);
    listener.on('tlsClientError', (_, socket: Socket) => socket.destroy());
    listener.on('connection', (socket: Socket) => sockets.add(socket.once('close', () => sockets.delete(socket))));
    await once(listener.listen(port, host), 'listening');
    listener.on('error', (err) => options.logger?.error({ err }, 'A MidWare connection could not be accepted'));
    const bound = listener.address();
    const close: MidwareListener['close'] = async (closeOptions) => {
      const unbound = new Promise((resolve) => listener.close(resolve));
      await server.close(closeOptions);
      for (const socket of sockets) socket.destroy();
      await unbound;
    };
    const where = typeof bound === 'object' && bound ? { host: bound.address, port: bound.port } : { host, port };
    return { ...where, close, [Symbol.asyncDispose]: () => close() };
  } catch (cause) {
    throw new PosthornError('invalid-config', `Cannot serve MidWare on ${host}:${port}: ${messageOf(cause)}`, {
      hint: 'Check that the address is this machine’s, that the port is free and that any certificate fits its key.',
      cause,
    });
  }
}
