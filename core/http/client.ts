import http from 'node:http';
import https from 'node:https';
import tls from 'node:tls';
import { PosthornError } from '../errors/posthorn-error.js';
import { messageOf } from '../errors/redact.js';
import type { Logger } from '../runtime/logger.js';
import { isNode } from '../runtime/platform.js';
import { exchange } from './exchange.js';
import { connectionFailure } from './failure.js';
import { bypasses, findProxy, type ProxySettings, TunnelAgent } from './proxy.js';
import { DEFAULT_MAX_BYTES, readResponse } from './response.js';
import type { HttpClient, HttpOptions, HttpRequest, HttpResponse, HttpStreamResponse } from './types.js';
import { secureUrl } from './url.js';

// A request on a socket that the server is just closing ends as `unknown`, so we let go first: few servers wait
// less than 5 s.
// Deno retries a POST whose reused connection is cut, so only Node is trusted with a pool.
const poolOptions = (): http.AgentOptions => ({ keepAlive: isNode(), timeout: 4000 });

/** Uses the client given, or makes the built-in one from its options. */
export const toHttpClient = (http: HttpClient | HttpOptions | undefined, logger: Logger): HttpClient =>
  http && 'request' in http ? http : new NodeHttpClient(http ?? {}, logger);

class NodeHttpClient implements HttpClient {
  readonly #logger: Logger;
  readonly #timeoutMs: number;
  readonly #proxy: ProxySettings | undefined;
  readonly #plain = new http.Agent(poolOptions());
  readonly #secure: https.Agent;
  readonly #tunnel: https.Agent | undefined;

  constructor(options: HttpOptions, logger: Logger) {
    this.#logger = logger;
    this.#timeoutMs = options.timeoutMs ?? 60_000;
    this.#proxy = findProxy(options.proxy);
    const ca = options.ca === undefined ? undefined : [...tls.rootCertificates, options.ca].flat();
    const secure = {
      ...poolOptions(),
      ALPNProtocols: options.tls?.ALPNProtocols,
      secureContext: contextOf(ca, options.tls),
    };
    this.#secure = new https.Agent(secure);
    this.#tunnel = this.#proxy && new TunnelAgent(this.#proxy.url, secure);
  }

  async request(request: HttpRequest): Promise<HttpResponse> {
    const response = await this.stream(request);
    try {
      return await readResponse(response, request.maxBytes ?? DEFAULT_MAX_BYTES);
    } catch (error) {
      throw connectionFailure(error, secureUrl(request.url).host, 'unknown');
    }
  }

  async stream(request: HttpRequest): Promise<HttpStreamResponse> {
    const url = secureUrl(request.url);
    const startedAt = performance.now();
    const response = await exchange(request, url, this.#agentFor(url), request.timeoutMs ?? this.#timeoutMs);
    // Queries hold upload tokens and users' searches, so only the path is logged.
    const fields = { method: request.method ?? 'GET', host: url.host, path: url.pathname, status: response.status };
    this.#logger.debug({ ...fields, ms: Math.round(performance.now() - startedAt) }, 'http');
    return response;
  }

  async close(): Promise<void> {
    for (const agent of [this.#plain, this.#secure, this.#tunnel]) agent?.destroy();
  }

  #agentFor(url: URL): http.Agent {
    if (url.protocol === 'http:') return this.#plain;
    return this.#proxy && this.#tunnel && !bypasses(this.#proxy, url) ? this.#tunnel : this.#secure;
  }
}

// Made once: given as agent options, every certificate would be parsed per socket and joined into a key per request.
function contextOf(ca: (string | Buffer)[] | undefined, options: HttpOptions['tls']): tls.SecureContext | undefined {
  if (!ca && !options) return undefined;
  try {
    return tls.createSecureContext({ ...options, ca });
  } catch (cause) {
    throw new PosthornError('invalid-config', `The TLS options cannot be used: ${messageOf(cause)}`, {
      hint: 'Check that the certificate and key belong together, and the passphrase.',
    });
  }
}
