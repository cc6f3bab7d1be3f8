import { type PluginHost, toPosthornError } from '../../core/plugin-entry.js';
import type { InboxEvent } from '../inbox/index.js';
import type { Outbox } from '../outbox/index.js';
import { AccountEvents } from './account-events.js';
import { JobEvents } from './job-events.js';
import { Publisher } from './publisher.js';
import { endpointsToken } from './settings.js';

const SWEEP_MS = 30_000;
/** A sweep of a large store is followed by a pause of this many times its length. */
const PAUSE_FACTOR = 20;

/**
 * Turns an instance's events into webhooks for as long as its server runs. The outbox's and the accounts' events only
 * hasten this: they are local and end with the process, so the store is swept too.
 */
export class WebhookRelay {
  readonly #host: PluginHost;
  readonly #outbox: Outbox;
  readonly #publisher: Publisher;
  readonly #pending = new Set<Promise<void>>();
  readonly #stop = new AbortController();
  readonly #unsubscribe: (() => void)[] = [];

  constructor(host: PluginHost, outbox: Outbox) {
    const endpoints = host.container.isRegistered(endpointsToken, true) ? host.container.resolve(endpointsToken) : [];
    this.#host = host;
    this.#outbox = outbox;
    this.#publisher = new Publisher(host, outbox, endpoints);
  }

  get wantsInbox(): boolean {
    return this.#publisher.wants('inbox');
  }

  /** The inbox's handler. The inbox moves on only when this resolves, and so when the jobs are durable. */
  publishInbox(event: InboxEvent): Promise<void> {
    const { type, ...data } = event;
    const time = new Date(this.#host.clock.now());
    return this.#publisher.publish({ type: `inbox.${type}`, identity: [event.account, event.id], time, data });
  }

  async start(): Promise<void> {
    await this.#publisher.addAccounts();
    if (this.#publisher.wants('outbox')) await this.#relayJobs();
    if (this.#publisher.wants('account')) this.#relayAccounts();
  }

  async stop(): Promise<void> {
    this.#stop.abort();
    for (const unsubscribe of this.#unsubscribe.splice(0)) unsubscribe();
    await Promise.all(this.#pending);
  }

  async #relayJobs(): Promise<void> {
    const jobs = new JobEvents(this.#host, this.#outbox, this.#publisher);
    await jobs.begin();
    for (const name of ['sent', 'failed', 'unknown', 'cancelled'] as const) {
      this.#unsubscribe.push(this.#outbox.on(name, ({ job }) => this.#track(jobs.publishOutcome(job))));
    }
    this.#unsubscribe.push(this.#outbox.on('report', ({ job }) => this.#track(jobs.publishReports(job))));
    this.#keepSweeping(jobs);
  }

  #relayAccounts(): void {
    const { accounts } = this.#host;
    const events = new AccountEvents(this.#host, this.#publisher);
    this.#unsubscribe.push(
      accounts.on('login-required', ({ account }) => this.#track(events.publish(account))),
      accounts.on('login', ({ account }) => this.#track(events.forget(account.name))),
    );
    this.#keepSweeping(events);
  }

  #keepSweeping(source: { sweep(signal: AbortSignal): Promise<void> }): void {
    const { signal } = this.#stop;
    let timer: NodeJS.Timeout | undefined;
    const sweep = async (): Promise<void> => {
      const startedAt = performance.now();
      await this.#track(source.sweep(signal));
      const pauseMs = Math.max(SWEEP_MS, (performance.now() - startedAt) * PAUSE_FACTOR);
      if (!signal.aborted) timer = setTimeout(sweep, pauseMs).unref();
    };
    this.#unsubscribe.push(() => clearTimeout(timer));
    void sweep();
  }

  /** Makes `stop` wait for the work. It never rejects, since the next sweep tries again. */
  #track(work: Promise<void>): Promise<void> {
    const settled: Promise<void> = work
      .catch((error: unknown) => {
        this.#host.logger.warn({ error: toPosthornError(error).message }, 'a webhook could not be queued yet');
      })
      .finally(() => this.#pending.delete(settled));
    this.#pending.add(settled);
    return settled;
  }
}
