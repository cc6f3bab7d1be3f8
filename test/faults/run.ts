import { mkdtempSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { PosthornError } from 'posthorn';
import { type Sandbox, sandbox } from 'posthorn/sandbox';
import { startPostgres } from '../support/postgres.js';
import { audit, type Finding, isUnconfirmed, problemsIn, tally } from './audit.js';
import { faultCounter, startOutage, startWeather } from './fault-schedule.js';
import { type Instance, openInstance, type Setup } from './instance.js';
import { Crew } from './worker-pool.js';
import { greylistedFor, type Order, ordersFor, RECIPIENT_LIMIT, randomFrom, SENDERS, STRANGERS } from './workload.js';

export interface Plan {
  database: 'sqlite' | 'postgres';
  jobs: number;
  /** Fixes the jobs, the waits between kills and the draws for faults. The processes' timing is not repeatable. */
  seed: number;
  onProgress?: (line: string) => void;
}

const ADD_EVERY_MS = 40;
const CHANGE_OF_MAILBOX_MS = 5000;
const TICK_MS = 500;
const LONGEST_QUIET_MS = 60_000;
// What has not moved for this long is stuck. The looks for a job that is already unknown come a minute or more apart.
const PATIENCE_MS = 150_000;

class Run {
  readonly events = { tokenExpiries: 0, signIns: 0, databaseRestarts: 0, outages: 0, waitedForMailbox: 0 };
  readonly crew: Crew;
  readonly countFaults: ReturnType<typeof faultCounter>;
  horn: Instance;
  readonly #plan: Plan;
  readonly #box: Sandbox;
  readonly #orders: Order[];

  constructor(plan: Plan, box: Sandbox, setup: Setup, dir: string) {
    this.#plan = plan;
    this.#box = box;
    this.#orders = ordersFor(plan.jobs, randomFrom(`orders ${plan.seed}`));
    this.crew = new Crew(setup, dir);
    this.horn = openInstance(setup);
    this.countFaults = faultCounter(box);
  }

  /** Adds the jobs while everything goes wrong, until nearly all have been tried. */
  async storm(restartDatabase: () => Promise<void>) {
    for (const { name, signIn } of SENDERS) await this.horn.accounts.add(name, signIn(this.#box));
    startWeather(this.#box);
    this.crew.fill();
    await this.#until(() => this.crew.working === 3);
    const calm = new AbortController();
    // Counted in deliveries, so that a slow machine meets as much trouble for each job as a fast one.
    const every = async (name: string, meanDeliveries: number, act: (pick: number) => unknown) => {
      const random = randomFrom(`${name} ${this.#plan.seed}`);
      const delivered = () => this.#box.mail.length + this.#box.posts.length;
      while (!calm.signal.aborted) {
        const [goal, latest] = [delivered() + 2 * meanDeliveries * random(), Date.now() + LONGEST_QUIET_MS];
        while (delivered() < goal && Date.now() < latest && !calm.signal.aborted) await sleep(10);
        await sleep(100 * random());
        await act(random());
      }
    };
    const troubles = [
      every('kills', 30, (pick) => this.crew.killOne(pick)),
      every('tokens', 100, () => this.#expireTokens()),
    ];
    try {
      for (const [number, order] of this.#orders.entries()) {
        // The jobs just before the change of mailbox fall due during it.
        const untilChange = Math.floor(this.#plan.jobs / 4) - number;
        const at = untilChange >= 0 && untilChange < 24 ? new Date(Date.now() + 2000) : undefined;
        await Promise.all([this.#add(order, at), sleep(ADD_EVERY_MS)]);
        if (untilChange === 0) await this.#changeMailboxes();
        if (number % 500 === 100) {
          startOutage(this.#box, 12);
          this.events.outages++;
        }
        if (number % 100 === 0) await this.#tend();
        if (number !== Math.floor(this.#plan.jobs / 2)) continue;
        this.#expireTokens();
        troubles.push(restartDatabase());
        if (this.#plan.database === 'sqlite') await troubles.at(-1);
        this.events.databaseRestarts++;
      }
      await this.#until(async () => (await this.horn.outbox.counts()).queued <= this.#plan.jobs / 50);
    } finally {
      calm.abort();
      await Promise.all(troubles);
    }
    this.#box.clearFaults();
    await this.crew.killAll();
    this.crew.fill();
  }

  /** Waits until the outbox has nothing more to do or to find. */
  async settle(): Promise<Finding[]> {
    const look = () => audit(this.#orders, this.horn.outbox, this.#box);
    await this.#until(async () => {
      const { queued, sending } = await this.horn.outbox.counts();
      return queued + sending === 0 && !(await look()).some(isUnconfirmed);
    });
    return look();
  }

  /** Does what a person would after looking at the recipient's end. */
  async decide(findings: Finding[]) {
    for (const { job, doubtfulArrived } of findings) {
      if (job?.state !== 'unknown') continue;
      const deciding = doubtfulArrived ? this.horn.outbox.resolve(job.id, 'sent') : this.horn.outbox.retry(job.id);
      // A late look may have moved it on.
      await deciding.catch((error) => (error.code === 'conflict' ? undefined : Promise.reject(error)));
    }
  }

  /** Gives two names to other mailboxes, and then back, with new credentials. */
  async #changeMailboxes() {
    const { accounts, outbox } = this.horn;
    for (const [name, signIn] of Object.entries(STRANGERS)) {
      await accounts.logout(name);
      await accounts.add(name, signIn(this.#box));
    }
    await sleep(CHANGE_OF_MAILBOX_MS);
    await this.#until(async () => {
      const { items } = await outbox.list({ state: 'queued', limit: 1000 });
      this.events.waitedForMailbox = items.filter(({ waitingFor }) => waitingFor === 'mailbox').length;
      return this.events.waitedForMailbox > 0;
    });
    for (const { name, signIn } of SENDERS) if (name in STRANGERS) await accounts.add(name, signIn(this.#box));
  }

  #expireTokens() {
    this.#box.expireTokens();
    this.events.tokenExpiries++;
  }

  async #add({ sender, operation, input, key }: Order, at: Date | undefined) {
    for (let tries = 1; ; tries++) {
      try {
        return await this.horn.outbox.add(sender.name, operation, input, { key, at });
      } catch (error) {
        if (!(error instanceof PosthornError && error.retryable) || tries === 10) throw error;
      }
    }
  }

  /** X's refresh tokens work once, so a kill between its reply and our write costs the sign-in. */
  async #tend() {
    if (this.crew.crashes.length > 0) throw new Error(`A worker ended by itself:\n${this.crew.crashes[0]}`);
    this.countFaults();
    for (const { name, status } of await this.horn.accounts.list()) {
      const sender = SENDERS.find((one) => one.name === name);
      if (status === 'ready' || sender?.route !== 'X') continue;
      await this.horn.accounts.add(name, sender.signIn(this.#box));
      this.events.signIns++;
    }
    const counts = JSON.stringify(await this.horn.outbox.counts());
    this.#plan.onProgress?.(counts);
    return counts;
  }

  async #until(done: () => boolean | Promise<boolean>) {
    for (let last = '', movedAt = Date.now(); Date.now() - movedAt < PATIENCE_MS; await sleep(TICK_MS)) {
      if (await done()) return;
      const counts = await this.#tend();
      if (counts !== last) [last, movedAt] = [counts, Date.now()];
    }
  }
}

/** Runs jobs through faults, and compares what the outbox says with what the vendors received. */
export async function faultRun(plan: Plan) {
  const startedAt = Date.now();
  const dir = mkdtempSync(join(tmpdir(), 'posthorn-faults-'));
  const server = plan.database === 'postgres' ? await startPostgres() : undefined;
  // X's refusal of a repeated text would hide our duplicates.
  const greylisted = Array.from({ length: plan.jobs }, (_, job) => greylistedFor(job));
  const quirks = {
    twitter: { duplicateWindowMs: 0 },
    mailserver: { savesSent: true, recipientLimit: RECIPIENT_LIMIT, greylisted },
  };
  const box = await sandbox({ seed: plan.seed, quirks });
  const setup: Setup = {
    store: server ? { connectionString: server.connectionString } : { path: join(dir, 'posthorn.db') },
    google: box.google.options,
    microsoft: box.microsoft.options,
    twitter: box.twitter.options,
  };
  const run = new Run(plan, box, setup, dir);
  // SQLite has no server: its restart is the end of every process that has the file open.
  const reopenFile = async () => {
    await run.horn.close();
    await run.crew.killAll();
    run.horn = openInstance(setup);
    run.crew.fill();
  };
  try {
    await run.storm(() => (server ? server.crash(() => sleep(2000)) : reopenFile()));
    const findings = await run.settle();
    await run.decide(findings);
    const final = await run.settle();
    const unsent = final
      .filter(({ job }) => job?.state !== 'sent')
      .map(({ job }) => `Not sent: ${JSON.stringify(job)}`);
    const of = (name: string) => findings.filter(({ order }) => order.sender.name === name);
    return {
      accounts: Object.fromEntries(SENDERS.map(({ name }) => [name, tally(of(name))])),
      total: tally(findings),
      afterDeciding: tally(final),
      faults: run.countFaults(),
      events: { kills: run.crew.kills, ...run.events },
      seconds: Math.round((Date.now() - startedAt) / 1000),
      problems: [...new Set([...problemsIn(findings), ...problemsIn(final), ...unsent, ...run.crew.crashes])],
    };
  } finally {
    await run.crew.killAll();
    await run.horn.close();
    await box.close();
    await server?.stop();
    rmSync(dir, { recursive: true, force: true });
  }
}
