import type { SecureContext } from 'node:tls';
import { PosthornError } from '../../../core/plugin-entry.js';
import type { CertificateReport } from './certificates/inspect.js';
import { CertificateManager, type Findings, type Services } from './certificates/manager.js';
import type { Host } from './config/host.js';
import { type Config, loadConfig } from './config/load.js';
import type { HostsOptions, Protocol } from './config/options.js';
import type { Problem } from './config/problem.js';
import { type Connection, type ConnectionLimits, Listeners } from './listeners.js';

/** One host, as a check found it. */
export interface HostReport {
  /** The name of the host in reports and logs. */
  readonly tag: string;
  /** The description from the host's options. */
  readonly description: string | undefined;
  /** The protocol that the host speaks. */
  readonly protocol: Protocol;
  /** The names that the host answers to. */
  readonly names: readonly string[];
  /** Once listening, these are the ports that were bound. */
  readonly endpoints: readonly {
    /** The IP address that it listens on. */
    readonly address: string;
    /** The port that it listens on. */
    readonly port: number;
    /** Whether connections start with a TLS handshake. */
    readonly tls: boolean;
  }[];
  /** The host's current certificate, if it has one. */
  readonly certificate: CertificateReport | undefined;
}

/** What a check of the server's settings and certificates found. */
export interface ServerReport {
  /** False if any problem is an error. */
  readonly ok: boolean;
  /** A report for each host. */
  readonly hosts: readonly HostReport[];
  /** The errors and warnings that the check found. */
  readonly problems: readonly Problem[];
}

/** A set of hosts: checked when opened, and kept up to date while they listen. */
export class Hosts {
  readonly config: Config;
  readonly #certificates: CertificateManager;
  readonly #services: Services;
  readonly #closing = new AbortController();
  readonly #protocolProblems: Problem[] = [];
  #findings: Findings = { certificates: new Map(), problems: [] };
  #listeners: Listeners | undefined;
  #rechecks: Promise<unknown> = Promise.resolve();
  #timer: NodeJS.Timeout | undefined;

  private constructor(config: Config, services: Services) {
    this.config = config;
    this.#services = services;
    this.#certificates = new CertificateManager(config, services);
  }

  /** Reads the settings and certificates. Nothing listens, and nothing is ordered or written. */
  static async open(options: HostsOptions, services: Services): Promise<Hosts> {
    const hosts = new Hosts(await loadConfig(options), services);
    hosts.#findings = await hosts.#certificates.refresh();
    return hosts;
  }

  get answers(): ReadonlyMap<string, string> {
    return this.#certificates.answers;
  }

  get connectionCount(): number {
    return this.#listeners?.connectionCount ?? 0;
  }

  get report(): ServerReport {
    const problems = [
      ...this.config.problems,
      ...this.#protocolProblems,
      ...this.#findings.problems,
      ...this.#startTlsProblems(),
    ];
    const hosts = this.config.hosts.map((host) => this.#describe(host));
    return { ok: problems.every((problem) => problem.level !== 'error'), hosts, problems };
  }

  /** Adds what a protocol finds wrong with its hosts to the report. */
  addProblems(...problems: Problem[]): void {
    this.#protocolProblems.push(...problems);
  }

  contextOf(host: Host): SecureContext | undefined {
    return this.#certificates.contextOf(host);
  }

  throwIfErrors(): void {
    const errors = this.report.problems.filter((problem) => problem.level === 'error');
    if (errors.length === 0) return;
    const text = errors.map(({ host, message }) => (host ? `${host}: ${message}` : message)).join('; ');
    throw new PosthornError('invalid-config', `The server cannot start. ${text}`, {
      hint: errors[0]?.hint ?? 'Correct the settings and check again.',
    });
  }

  /** Binds the ports; `close` frees them if one fails. Orders come afterwards, as challenges need the ports. */
  async listen(limits: ConnectionLimits, accept: (connection: Connection) => void): Promise<void> {
    const { logger } = this.#services;
    const listeners = new Listeners({ limits, logger, accept, contextOf: (host) => this.contextOf(host) });
    this.#listeners = listeners;
    for (const binding of this.config.bindings) await listeners.listen(binding);
    if (this.config.autoOrder) void this.recheck();
    else this.#finishCheck();
  }

  /** Reloads changed certificates and orders those that are due. Rechecks run one at a time, and never reject. */
  recheck(): Promise<ServerReport> {
    const { signal } = this.#closing;
    const next = this.#rechecks.then(async () => {
      if (!signal.aborted) this.#findings = await this.#certificates.refresh({ signal });
      if (!signal.aborted) this.#finishCheck();
      return this.report;
    });
    this.#rechecks = next;
    return next;
  }

  /** Stops accepting, lets `drain` end the connections, and cuts those that outlast `graceMs`. */
  async close(graceMs: number, drain: () => void): Promise<void> {
    this.#closing.abort();
    clearTimeout(this.#timer);
    const ended = this.#listeners?.close();
    drain();
    let deadline: NodeJS.Timeout | undefined;
    const graceOver = new Promise((resolve) => {
      deadline = setTimeout(resolve, graceMs);
    });
    // An order that was cut short still takes its challenge records away.
    await Promise.race([Promise.all([ended, this.#rechecks]), graceOver]);
    clearTimeout(deadline);
    this.#listeners?.destroyConnections();
    await ended;
  }

  #finishCheck(): void {
    const { logger } = this.#services;
    for (const { level, host, message, hint } of this.report.problems) {
      logger[level === 'error' ? 'error' : 'warn']({ host, hint }, message);
    }
    clearTimeout(this.#timer);
    this.#timer = setTimeout(() => void this.recheck(), this.config.recheckMs).unref();
  }

  #describe(host: Host): HostReport {
    const endpoints = this.config.bindings
      .filter((binding) => binding.hosts.includes(host))
      .map((binding) => ({
        address: binding.address,
        port: this.#listeners?.portOf(binding) ?? binding.port,
        tls: binding.tls,
      }));
    const { tag, description, protocol, names } = host;
    return { tag, description, protocol, names, endpoints, certificate: this.#findings.certificates.get(host) };
  }

  /** smtp-server does STARTTLS with Node's SNICallback, which can swap nothing but a certificate of the same kind. */
  #startTlsProblems(): Problem[] {
    return this.config.bindings.flatMap(({ protocol, tls, port, hosts }): Problem[] => {
      const secured = hosts.filter((host) => this.contextOf(host));
      const kinds = new Set(secured.map((host) => `${this.#certificates.keyTypeOf(host)} ${host.security}`));
      if (protocol !== 'smtp' || tls || kinds.size < 2) return [];
      const message = `With STARTTLS on port ${port}, clients may get the first host's certificate and security level`;
      return [{ level: 'warning', message, hint: 'Give these hosts the same kind of key and the same level.' }];
    });
  }
}
