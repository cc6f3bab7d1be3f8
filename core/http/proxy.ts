import http from 'node:http';
import https from 'node:https';
import { isIP, Socket } from 'node:net';
import { unescape as percentDecoded } from 'node:querystring';
import type { Duplex } from 'node:stream';
import tls from 'node:tls';
import { domainToASCII } from 'node:url';
import { PosthornError } from '../errors/posthorn-error.js';

export interface ProxySettings {
  url: URL;
  bypass: string[];
}

export function findProxy(option: string | false | undefined): ProxySettings | undefined {
  const { env } = process;
  const address = option ?? (env.https_proxy || env.HTTPS_PROXY);
  if (!address) return undefined;
  const url = URL.parse(address.includes('://') ? address : `http://${address}`);
  if (!url || !['http:', 'https:'].includes(url.protocol)) {
    // The address is not shown, because it may hold a password.
    throw new PosthornError('invalid-config', 'The proxy address is not an http or https URL', {
      hint: 'Check HTTPS_PROXY, or the proxy option.',
    });
  }
  const bypass = (env.no_proxy || env.NO_PROXY || '').toLowerCase().split(/[\s,]+/);
  return { url, bypass: bypass.filter(Boolean).map((entry) => entry.replace(/^\*?\./, '')) };
}

export function bypasses({ bypass }: ProxySettings, target: URL): boolean {
  const host = target.hostname;
  const names = [host, withoutBrackets(host), `${host}:${target.port || 443}`];
  return bypass.some((entry) => entry === '*' || names.some((name) => name === entry || name.endsWith(`.${entry}`)));
}

export const withoutBrackets = (host: string): string => (host.startsWith('[') ? host.slice(1, -1) : host);

/** A request's `tunnel` option. Until the agent has made a socket, Node can neither time the request out nor end it. */
export interface Tunnel {
  timeoutMs: number;
  opening?: http.ClientRequest;
}

export type TunnelRequestOptions = https.RequestOptions & { tunnel: Tunnel };

/** Where a tunnel leads, and how it is opened. */
export interface TunnelOptions {
  /** The host name or IP address of the server behind the proxy. */
  host: string;
  /** The server's port. */
  port: number;
  /** How long the proxy may stay silent. */
  timeoutMs: number;
  /** What an `https` proxy's certificate is checked against, if not the system's. */
  secureContext?: tls.SecureContext | undefined;
  /** Aborts a tunnel that is not open yet. */
  signal?: AbortSignal | undefined;
}

/**
 * Opens a connection for any protocol through an HTTP proxy's CONNECT, with the login in the proxy's URL. A refusal is
 * a `proxy` error; any other failure is the socket's own.
 */
export const openTunnel = (proxy: URL, options: TunnelOptions): Promise<Socket> =>
  new Promise((resolve, reject) => void requestTunnel(proxy, options, resolve, reject));

function requestTunnel(
  { protocol, hostname, port: proxyPort, username, password }: URL,
  { host, port, timeoutMs, secureContext, signal }: TunnelOptions,
  opened: (socket: Socket) => void,
  fail: (error: Error) => void,
): http.ClientRequest {
  const authority = `${isIP(host) === 6 ? `[${host}]` : domainToASCII(host) || host}:${port}`;
  const login = Buffer.from(`${percentDecoded(username)}:${percentDecoded(password)}`).toString('base64');
  const options: https.RequestOptions & tls.ConnectionOptions = {
    method: 'CONNECT',
    host: withoutBrackets(hostname),
    port: Number(proxyPort) || (protocol === 'https:' ? 443 : 80),
    path: authority,
    headers: { host: authority, ...((username || password) && { 'proxy-authorization': `Basic ${login}` }) },
    agent: false,
    secureContext,
    rejectUnauthorized: true,
    servername: isIP(withoutBrackets(hostname)) ? '' : hostname,
    timeout: timeoutMs,
    signal,
  };
  const connect = (protocol === 'https:' ? https : http).request(options);
  connect.on('timeout', () => connect.destroy(new Error('the proxy did not answer')));
  connect.on('error', fail);
  connect.on('connect', ({ statusCode = 0 }, socket, head) => {
    socket.setTimeout(0);
    if (statusCode >= 200 && statusCode < 300) {
      // A server that speaks first may have done so in the packet of the proxy's response.
      if (head.length > 0) socket.unshift(head);
      return opened(socket);
    }
    socket.destroy();
    fail(
      new PosthornError('proxy', `The proxy answered ${statusCode} when asked for ${authority}`, {
        hint: 'Check the address and password in HTTPS_PROXY, or add the host to NO_PROXY.',
        retryable: statusCode >= 500,
      }),
    );
  });
  return connect.end();
}

/**
 * Reaches servers through a CONNECT tunnel (RFC 9110 §9.3.6), so the proxy sees no token.
 *
 * https-proxy-agent is not used, for two reasons. It replays a refused CONNECT as if the server had sent it, so a
 * proxy's 502 would leave a delivery in doubt that certainly did not go out. And SMTP, IMAP and POP3 need the same
 * tunnel as a bare socket, with the same timeout and errors.
 */
export class TunnelAgent extends https.Agent {
  readonly #proxy: URL;
  readonly #connecting = new Set<http.ClientRequest>();

  constructor(proxy: URL, options: https.AgentOptions) {
    super(options);
    this.#proxy = proxy;
  }

  override createConnection(options: TunnelRequestOptions, done?: (error: Error | null, socket: Duplex) => void): null {
    const { tunnel } = options;
    const host = options.host ?? '';
    const target = { host, port: Number(options.port), timeoutMs: tunnel.timeoutMs };
    const connect = requestTunnel(
      this.#proxy,
      { ...target, secureContext: this.options.secureContext },
      (socket) => {
        const secured = tls.connect({ ...this.options, socket, host, servername: isIP(host) ? undefined : host });
        done?.(null, secured.setTimeout(tunnel.timeoutMs));
      },
      // Node ignores the socket that comes with an error, but its types require one.
      (error) => done?.(error, new Socket()),
    );
    tunnel.opening = connect;
    this.#connecting.add(connect);
    connect.on('close', () => this.#connecting.delete(connect));
    return null;
  }

  override destroy(): void {
    for (const connect of this.#connecting) connect.destroy();
    super.destroy();
  }
}
