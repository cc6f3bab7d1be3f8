import { createServer, type IncomingMessage, type Server, type ServerResponse } from 'node:http';
import type { Socket } from 'node:net';
import type { Logger } from '../../../core/plugin-entry.js';
import type { Limits } from '../access/index.js';
import {
  answerForHost,
  type Connection,
  type Hosts,
  hostNamed,
  messageOf,
  type ProtocolServer,
} from '../hosts/index.js';
import type { HttpApi } from './api.js';

/** Speaks HTTP on the hosts' connections, and routes each request to its host's files, redirect, handler or the API. */
export class WebServer implements ProtocolServer {
  readonly #server: Server;
  readonly #api: HttpApi;
  readonly #connections = new Map<Socket, Connection>();
  readonly #responses = new Set<ServerResponse>();
  readonly #lingerMs: number;
  #closing = false;

  constructor(hosts: Hosts, api: HttpApi, limits: Limits, logger: Logger) {
    this.#api = api;
    this.#lingerMs = limits.handshakeTimeoutMs;
    const timeouts = {
      requestTimeout: limits.idleTimeoutMs,
      headersTimeout: Math.min(limits.handshakeTimeoutMs, limits.idleTimeoutMs),
      keepAliveTimeout: Math.min(65_000, limits.idleTimeoutMs),
      connectionsCheckingInterval: Math.min(5000, limits.handshakeTimeoutMs, limits.idleTimeoutMs),
    };
    const handlers = new Map(Object.entries(hosts.config.handlers ?? {}));
    this.#server = createServer(timeouts, async (request, response) => {
      const candidates = this.#connections.get(request.socket)?.hosts;
      if (!candidates) return void response.destroy();
      const host = hostNamed(candidates, request.headers.host?.replace(/:\d*$|[[\]]/g, '')) ?? candidates[0];
      this.#track(request, response);
      try {
        if (await answerForHost(host, hosts.answers, request, response)) return;
        await (handlers.get(host.tag) ?? api.handle.bind(api))(request, response);
      } catch (error) {
        if (!response.destroyed) logger.error({ host: host.tag, error: messageOf(error) }, 'request failed');
        if (response.headersSent) response.destroy();
        else response.writeHead(500).end();
      }
    });
    this.#server.timeout = limits.idleTimeoutMs;
    // Node starts to enforce the time-outs on this event, and this server never listens itself.
    this.#server.emit('listening');
  }

  accept(connection: Connection): void {
    this.#connections.set(connection.socket, connection);
    connection.socket.once('close', () => this.#connections.delete(connection.socket));
    this.#server.emit('connection', connection.socket);
  }

  close(): void {
    this.#closing = true;
    for (const response of this.#responses) response.shouldKeepAlive = false;
    this.#api.endStreams();
    this.#server.close();
    // Node leaves open those that have yet to make their first request.
    const busy = new Set([...this.#responses].map(({ req }) => req.socket));
    for (const socket of this.#connections.keys()) if (!busy.has(socket)) socket.destroySoon();
  }

  #track(request: IncomingMessage, response: ServerResponse): void {
    const { socket } = request;
    this.#responses.add(response);
    // A client that waits for a slow provider is not idle.
    response.on('timeout', () => (request.complete && !response.headersSent) || socket.destroy());
    response.once('close', () => {
      this.#responses.delete(response);
      if (this.#closing) socket.destroySoon();
      if (request.complete || socket.destroyed) return;
      // The rest of a refused body is discarded, since a reset could cost the client the response; but not for long.
      setTimeout(() => request.complete || socket.destroy(), this.#lingerMs).unref();
    });
  }
}
