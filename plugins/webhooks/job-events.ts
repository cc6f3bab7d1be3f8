import { z } from 'zod';
import type { PluginHost } from '../../core/plugin-entry.js';
import type { Job, Outbox } from '../outbox/index.js';
import { JOB_OWNER, type Publisher } from './publisher.js';

const COLLECTION = 'webhooks.sweeps';
/** A job is stamped before it is stored, and machines' clocks differ. */
const MARGIN_MS = 60_000;

const positionSchema = z.object({
  /** When webhooks were first used. What ended earlier is not reported. */
  enabledAt: z.number(),
  /** When the last complete sweep began. */
  sweptAt: z.number(),
  /** When the oldest job that had not ended by then was added. */
  oldestOpenAt: z.number(),
});

/** Publishes what becomes of the outbox's jobs. */
export class JobEvents {
  readonly #host: PluginHost;
  readonly #outbox: Outbox;
  readonly #publisher: Publisher;

  constructor(host: PluginHost, outbox: Outbox, publisher: Publisher) {
    this.#host = host;
    this.#outbox = outbox;
    this.#publisher = publisher;
  }

  /** Records the time from which jobs are reported, unless an earlier run did. */
  begin(): Promise<void> {
    const now = this.#host.clock.now();
    const first = { enabledAt: now, sweptAt: now, oldestOpenAt: 0 };
    return this.#host.vault.update(COLLECTION, 'jobs', (stored) => stored ?? first);
  }

  async publishOutcome({ owner, ...job }: Job): Promise<void> {
    const { id, state, attempts, updatedAt, account } = job;
    if (owner === JOB_OWNER || state === 'queued' || state === 'sending') return;
    // A job that a person retries can end in the same state twice.
    const identity = [id, attempts];
    await this.#publisher.publish({ type: `outbox.${state}`, identity, time: updatedAt, data: { account, job } });
  }

  async publishReports({ owner: _, ...job }: Job): Promise<void> {
    for (const report of job.reports ?? []) {
      const data = { account: job.account, job, report };
      await this.#publisher.publish({
        type: 'outbox.report',
        identity: [job.id, report.id],
        time: job.updatedAt,
        data,
      });
    }
  }

  /** Publishes the jobs that have ended since the last sweep: in another process, or just before a crash. */
  async sweep(signal: AbortSignal): Promise<void> {
    const { vault, clock } = this.#host;
    const last = positionSchema.parse(await vault.get(COLLECTION, 'jobs'));
    const changedSince = Math.max(last.enabledAt, last.sweptAt - MARGIN_MS);
    const sweptAt = clock.now();
    let oldestOpenAt = sweptAt;
    for await (const job of this.#addedSince(last.oldestOpenAt - MARGIN_MS)) {
      if (signal.aborted) return;
      if (job.owner === JOB_OWNER) continue;
      if (job.state === 'queued' || job.state === 'sending') {
        oldestOpenAt = Math.min(oldestOpenAt, job.createdAt.getTime());
      } else if (job.updatedAt.getTime() >= changedSince) {
        await this.publishOutcome(job);
        await this.publishReports(job);
      }
    }
    await vault.update(COLLECTION, 'jobs', () => ({ ...last, sweptAt, oldestOpenAt }));
  }

  async *#addedSince(time: number): AsyncIterable<Job> {
    let cursor: string | undefined;
    do {
      const page = await this.#outbox.list({ cursor });
      for (const job of page.items) {
        if (job.createdAt.getTime() < time) return;
        yield job;
      }
      cursor = page.cursor;
    } while (cursor);
  }
}
