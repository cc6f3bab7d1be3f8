import type { IncomingMessage, ServerResponse } from 'node:http';
import { type PluginHost, PosthornError } from '../../core/plugin-entry.js';
import type { Inbox } from '../inbox/index.js';
import type { Outbox } from '../outbox/index.js';
import { AccessControl, AccountDirectory, type Limits, probeStore } from './access/index.js';
import type { RunningServer, ServerOptions } from './api.js';
import { EventSources, inboxOf } from './event-sources.js';
import { Hosts, type Protocol, type ProtocolServer, type ServerReport } from './hosts/index.js';
import { HttpApi, WebServer } from './http/index.js';
import { gaugesOf, inboxGauges } from './metrics/gauges.js';
import type { Metrics } from './metrics/metrics.js';
import { midwareServer } from './midware.js';
import { BounceReporter, smtpProblems, smtpServer } from './smtp/index.js';

interface Dependencies {
  readonly host: PluginHost;
  readonly outbox: Outbox;
  readonly options: ServerOptions;
  readonly limits: Limits;
  readonly metrics: Metrics;
}

interface Run {
  readonly hosts: Hosts;
  readonly runsInbox: boolean;
  stopListening(): Promise<void>;
}

/** Joins the hosts, the protocols and the outbox of one instance. */
export class ServerRuntime {
  readonly #deps: Dependencies;
  readonly #access: AccessControl;
  readonly #directory: AccountDirectory;
  readonly #mounted: HttpApi;
  #starting: Promise<Run> | undefined;
  #hosts: Hosts | undefined;
  #closed = false;

  constructor(deps: Dependencies) {
    const { host, outbox, options, limits, metrics } = deps;
    this.#deps = deps;
    this.#access = new AccessControl(host, limits, options.allowPlaintext ?? false, (code) => metrics.refused(code));
    outbox.on('refused', ({ job }) => metrics.recipientsRefused(job));
    this.#directory = new AccountDirectory(host);
    this.#mounted = this.#httpApi({
      ...outbox,
      // A mounted handler has no start, and what it queues must not wait for ever.
      add: (...job) => this.#startWorker().then(() => outbox.add(...job)),
      retry: (...job) => this.#startWorker().then(() => outbox.retry(...job)),
      retryMany: (selection) => this.#startWorker().then(() => outbox.retryMany(selection)),
    });
  }

  handle(request: IncomingMessage, response: ServerResponse): Promise<void> {
    return this.#mounted.handle(request, response);
  }

  async check(): Promise<ServerReport> {
    return (await this.#open()).report;
  }

  async start(): Promise<RunningServer> {
    if (this.#closed) throw new PosthornError('closed', 'The instance is closed', { hint: 'Create another.' });
    if (this.#starting)
      throw new PosthornError('conflict', 'The server is already running', { hint: 'Close it first.' });
    this.#starting = this.#listen();
    const { hosts, runsInbox, stopListening } = await this.#starting.catch((error: unknown) => {
      this.#starting = undefined;
      throw error;
    });
    let closing: Promise<void> | undefined;
    const close = (): Promise<void> => {
      closing ??= stopListening()
        .then(() => (this.#deps.options.worker === false || this.#closed ? undefined : this.#deps.outbox.stop()))
        .finally(() => {
          this.#starting = this.#hosts = undefined;
        });
      return closing;
    };
    return {
      get report() {
        return hosts.report;
      },
      runsInbox,
      recheck: () => hosts.recheck(),
      close,
      [Symbol.asyncDispose]: close,
    };
  }

  /** For the closing instance, whose outbox stops by itself afterwards. */
  async close(): Promise<void> {
    this.#closed = true;
    this.#mounted.endStreams();
    const run = await this.#starting?.catch(() => undefined);
    await run?.stopListening();
  }

  async #open(): Promise<Hosts> {
    const { options, host } = this.#deps;
    const hosts = await Hosts.open(options, host);
    hosts.addProblems(...(await smtpProblems(hosts, host, this.#deps.limits)));
    return hosts;
  }

  async #listen(): Promise<Run> {
    const { host, outbox, options, limits } = this.#deps;
    const hosts = await this.#open();
    hosts.throwIfErrors();
    this.#access.allowPlaintext = hosts.config.allowPlaintext;
    const servers = new Map<Protocol, ProtocolServer>();
    const bounces = new BounceReporter(host, outbox);
    const events = new EventSources(host, outbox);
    let stopping: Promise<void> | undefined;
    const stopListening = (): Promise<void> => {
      stopping ??= hosts
        .close(limits.stopTimeoutMs, () => {
          for (const server of servers.values()) server.close();
        })
        .finally(() => Promise.all([bounces.stop(), events.stop()]));
      return stopping;
    };
    try {
      for (const { protocol } of hosts.config.hosts) {
        if (!servers.has(protocol)) servers.set(protocol, await this.#protocolServer(protocol, hosts, bounces));
      }
      await hosts.listen(limits, (connection) => servers.get(connection.hosts[0].protocol)?.accept(connection));
      // It leaves the record by which /health will notice a rotation. A store that is down is for /health to report.
      await probeStore(host.vault).catch(() => {});
      bounces.start();
      await events.start(options.inbox);
      await this.#startWorker();
    } catch (error) {
      await stopListening();
      throw error;
    }
    this.#hosts = hosts;
    return { hosts, runsInbox: events.runsInbox, stopListening };
  }

  async #protocolServer(protocol: Protocol, hosts: Hosts, bounces: BounceReporter): Promise<ProtocolServer> {
    const { host, outbox, options, limits } = this.#deps;
    if (protocol === 'smtp')
      return smtpServer(hosts, { host, outbox, bounces, access: this.#access, directory: this.#directory });
    if (protocol === 'midware') return midwareServer(options.broker, host, this.#access);
    return new WebServer(hosts, this.#httpApi(outbox), limits, host.logger);
  }

  #httpApi(queue: Outbox): HttpApi {
    const { host, outbox, metrics } = this.#deps;
    const inbox = (): Inbox | undefined => inboxOf(host);
    const render = async (): Promise<string> =>
      metrics.render([...(await gaugesOf(this.#directory, outbox, this.#hosts)), ...(await inboxGauges(inbox()))]);
    return new HttpApi({ host, queue, inbox, access: this.#access, directory: this.#directory, metrics: render });
  }

  async #startWorker(): Promise<void> {
    if (this.#deps.options.worker !== false) await this.#deps.outbox.start();
  }
}
