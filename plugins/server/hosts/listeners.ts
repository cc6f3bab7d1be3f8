import { once } from 'node:events';
import { createServer, type Server, type Socket } from 'node:net';
import { type SecureContext, TLSSocket } from 'node:tls';
import { type Logger, PosthornError } from '../../../core/plugin-entry.js';
import { peekServerName } from './client-hello.js';
import { type Binding, wildcardOf } from './config/bindings.js';
import { type Host, hostNamed } from './config/host.js';
import { messageOf } from './config/problem.js';

/** An accepted connection, past its handshake if the port is TLS. */
export interface Connection {
  readonly socket: Socket;
  /** The hosts that it may still be meant for, the default first. Just one, if SNI chose. */
  readonly hosts: readonly [Host, ...Host[]];
  /** Stops counting it. That happens when it closes, unless its listeners were removed, as STARTTLS does. */
  release(): void;
}

/** Speaks one protocol on the hosts' connections. */
export interface ProtocolServer {
  accept(connection: Connection): void;
  /** Ends idle connections now, and the others after their response. */
  close(): void;
}

export interface ConnectionLimits {
  readonly maxConnections: number;
  readonly maxConnectionsPerAddress: number;
  readonly handshakeTimeoutMs: number;
}

interface Dependencies {
  readonly limits: ConnectionLimits;
  readonly logger: Logger;
  contextOf(host: Host): SecureContext | undefined;
  accept(connection: Connection): void;
}

/** The listening sockets. They count connections and shake hands, and know no protocol. */
export class Listeners {
  readonly #deps: Dependencies;
  readonly #servers = new Map<Binding, Server>();
  readonly #ports = new Map<Binding, number>();
  /** Each TCP socket, and the topmost socket over it: Node crashes if a handshake is torn down from below. */
  readonly #sockets = new Map<Socket, Socket>();
  readonly #handshaking = new Set<Socket>();
  readonly #perAddress = new Map<string, number>();

  constructor(deps: Dependencies) {
    this.#deps = deps;
  }

  get connectionCount(): number {
    return this.#sockets.size;
  }

  portOf(binding: Binding): number | undefined {
    return this.#ports.get(binding);
  }

  async listen(binding: Binding): Promise<void> {
    const { address, port } = binding;
    const server = createServer({ noDelay: true }, (socket) => this.#admit(socket, binding));
    try {
      await once(server.listen({ host: address, port, ipv6Only: address === '::' }), 'listening');
    } catch (cause) {
      throw new PosthornError('network', `Cannot listen on port ${port} of ${address}: ${messageOf(cause)}`, {
        hint: 'Check that the port is free, the address is this machine’s, and ports below 1024 are allowed.',
        cause,
      });
    }
    server.on('error', (error) => this.#deps.logger.error({ address, port, error: error.message }, 'accept failed'));
    const bound = server.address();
    if (typeof bound === 'object' && bound) this.#ports.set(binding, bound.port);
    this.#servers.set(binding, server);
  }

  /** Stops accepting, and resolves once every connection has ended. */
  async close(): Promise<void> {
    for (const socket of this.#handshaking) this.#sockets.get(socket)?.destroy();
    await Promise.all([...this.#servers.values()].map((server) => new Promise((resolve) => server.close(resolve))));
  }

  destroyConnections(): void {
    for (const socket of this.#sockets.values()) socket.destroy();
  }

  #admit(socket: Socket, binding: Binding): void {
    const { limits, logger } = this.#deps;
    socket.on('error', () => socket.destroy());
    const { localAddress = '', remoteAddress = '' } = socket;
    const at = (address: string): Host[] => binding.hosts.filter((host) => host.addresses.includes(address));
    const wildcard = wildcardOf(localAddress);
    const [first, ...others] = binding.address === wildcard ? [...at(localAddress), ...at(wildcard)] : binding.hosts;
    const count = this.#perAddress.get(remoteAddress) ?? 0;
    if (!first || this.#sockets.size >= limits.maxConnections || count >= limits.maxConnectionsPerAddress) {
      logger.warn({ remoteAddress, connections: this.#sockets.size }, 'connection refused: too many');
      socket.destroy();
      return;
    }
    this.#sockets.set(socket, socket);
    this.#perAddress.set(remoteAddress, count + 1);
    const release = (): void => {
      if (!this.#sockets.delete(socket)) return;
      this.#handshaking.delete(socket);
      const left = (this.#perAddress.get(remoteAddress) ?? 1) - 1;
      if (left > 0) this.#perAddress.set(remoteAddress, left);
      else this.#perAddress.delete(remoteAddress);
    };
    socket.once('close', release);
    const connection: Connection = { socket, hosts: [first, ...others], release };
    if (binding.tls) this.#shakeHands(connection);
    else this.#deps.accept(connection);
  }

  #shakeHands({ socket, hosts, release }: Connection): void {
    const { limits, logger } = this.#deps;
    this.#handshaking.add(socket);
    const deadline = setTimeout(() => this.#sockets.get(socket)?.destroy(), limits.handshakeTimeoutMs);
    socket.once('close', () => clearTimeout(deadline));
    peekServerName(socket, (name) => {
      const named = hostNamed(hosts, name);
      const secureContext = this.#deps.contextOf(named ?? hosts[0]);
      if (!secureContext) return void socket.destroy();
      const secure = new TLSSocket(socket, { isServer: true, secureContext });
      this.#sockets.set(socket, secure);
      secure.on('error', (error) => {
        logger.debug({ host: (named ?? hosts[0]).tag, error: error.message }, 'TLS connection failed');
        secure.destroy();
      });
      secure.once('secure', () => {
        clearTimeout(deadline);
        this.#handshaking.delete(socket);
        this.#deps.accept({ socket: secure, hosts: named ? [named] : hosts, release });
      });
    });
  }
}
