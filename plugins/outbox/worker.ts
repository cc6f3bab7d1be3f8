import { randomUUID } from 'node:crypto';
import { abortError, PosthornError, toPosthornError } from '../../core/plugin-entry.js';
import type { Job } from './api.js';
import { advance } from './delivery.js';
import { findRow } from './lookup.js';
import type { JobRow } from './queue/queue.js';
import { sweep } from './retention.js';
import type { Services } from './services.js';

const SWEEP_EVERY_MS = 60_000;
const AFTER_FAILURE_MS = 500;
// Trying a key takes a fraction of a second, and a wrong one is mended by a person.
const AFTER_WRONG_KEY_MS = 5000;
// Machines' clocks always differ a little, which is not worth a write while there is other work.
const CLOCK_TOLERANCE_MS = 1000;
// A drain hears nothing when another process finishes a job.
const DRAIN_POLL_MS = 100;
// A lane that is due but yielded no job is in another process's hands.
const CONTENDED_MS = 5;

const SOLE_ACCOUNT_SLOTS = 16;

/** The slots that one account may have: half of what others leave, so that slow accounts never take them all. */
function slotLimit(concurrency: number, ofOthers: number): number {
  const half = Math.ceil((concurrency - ofOthers) / 2);
  return ofOthers > 0 ? half : Math.max(half, Math.min(SOLE_ACCOUNT_SLOTS, concurrency - 1));
}

/** When a job can next be taken, minding its lease, its account's hold and a clock that has stepped back. */
function dueTimeOf({ state, dueAt, timedAt, heldUntil, leaseLeftMs }: JobRow, now: number): number | undefined {
  if (dueAt === null) return undefined;
  if (typeof leaseLeftMs === 'number') return now + leaseLeftMs;
  return Math.max(dueAt - Math.max(0, (timedAt ?? now) - now), state === 'queued' ? (heldUntil ?? 0) : 0);
}

/** Ends a drain, with the error if there is one. */
type Drain = (error?: PosthornError) => void;

/** Takes jobs while it is started or being drained. */
export class Worker {
  readonly #services: Services;
  readonly #running = new Map<Promise<unknown>, { id: string; controller: AbortController }>();
  /** By account, its jobs under way. */
  readonly #load = new Map<string, number>();
  readonly #drains = new Set<Drain>();
  #started = false;
  #watching: Promise<(() => Promise<void>) | undefined> | undefined;
  #looping = false;
  #polling: Promise<number> | undefined;
  #woken = false;
  #endSleep: (() => void) | undefined;
  #sweptAt: number | undefined;
  /** A job that this process's key did not open. Taking more would only keep them from workers with the right key. */
  #unreadable: JobRow | undefined;

  constructor(services: Services) {
    this.#services = services;
  }

  get active(): boolean {
    return this.#started || this.#drains.size > 0;
  }

  /** `check` must pass before any job is taken. */
  async start(check: () => Promise<unknown>): Promise<void> {
    const { queue, codec } = this.#services;
    this.#watching ??= check()
      .then(() => queue.release({}, codec.now()))
      .then(() => queue.watch?.(() => this.wake()));
    const watching = this.#watching;
    try {
      await watching;
    } catch (error) {
      if (this.#watching === watching) this.#watching = undefined;
      throw error;
    }
    // Unless it was stopped meanwhile.
    if (this.#watching === watching) this.#started = true;
    this.wake();
  }

  async stop(signal?: AbortSignal): Promise<void> {
    const watching = this.#watching;
    this.#started = false;
    this.#watching = undefined;
    this.#endDrains(new PosthornError('aborted', 'The outbox was stopped before it was drained'));
    const abort = (): void => {
      for (const { controller } of this.#running.values()) controller.abort();
    };
    signal?.addEventListener('abort', abort);
    this.wake();
    // A claim that is under way may still start jobs.
    await this.#polling;
    if (signal?.aborted) abort();
    await Promise.all(this.#running.keys());
    signal?.removeEventListener('abort', abort);
    await watching?.then((unwatch) => unwatch?.()).catch(() => {});
  }

  drain(signal?: AbortSignal): Promise<void> {
    return new Promise((resolve, reject) => {
      if (signal?.aborted) throw abortError(signal);
      const onAbort = (): void => signal && end(abortError(signal));
      const end: Drain = (error) => {
        this.#drains.delete(end);
        signal?.removeEventListener('abort', onAbort);
        this.#endSleep?.();
        if (error) reject(error);
        else resolve();
      };
      signal?.addEventListener('abort', onAbort);
      this.#drains.add(end);
      this.wake();
    });
  }

  /** Works one job for as long as it is due, and returns it as it then stands. */
  async deliver(id: string, signal: AbortSignal | undefined): Promise<Job> {
    const { queue, codec, settings } = this.#services;
    await this.#sweep();
    for (let cutOff = false; ; ) {
      const row = await findRow(queue, id, undefined);
      if (row.state === 'sending' && !cutOff && (await this.#movedOnHere(row))) continue;
      const now = codec.now();
      const dueAt = dueTimeOf(row, now);
      if (dueAt === undefined || dueAt > now || cutOff) {
        return { ...codec.toJob(await codec.decrypt(row)), dueAt: dueAt === undefined ? undefined : new Date(dueAt) };
      }
      const state = row.state === 'queued' ? 'sending' : row.state;
      const leased = {
        ...row,
        state,
        dueAt: now + settings.leaseMs,
        timedAt: now,
        waitsFor: null,
        version: randomUUID(),
      };
      if (!(await queue.update(leased, row.version, settings.leaseMs))) continue;
      const controller = new AbortController();
      const abort = (): void => controller.abort();
      signal?.addEventListener('abort', abort);
      if (signal?.aborted) abort();
      const failure = await this.#launch(leased, controller).finally(() => signal?.removeEventListener('abort', abort));
      if (failure && failure.code !== 'lease-lost') throw failure;
      cutOff = controller.signal.aborted;
    }
  }

  /** Waits while this instance is working the job already, and says whether the row is out of date by then. */
  async #movedOnHere({ id, version }: JobRow): Promise<boolean> {
    // A claim that is under way may have taken it.
    await this.#polling;
    const [work] = [...this.#running].find(([, job]) => job.id === id) ?? [];
    await work;
    return (await findRow(this.#services.queue, id, undefined)).version !== version;
  }

  /** Says that there may be work, or a free slot. */
  wake(): void {
    this.#woken = true;
    this.#endSleep?.();
    if (this.active && !this.#looping) void this.#run();
  }

  async #run(): Promise<void> {
    this.#looping = true;
    do {
      this.#woken = false;
      this.#polling = this.#poll().catch((error: unknown) => {
        this.#report(error);
        this.#woken = false;
        return this.#unreadable ? AFTER_WRONG_KEY_MS : AFTER_FAILURE_MS;
      });
      const waitMs = await this.#polling;
      if (waitMs > 0 && !this.#woken && this.active) await this.#sleep(waitMs);
    } while (this.active);
    this.#looping = false;
  }

  /** Starts what is due, and returns how long to wait for more. */
  async #poll(): Promise<number> {
    const { queue, codec, settings } = this.#services;
    // Only those that came before the call of `nextDue` can be answered by it.
    const drains = [...this.#drains];
    if (this.#unreadable) await codec.decrypt(this.#unreadable);
    this.#unreadable = undefined;
    await this.#sweep();
    const free = settings.concurrency - this.#running.size;
    if (free === 0) return queue.pollMs;
    const freeSlots = (account: string, taken: number): number => {
      const own = this.#load.get(account) ?? 0;
      const limit = slotLimit(settings.concurrency, this.#running.size + taken - own);
      return (this.#services.outages.losesResponses(account) ? Math.min(1, limit) : limit) - own;
    };
    const busy = [...this.#load.keys()].filter((account) => freeSlots(account, 0) <= 0);
    const idle = this.#running.size === 0;
    const { dueAt, sending, timedAt } = await queue.nextDue(busy);
    const now = codec.now();
    const isDue = dueAt !== null && dueAt <= now;
    if (timedAt !== null && timedAt > now + (isDue ? CLOCK_TOLERANCE_MS : 0)) {
      await queue.rewind(now);
      if (!isDue) return CONTENDED_MS;
    }
    if (isDue) {
      if (!this.active) return 0;
      const rows = await queue.claim({ now, leaseMs: settings.leaseMs, version: randomUUID(), busy, free, freeSlots });
      for (const row of rows) void this.#launch(row);
      return rows.length > 0 ? 0 : CONTENDED_MS;
    }
    if (idle && !sending) for (const end of drains) end();
    const pollMs = this.#drains.size > 0 ? DRAIN_POLL_MS : queue.pollMs;
    return dueAt === null ? pollMs : Math.min(pollMs, dueAt - now);
  }

  /** Resolves with what kept the job's outcome from being stored, if anything did. */
  #launch(row: JobRow, controller = new AbortController()): Promise<PosthornError | undefined> {
    this.#load.set(row.account, (this.#load.get(row.account) ?? 0) + 1);
    const work: Promise<PosthornError | undefined> = advance(this.#services, row, controller)
      .then(() => undefined)
      .catch((error: unknown) => {
        if (toPosthornError(error).code.startsWith('key-')) this.#unreadable = row;
        this.#report(error, row.id);
        return toPosthornError(error);
      })
      .finally(() => {
        this.#running.delete(work);
        const left = (this.#load.get(row.account) ?? 1) - 1;
        if (left > 0) this.#load.set(row.account, left);
        else this.#load.delete(row.account);
        this.wake();
      });
    this.#running.set(work, { id: row.id, controller });
    return work;
  }

  async #sweep(): Promise<void> {
    const { queue, codec, settings } = this.#services;
    const now = codec.now();
    if (this.#sweptAt !== undefined && Math.abs(now - this.#sweptAt) < SWEEP_EVERY_MS) return;
    this.#sweptAt = now;
    if (await sweep(queue, settings.retentionMs, now)) {
      this.#sweptAt = undefined;
      this.#woken = true;
    }
  }

  #sleep(ms: number): Promise<void> {
    return new Promise((resolve) => {
      const timer = setTimeout(() => this.#endSleep?.(), ms);
      this.#endSleep = () => {
        clearTimeout(timer);
        this.#endSleep = undefined;
        resolve();
      };
    });
  }

  /** A started worker outlives its store's trouble, while the caller of a drain wants to know. */
  #report(caught: unknown, job?: string): void {
    const error = toPosthornError(caught);
    const takenOver = error.code === 'lease-lost';
    this.#services.logger[takenOver ? 'warn' : 'error']({ job, code: error.code }, error.message);
    if (!takenOver) this.#endDrains(error);
  }

  #endDrains(error: PosthornError): void {
    for (const end of this.#drains) end(error);
  }
}
