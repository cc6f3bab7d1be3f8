import { setTimeout as delay } from 'node:timers/promises';
import { PosthornError, toPosthornError } from '../../core/plugin-entry.js';
import type { JobRecord, OpenJob, Transition } from './job-codec.js';
import type { Services } from './services.js';

// An outcome that is not stored has to be found again, or is lost, so its write outlasts a restart of the database.
const WRITE_FOR_MS = 20_000;

/** One worker's hold on one job. It renews itself, and once a write has been refused no later one is tried. */
export class Lease {
  job: OpenJob;
  /** Why the job is no longer ours, if so. */
  lost: PosthornError | undefined;
  readonly #services: Services;
  readonly #controller: AbortController;
  readonly #heartbeat: NodeJS.Timeout;
  #writing: Promise<unknown> = Promise.resolve();

  constructor(services: Services, job: OpenJob, controller: AbortController) {
    this.#services = services;
    this.job = job;
    this.#controller = controller;
    // A renewal that fails aborts the signal, which is how the delivery hears of it.
    this.#heartbeat = setInterval(() => this.save({}).catch(() => {}), services.settings.leaseMs / 3);
  }

  get signal(): AbortSignal {
    return this.#controller.signal;
  }

  /** Makes changes durable and keeps the job. */
  save(changes: Partial<JobRecord>): Promise<void> {
    const { codec, settings } = this.#services;
    const { leaseMs } = settings;
    return this.#write(() => ({ state: this.job.row.state, dueAt: codec.now() + leaseMs, changes }), leaseMs);
  }

  /** Moves the job on and lets go of it. */
  finish(transition: Transition): Promise<void> {
    this.stopRenewing();
    return this.#write(() => transition);
  }

  stopRenewing(): void {
    clearInterval(this.#heartbeat);
  }

  #write(transition: () => Transition, leaseMs?: number): Promise<void> {
    const writing = this.#writing.then(async () => {
      if (this.lost) throw this.lost;
      try {
        this.job = await this.#store(await this.#services.codec.transition(this.job, transition()), leaseMs);
      } catch (error) {
        this.lost = toPosthornError(error);
        this.#controller.abort(this.lost);
        throw this.lost;
      }
    });
    this.#writing = writing.catch(() => {});
    return writing;
  }

  async #store(next: OpenJob, leaseMs: number | undefined): Promise<OpenJob> {
    for (const startedAt = performance.now(); ; await delay(250)) {
      try {
        if (await this.#services.queue.update(next.row, this.job.row.version, leaseMs)) return next;
        throw new PosthornError('lease-lost', `The job ${next.row.id} was taken over`);
      } catch (error) {
        if (!toPosthornError(error).retryable || performance.now() - startedAt > WRITE_FOR_MS) throw error;
      }
    }
  }
}
