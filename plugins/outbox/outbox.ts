import { closedError, definePlugin, type PluginHost, type ServicePlugin } from '../../core/plugin-entry.js';
import type { Outbox, OutboxOptions } from './api.js';
import { ByteBudget } from './byte-budget.js';
import { enqueue } from './enqueue.js';
import { OutboxEvents } from './events.js';
import { JobCodec } from './job-codec.js';
import { Jobs } from './jobs.js';
import { Outages } from './outages.js';
import { PayloadStore } from './payload-store.js';
import { queueFor } from './queue/queue-factory.js';
import { queuingClient } from './queuing-client.js';
import { addReport } from './reports.js';
import { type Settings, toSettings } from './settings.js';
import { Worker } from './worker.js';

/**
 * Adds `horn.outbox`: a queue for any provider's deliveries that never sends one twice by accident. Jobs are kept in
 * the instance's store, so with `memoryStore()` they end with the process.
 */
export function outbox(options: OutboxOptions = {}): ServicePlugin<'outbox', Outbox> {
  const settings = toSettings(options);
  return definePlugin({ id: 'outbox', apiVersion: 1, setup: (host) => createOutbox(host, settings) });
}

function createOutbox(host: PluginHost, settings: Settings): Outbox {
  const { operations, mailboxes, logger, vault } = host;
  const queue = queueFor(host.container, settings.path);
  const events = new OutboxEvents(logger);
  const codec = new JobCodec(vault, host.clock);
  const payloads = new PayloadStore(queue, vault);
  const services = {
    settings,
    queue,
    codec,
    events,
    operations,
    mailboxes,
    logger,
    payloads,
    outages: new Outages(),
    budget: new ByteBudget(),
  };
  const jobs = new Jobs(services);
  const worker = new Worker(services);

  const pending = new Set<Promise<unknown>>();
  let closed = false;
  let delivers = false;
  const refuseIfClosed = (): void => {
    if (closed) throw closedError();
  };
  /** Runs work that closing waits for. */
  async function use<T>(work: () => Promise<T>): Promise<T> {
    refuseIfClosed();
    const running = work();
    pending.add(running);
    try {
      return await running;
    } finally {
      pending.delete(running);
    }
  }
  // With a wrong key a worker could lease jobs, and then do nothing with them.
  const checkKey = (): Promise<unknown> => vault.seal(Buffer.alloc(0), 'outbox');

  events.on('queued', () => worker.wake());
  host.accounts.on('login', async ({ account }) => {
    if (!worker.active && !delivers) return;
    await use(() => queue.release({ account: account.name }, codec.now()));
    worker.wake();
  });
  host.onClose(async () => {
    // First, so that listeners to the last jobs' events can still use the outbox.
    await worker.stop();
    closed = true;
    await Promise.allSettled(pending);
    await worker.stop();
    await queue.close();
  });

  const api: Outbox = {
    for: (...target) => queuingClient({ operations, add: api.add }, ...target),
    add: (account, operation, input, options = {}) =>
      use(() => enqueue(services, { account, operation, input }, options)),
    get: (id, options = {}) => use(() => jobs.get(id, options)),
    list: (query = {}) => use(() => jobs.list(query)),
    counts: (query = {}) => use(() => jobs.counts(query)),
    waiting: () =>
      use(async () => (await queue.waiting(codec.now())).map((row) => ({ ...row, until: new Date(row.until) }))),
    cancel: (id, options = {}) => use(() => jobs.cancel(id, options)),
    cancelMany: (selection = {}) => use(() => jobs.cancelMany(selection)),
    retry: (id, options = {}) => use(() => jobs.retry(id, options)),
    retryMany: (selection = {}) => use(() => jobs.retryMany(selection)),
    resolve: (id, outcome, options = {}) => use(() => jobs.resolve(id, outcome, options)),
    addReport: (account, message) => use(() => addReport(services, account, message)),
    deliver: (account, operation, input, options = {}) =>
      use(async () => {
        delivers = true;
        const { id } = await enqueue(services, { account, operation, input }, options);
        return worker.deliver(id, options.signal);
      }),
    start: () => use(() => worker.start(checkKey)),
    stop: ({ signal } = {}) => worker.stop(signal),
    async drain({ signal } = {}) {
      // Someone may have signed in from another process, or mended what else an account waited for.
      await use(() => checkKey().then(() => queue.release({}, codec.now())));
      refuseIfClosed();
      await worker.drain(signal);
    },
    on: (name, listener) => events.on(name, listener),
  };
  return api;
}
