import { setTimeout as delay } from 'node:timers/promises';
import type { InboxHandler } from './api.js';
import { toFailure } from './events.js';
import type { Notifications } from './notifications.js';
import { Ownership } from './ownership.js';
import { Scheduler } from './scheduler.js';
import type { Services } from './services.js';
import { MINUTE_MS, retryDelay } from './settings.js';

const TICK_MS = 250;
const BEATS_PER_LEASE = 5;
// Finds a follow whose process died before it could wake the owner.
const RESCAN_MS = 5 * MINUTE_MS;
const EMPTY_PULL_MS = 1000;

/** One run of an inbox, from `start` to `stop`. */
export class Worker {
  readonly scheduler: Scheduler;
  readonly #services: Services;
  readonly #notifications: Notifications;
  readonly #ownership: Ownership;
  readonly #stopping = new AbortController();
  readonly #leaving = new AbortController();
  readonly #loops: Promise<void>[] = [];
  #scanAt = 0;

  constructor(services: Services, notifications: Notifications, handler: InboxHandler) {
    this.#services = services;
    this.#notifications = notifications;
    this.#ownership = new Ownership(services.records.roster, services.settings.leaseMs);
    this.scheduler = new Scheduler(services, this.#ownership, handler);
  }

  async start(): Promise<void> {
    const { settings, providers, host } = this.#services;
    const { signal } = this.#stopping;
    await this.#heartbeat();
    const beatMs = settings.leaseMs / BEATS_PER_LEASE;
    const tickMs = Math.max(10, Math.min(TICK_MS, settings.pollMs, settings.safetyPollMs, settings.retryDelayMs));
    // The lease must outlast the handler's last call.
    this.#repeat('heartbeat', this.#leaving.signal, beatMs, () => this.#heartbeat());
    this.#repeat('scan', signal, tickMs, () => this.#scan());
    this.#repeat('wake-up', signal, tickMs, () => this.#takeWakeups());
    this.#repeat('poll', signal, tickMs, async () => this.scheduler.tick());
    for (const [id, { push }] of providers.installed) {
      if (push?.prepare) this.#repeat('push', signal, MINUTE_MS, () => this.#notifications.prepare(id, push));
      if (!push?.pull) continue;
      let failures = 0;
      this.#repeat('pull', signal, 0, async () => {
        if (failures > 0) await delay(retryDelay(settings, failures), undefined, { signal });
        failures++;
        const pulled = (await push.pull?.({ http: host.http, clock: host.clock, logger: host.logger, signal })) ?? [];
        await this.#notifications.accept(id, pulled);
        failures = 0;
        if (pulled.length === 0) await delay(EMPTY_PULL_MS, undefined, { signal });
      });
    }
  }

  /** `started` is what `start` returned, which may not have settled yet. */
  async stop(started: Promise<void>): Promise<void> {
    this.#stopping.abort();
    await Promise.allSettled([this.scheduler.stop(), started]);
    this.#leaving.abort();
    await Promise.all(this.#loops);
    await this.#ownership.leave().catch((error: unknown) => this.#report('leaving', error));
  }

  /** The timer holds the process, as a server's socket would. */
  #repeat(name: string, signal: AbortSignal, pauseMs: number, work: () => Promise<void>): void {
    const loop = async (): Promise<void> => {
      for (let isFailing = false; !signal.aborted; ) {
        try {
          await work();
          isFailing = false;
        } catch (error) {
          if (!isFailing && !signal.aborted) this.#report(name, error);
          isFailing = true;
        }
        await delay(pauseMs, undefined, { signal }).catch(() => {});
      }
    };
    this.#loops.push(loop());
  }

  #report(task: string, error: unknown): void {
    const { code, message } = toFailure(error);
    this.#services.host.logger.error({ task, code, error: message }, 'inbox task failed');
  }

  async #heartbeat(): Promise<void> {
    this.#ownership.shed(this.scheduler.busy());
    this.scheduler.dropLost();
    if (await this.#ownership.heartbeat()) this.#scanAt = 0;
    this.scheduler.dropLost();
  }

  async #scan(): Promise<void> {
    if (performance.now() < this.#scanAt) return;
    this.#scanAt = performance.now() + RESCAN_MS;
    const { records } = this.#services;
    try {
      for await (const account of records.follows.ids()) {
        if (this.#stopping.signal.aborted) return;
        await this.scheduler.adopt(account);
      }
    } catch (error) {
      this.#scanAt = 0;
      throw error;
    }
  }

  async #takeWakeups(): Promise<void> {
    const { records } = this.#services;
    for await (const account of records.wakeups.ids()) {
      if (!this.scheduler.owns(account)) continue;
      // Deleted before the look, so that a notification during the look leads to another.
      const wakeup = await records.wakeups.delete(account);
      if (wakeup) await this.scheduler.wake(account, wakeup.reasons);
    }
  }
}
