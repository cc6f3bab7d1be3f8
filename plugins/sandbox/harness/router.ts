import type { IncomingHttpHeaders } from 'node:http';
import { setTimeout as sleep } from 'node:timers/promises';
import type { Fault, Faults } from './faults.js';
import { type MockResponse, type Request, ResponseError } from './http.js';
import type { Label, ServiceName } from './labels.js';

export interface Route {
  readonly method: string;
  /** `:name` takes one segment. A pattern's named groups do the same. */
  readonly path: string | RegExp;
  readonly labels?: readonly Label[] | ((request: Request) => readonly Label[]);
  handle(request: Request): MockResponse | Promise<MockResponse>;
}

export interface HttpService {
  /** `control` is the sandbox's own page, which meets no faults and is not logged. */
  readonly name: ServiceName | 'control';
  /** The first that matches wins. */
  readonly routes: readonly Route[];
  /** Default: 64 MiB. A longer body gets `error(413)`. */
  readonly maxBodyBytes?: number;
  /** An error in the vendor's shape: 404 for no route, 413, and 500 for a handler that threw. */
  error(status: number, message: string): MockResponse;
  /** The answer for `throttle`, `daily-cap`, `server-error`, `error` and `accept-then-error`. */
  faultResponse?(fault: Fault, request: Request, labels: readonly string[]): MockResponse;
  /** Runs when a request's head arrives; what it returns runs when the request is over. May throw a ResponseError. */
  admit?(head: Pick<Request, 'method' | 'url' | 'headers'>): (() => void) | undefined;
}

/** A request that a mock received. */
export interface LoggedRequest {
  /** The mock that received the request. */
  readonly service: ServiceName;
  /** The HTTP method, or the protocol of a mail command. */
  readonly method: string;
  /** The path and query, as sent. */
  readonly url: string;
  /** The request headers, by name in lower case. */
  readonly headers: IncomingHttpHeaders;
  /** The body as UTF-8, cut after 64 KiB. */
  readonly body: string;
  /** The length of the whole body. */
  readonly bodyBytes: number;
  /** 0 until it is answered, and for good if it never is. */
  status: number;
  /** What a fault's `match` can name. */
  readonly labels: readonly string[];
  /** The fault that it met. */
  readonly fault?: Fault['fault'];
  /** True for a call inside a batch request, which has its own entry too. */
  readonly batched: boolean;
}

export type Incoming = Omit<Request, 'params'>;
export type Outcome = MockResponse | 'drop' | 'hang';

interface RouterDependencies {
  readonly faults: Faults;
  readonly closing: AbortSignal;
  log(entry: LoggedRequest): void;
}

const loggedBodyBytes = 64 * 1024;

function patternOf(path: string | RegExp): RegExp {
  if (path instanceof RegExp) return path;
  return new RegExp(`^${path.replace(/[.$()]/g, '\\$&').replace(/:(\w+)/g, '(?<$1>[^/]+)')}$`);
}

function decodeSegment(text: string): string {
  try {
    return decodeURIComponent(text);
  } catch {
    return text;
  }
}

/** Takes a request to its route, by way of the faults and the log. */
export class Router {
  readonly #service: HttpService;
  readonly #around: RouterDependencies;
  readonly #routes: { route: Route; pattern: RegExp }[];

  constructor(service: HttpService, around: RouterDependencies) {
    this.#service = service;
    this.#around = around;
    this.#routes = service.routes.map((route) => ({ route, pattern: patternOf(route.path) }));
  }

  /** `refusal` is the answer to a request that was turned away before its route. */
  async dispatch(
    incoming: Incoming,
    options: { batched?: boolean; refusal?: MockResponse | undefined },
  ): Promise<Outcome> {
    const { route, request } = this.#find(incoming);
    const service = this.#service.name;
    if (service === 'control') return options.refusal ?? this.#run(route, request);

    const labels = (typeof route?.labels === 'function' ? route.labels(request) : route?.labels) ?? [];
    const url = request.url.pathname + request.url.search;
    const { method, headers, body } = request;
    const fault = options.refusal
      ? undefined
      : this.#around.faults.take({ service, labels, target: `${method} ${url}` });
    const entry: LoggedRequest = {
      service,
      method,
      url,
      headers,
      body: body.toString('utf8', 0, loggedBodyBytes),
      bodyBytes: body.length,
      status: 0,
      labels,
      batched: options.batched ?? false,
      ...(fault && { fault: fault.fault }),
    };
    this.#around.log(entry);
    const outcome =
      options.refusal ?? (await (fault ? this.#misbehave(fault, route, request, labels) : this.#run(route, request)));
    if (typeof outcome !== 'string') entry.status = outcome.status;
    return outcome;
  }

  #find(incoming: Incoming): { route: Route | undefined; request: Request } {
    for (const { route, pattern } of this.#routes) {
      const found = route.method === incoming.method && pattern.exec(incoming.url.pathname);
      if (!found) continue;
      const groups = Object.entries(found.groups ?? {}).filter(([, value]) => value !== undefined);
      const params = Object.fromEntries(groups.map(([name, value]) => [name, decodeSegment(value)]));
      return { route, request: { ...incoming, params } };
    }
    return { route: undefined, request: { ...incoming, params: {} } };
  }

  async #run(route: Route | undefined, request: Request): Promise<MockResponse> {
    if (!route) return this.#service.error(404, `The sandbox has no ${request.method} ${request.url.pathname}`);
    try {
      return await route.handle(request);
    } catch (error) {
      return error instanceof ResponseError ? error.response : this.#service.error(500, `The sandbox failed: ${error}`);
    }
  }

  async #misbehave(
    fault: Fault,
    route: Route | undefined,
    request: Request,
    labels: readonly string[],
  ): Promise<Outcome> {
    if (fault.fault === 'delay') {
      await sleep(fault.delayMs ?? 1000, undefined, { signal: this.#around.closing });
      return this.#run(route, request);
    }
    if (fault.fault.startsWith('accept-')) await this.#run(route, request);
    if (fault.fault.endsWith('drop')) return 'drop';
    if (fault.fault.endsWith('hang')) return 'hang';
    return (
      this.#service.faultResponse?.(fault, request, labels) ?? this.#service.error(fault.status ?? 503, 'Unavailable')
    );
  }
}
