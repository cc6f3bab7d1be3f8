import { setMaxListeners } from 'node:events';
import type { Server } from 'node:net';
import { type Access, Authority, type AuthorityPolicy, type MailProtocol } from './authority.js';
import { type Certificate, sharedCertificate } from './certificate.js';
import { Consent } from './consent.js';
import { Faults } from './faults.js';
import type { ServiceName } from './labels.js';
import { PostOffice } from './post-office.js';
import { type HttpService, type Incoming, type LoggedRequest, type Outcome, Router } from './router.js';
import { createHttpServer, listen } from './server.js';

export interface HarnessOptions {
  seed?: number | undefined;
  limits?: boolean | undefined;
  tls?: boolean | undefined;
}

export interface Served {
  /** The origin, with no slash at its end. */
  readonly url: string;
  /** Runs one call of a batch request through the same routes, faults and log. */
  dispatch(incoming: Incoming): Promise<Outcome>;
}

const maxLoggedRequests = 10_000;

/** What the mocks share: servers, faults, logs, tokens and the post between them. */
export class Harness {
  readonly faults: Faults;
  /** Whether vendors' rate limits apply. */
  readonly limits: boolean;
  readonly requests: LoggedRequest[] = [];
  readonly postOffice = new PostOffice();
  readonly consent = new Consent();
  /** The origins of the vendors' HTTP servers. */
  readonly origins = new Set<string>();
  indexLagMs = 0;

  readonly #tls: boolean;
  readonly #authorities: Authority[] = [];
  readonly #hooks: Record<'expire' | 'revoke' | 'close', (() => unknown)[]> = { expire: [], revoke: [], close: [] };
  readonly #closer = new AbortController();
  #certificate: Promise<Certificate> | undefined;

  constructor(options: HarnessOptions = {}) {
    this.faults = new Faults(options.seed ?? 1);
    this.limits = options.limits ?? false;
    this.#tls = options.tls ?? false;
    setMaxListeners(0, this.#closer.signal);
  }

  /** Aborted by `close`. */
  get closing(): AbortSignal {
    return this.#closer.signal;
  }

  /** The one certificate of every TLS server here. */
  certificate(): Promise<Certificate> {
    this.#certificate ??= sharedCertificate();
    return this.#certificate;
  }

  /** Binds a server to loopback until `close`, and returns its port. */
  async listen(server: Server, port?: number): Promise<number> {
    const listening = await listen(server, port);
    this.on('close', listening.close);
    return listening.port;
  }

  async serve(service: HttpService, port?: number): Promise<Served> {
    const vendor = service.name !== 'control';
    const router = new Router(vendor ? { ...service, routes: [this.consent.route, ...service.routes] } : service, this);
    const certificate = this.#tls && vendor ? await this.certificate() : undefined;
    const bound = await this.listen(createHttpServer(service, router, certificate), port);
    const url = `${certificate ? 'https' : 'http'}://127.0.0.1:${bound}`;
    if (vendor) this.origins.add(url);
    return { url, dispatch: (incoming) => router.dispatch(incoming, { batched: true }) };
  }

  log(entry: LoggedRequest): void {
    if (this.requests.push(entry) > maxLoggedRequests) this.requests.shift();
  }

  authority(policy: AuthorityPolicy): Authority {
    const authority = new Authority(policy);
    this.#authorities.push(authority);
    this.on('expire', () => authority.expireAll());
    this.on('revoke', () => authority.revokeAll());
    return authority;
  }

  /** Checks an XOAUTH2 or OAUTHBEARER login against every vendor. `access` is missing if the token is refused. */
  checkMailLogin(token: string, user: string, protocol: MailProtocol): { service?: ServiceName; access?: Access } {
    const authority = this.#authorities.find((candidate) => candidate.grantOf(token));
    if (!authority) return {};
    const { service, opensMailbox } = authority.policy;
    const access = authority.check(token);
    const opens = typeof access !== 'string' && opensMailbox?.(access, user.toLowerCase(), protocol);
    return opens ? { service, access } : { service };
  }

  /** Call it when something is sent; the result tells whether searches find it yet. Lowering the lag acts at once. */
  startIndexing(): () => boolean {
    const [since, lagMs] = [Date.now(), this.indexLagMs];
    return () => Date.now() - since >= Math.min(lagMs, this.indexLagMs);
  }

  /** Joins in `expireTokens`, `revokeTokens` or `close`. */
  on(event: 'expire' | 'revoke' | 'close', hook: () => unknown): void {
    this.#hooks[event].push(hook);
  }

  expireTokens(): void {
    for (const hook of this.#hooks.expire) hook();
  }

  revokeTokens(): void {
    for (const hook of this.#hooks.revoke) hook();
  }

  async close(): Promise<void> {
    this.#closer.abort();
    await Promise.all(this.#hooks.close.splice(0).map((hook) => hook()));
  }
}
