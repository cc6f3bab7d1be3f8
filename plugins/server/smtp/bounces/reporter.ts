import { createHash } from 'node:crypto';
import { type PluginHost, PosthornError } from '../../../../core/plugin-entry.js';
import type { Job, Outbox } from '../../../outbox/index.js';
import { messageOf } from '../../hosts/index.js';
import { type Note, noteSchema } from './note.js';
import { undelivered, writeReport } from './report.js';

const collection = 'server.relayed';
/** No API key has this id, so none can see a report's job or take its idempotency key. */
const reportOwner = 'server.reports';
const sweepMs = 15_000;
/** A sweep of a long queue is followed by a pause of this many times its length. */
const pauseFactor = 20;
/** A note is written before its job. After this long without one, the message was refused or the process died. */
const joblessMs = 3_600_000;

const idOf = ({ owner, account, key }: Pick<Job, 'owner' | 'account' | 'key'>): string =>
  createHash('sha256')
    .update(JSON.stringify([owner, account, key]))
    .digest('base64url');

/**
 * Tells a person of each relayed message that fails after its 250. The outbox's events only hasten this: the stored
 * notes are swept too, since the job may end in another process, or while none is running.
 */
export class BounceReporter {
  readonly #host: PluginHost;
  readonly #outbox: Outbox;
  readonly #pending = new Set<Promise<void>>();
  /** A cause that lasts is met at every sweep, and is logged once. */
  readonly #logged = new Set<string>();
  #unsubscribe: (() => void)[] = [];
  #timer: NodeJS.Timeout | undefined;
  #stopped = false;

  constructor(host: PluginHost, outbox: Outbox) {
    this.#host = host;
    this.#outbox = outbox;
  }

  /** Call it before the job is added, so that no job is ever without its note. */
  expect(note: Note): Promise<void> {
    return this.#host.vault.update(collection, idOf(note), () => note);
  }

  start(): void {
    this.#unsubscribe = (['sent', 'failed', 'unknown', 'cancelled'] as const).map((event) =>
      this.#outbox.on(event, ({ job }) => {
        if (job.key?.startsWith('smtp:')) this.#inBackground(this.#settleJob(job));
      }),
    );
    this.#inBackground(this.#sweep());
  }

  async stop(): Promise<void> {
    this.#stopped = true;
    clearTimeout(this.#timer);
    for (const unsubscribe of this.#unsubscribe) unsubscribe();
    await Promise.all(this.#pending);
  }

  #inBackground(work: Promise<void>): void {
    const settled: Promise<void> = work
      .catch((error: unknown) => this.#warn(error))
      .finally(() => this.#pending.delete(settled));
    this.#pending.add(settled);
  }

  #warn(error: unknown): void {
    const message = messageOf(error);
    if (!this.#logged.has(message)) this.#host.logger.warn({ error: message }, 'a delivery report is put off');
    this.#logged.add(message);
  }

  async #sweep(): Promise<void> {
    const startedAt = performance.now();
    let complete = true;
    try {
      for await (const { value } of this.#host.vault.entries(collection)) {
        if (this.#stopped) return;
        await this.#settleNote(value).catch((error: unknown) => {
          complete = false;
          this.#warn(error);
        });
      }
      if (complete) this.#logged.clear();
    } finally {
      const pauseMs = Math.max(sweepMs, (performance.now() - startedAt) * pauseFactor);
      if (!this.#stopped) this.#timer = setTimeout(() => this.#inBackground(this.#sweep()), pauseMs).unref();
    }
  }

  async #settleNote(stored: unknown): Promise<void> {
    const note = noteSchema.parse(stored);
    const { owner, account, key } = note;
    const [job] = (await this.#outbox.list({ owner, account, key, limit: 1 })).items;
    if (job) await this.#settle(job, note);
    else if (this.#host.clock.now() - note.acceptedAt > joblessMs) await this.#forget(note);
  }

  async #settleJob(job: Job): Promise<void> {
    const stored = await this.#host.vault.get(collection, idOf(job));
    if (stored !== undefined) await this.#settle(job, noteSchema.parse(stored));
  }

  async #settle(job: Job, note: Note): Promise<void> {
    if (job.state === 'queued' || job.state === 'sending') return;
    const recipients = undelivered(job, note);
    if (recipients.length > 0) await this.#queueReport(job, note, writeReport(job, note, recipients));
    await this.#forget(note);
  }

  /** The report has no note of its own, so its failure is never reported. */
  async #queueReport(job: Job, { account, mailbox, to }: Note, raw: Buffer): Promise<void> {
    const input = { raw, envelope: { to: [{ address: to }] } };
    try {
      await this.#outbox.add(account, 'send', input, { owner: reportOwner, key: `report:${job.id}`, mailbox });
    } catch (error) {
      // The job has had its one report, and has ended differently since.
      if (!(error instanceof PosthornError && error.code === 'conflict')) throw error;
    }
  }

  /** Leaves a note that a new submission of the same message has written meanwhile. */
  #forget(note: Note): Promise<void> {
    return this.#host.vault.update(collection, idOf(note), (stored) =>
      noteSchema.safeParse(stored).data?.acceptedAt === note.acceptedAt ? undefined : stored,
    );
  }
}
