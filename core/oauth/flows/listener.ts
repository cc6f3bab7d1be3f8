import { once } from 'node:events';
import http from 'node:http';
import https from 'node:https';
import type { Server, Socket } from 'node:net';
import { PosthornError } from '../../errors/posthorn-error.js';
import { messageOf, systemCodeOf } from '../../errors/redact.js';
import { isLoopback } from '../../http/url.js';
import type { ListenerTls } from '../options.js';
import { type Page, unknownLoginPage } from './page.js';

const MAX_FORM_BYTES = 64 * 1024;
const FREE_PORT_ATTEMPTS = 5;
const FLUSH_MS = 2000;

const AUTHORITY = /^(https?:\/\/(?:\[[^\]]*\]|[^/:?#]*))(?::(\d*))?/i;

/** Catches a sign-in's redirect on the loopback addresses, and on no others (RFC 8252 §7.3). */
export class RedirectListener {
  readonly #redirectUri: string;
  readonly #url: URL;
  readonly #tls: ListenerTls | undefined;
  readonly #servers: Server[] = [];
  readonly #sockets = new Set<Socket>();
  readonly #pendingResponses = new Set<http.ServerResponse>();
  #accept: (params: URLSearchParams) => boolean = () => false;
  #port = 0;

  constructor(redirectUri: string, tls: ListenerTls | undefined) {
    const url = URL.parse(redirectUri);
    if (!url || !AUTHORITY.test(redirectUri) || !isLoopback(url.hostname)) {
      throw new PosthornError(
        'invalid-config',
        `The redirect URI ${JSON.stringify(redirectUri)} is not on this machine`,
        {
          hint: 'Use one such as http://127.0.0.1:8080/, or sign in with paste, embedded or beginLogin.',
        },
      );
    }
    if (url.protocol === 'https:' && !tls) {
      throw new PosthornError('invalid-config', 'An https redirect URI needs a certificate for the listener', {
        hint: 'Give listenerTls, or sign in with paste.',
      });
    }
    this.#redirectUri = redirectUri;
    this.#url = url;
    this.#tls = url.protocol === 'https:' ? tls : undefined;
  }

  /** Returns the redirect URI with its port, and otherwise as it was written: services compare it letter for letter. */
  async start(): Promise<string> {
    const fixed = Number(AUTHORITY.exec(this.#redirectUri)?.[2] ?? 0);
    for (let attempt = 1; ; attempt++) {
      try {
        await this.#bind(fixed);
        return fixed ? this.#redirectUri : this.#redirectUri.replace(AUTHORITY, `$1:${this.#port}`);
      } catch (error) {
        await this.close();
        // A port that is free on one address may be taken on the other.
        const busy = systemCodeOf(error) === 'EADDRINUSE';
        if (fixed || !busy || attempt === FREE_PORT_ATTEMPTS)
          throw listenerError(error, this.#url.hostname, this.#port);
      }
    }
  }

  /** The first redirect that `wanted` accepts. Its browser is kept waiting until `close` gives it a page. */
  redirect(wanted: (params: URLSearchParams) => boolean): Promise<URLSearchParams> {
    return new Promise((resolve) => {
      this.#accept = (params) => {
        if (!wanted(params)) return false;
        resolve(params);
        return true;
      };
    });
  }

  async close(page?: Page): Promise<void> {
    const closed = this.#servers.splice(0).map((server) => new Promise((resolve) => server.close(resolve)));
    if (page) {
      const signal = AbortSignal.timeout(FLUSH_MS);
      await Promise.allSettled(
        [...this.#pendingResponses].map((response) => once(send(response, page), 'close', { signal })),
      );
    }
    // Browsers keep connections open, and open spare ones on which they never write.
    for (const socket of this.#sockets) socket.destroy();
    await Promise.all(closed);
  }

  async #bind(port: number): Promise<void> {
    const { hostname } = this.#url;
    this.#port = port;
    if (hostname !== 'localhost') return this.#listen(hostname.replace(/^\[|\]$/g, ''));
    await this.#listen('127.0.0.1');
    await this.#listen('::1').catch((error: unknown) => {
      // On a machine without IPv6 the browser cannot pick it either.
      if (systemCodeOf(error) === 'EADDRINUSE') throw error;
    });
  }

  async #listen(host: string): Promise<void> {
    const tls = this.#tls;
    const server = tls ? https.createServer({ ...tls, key: tls.key ?? tls.cert }) : http.createServer();
    server.on('request', (request, response) => this.#handle(request, response).catch(() => response.destroy()));
    server.on('connection', (socket: Socket) => {
      this.#sockets.add(socket);
      socket.on('close', () => this.#sockets.delete(socket));
    });
    await once(server.listen({ host, port: this.#port, exclusive: true }), 'listening');
    // A failed accept, as when descriptors run out, concerns that one connection.
    server.on('error', () => {});
    this.#servers.push(server);
    const address = server.address();
    if (address && typeof address === 'object') this.#port = address.port;
  }

  async #handle(request: http.IncomingMessage, response: http.ServerResponse): Promise<void> {
    const url = URL.parse(request.url ?? '', this.#url.origin);
    if (url?.pathname !== this.#url.pathname || (request.method !== 'GET' && request.method !== 'POST')) {
      response.writeHead(404, { connection: 'close' }).end();
    } else if (this.#accept(request.method === 'POST' ? await readForm(request) : url.searchParams)) {
      if (!response.destroyed) this.#pendingResponses.add(response);
      response.on('close', () => this.#pendingResponses.delete(response));
    } else {
      send(response, unknownLoginPage());
    }
  }
}

async function readForm(request: http.IncomingMessage): Promise<URLSearchParams> {
  let text = '';
  for await (const chunk of request.setEncoding('latin1')) {
    text += chunk;
    if (text.length > MAX_FORM_BYTES) throw new RangeError('The form is too large');
  }
  return new URLSearchParams(text);
}

function send(response: http.ServerResponse, { status, html, custom }: Page): http.ServerResponse {
  response.writeHead(status, {
    'content-type': 'text/html; charset=utf-8',
    'cache-control': 'no-store',
    // The page's address holds the code.
    'referrer-policy': 'no-referrer',
    'x-content-type-options': 'nosniff',
    connection: 'close',
    ...(!custom && {
      'content-security-policy': "default-src 'none'; style-src 'unsafe-inline'; frame-ancestors 'none'",
    }),
  });
  return response.end(html);
}

function listenerError(cause: unknown, host: string, port: number): PosthornError {
  if (systemCodeOf(cause) === 'EADDRINUSE') {
    return new PosthornError('port-busy', `Port ${port} on ${host} is in use, so the redirect cannot be caught`, {
      hint: 'Stop the program that holds it, register a redirect URI with another port, or sign in with paste.',
      details: { port },
    });
  }
  return new PosthornError('listener-failed', `Cannot listen on ${host}:${port}: ${messageOf(cause)}`, {
    hint: 'Use a port above 1023, check listenerTls if the redirect URI is https, or sign in with paste.',
    cause,
  });
}
