import { AsyncLocalStorage } from 'node:async_hooks';
import {
  closedError,
  definePlugin,
  type PluginHost,
  PosthornError,
  providerAccess,
  type ServicePlugin,
} from '../../core/plugin-entry.js';
import type { Inbox, InboxHandler, InboxOptions } from './api.js';
import { Follows } from './follows.js';
import { Notifications, type Wake } from './notifications.js';
import { Receiver } from './receiver.js';
import { openRecords } from './records.js';
import { type Settings, toSettings } from './settings.js';
import { Worker } from './worker.js';

/**
 * Adds `horn.inbox`, which hands the incoming mail and mentions of followed accounts to one handler, at least once.
 * Its place in each account is kept in the instance's store, so with `memoryStore()` it ends with the process.
 */
export function inbox(options: InboxOptions = {}): ServicePlugin<'inbox', Inbox> {
  const settings = toSettings(options);
  return definePlugin({ id: 'inbox', apiVersion: 1, setup: (host) => createInbox(host, settings) });
}

function createInbox(host: PluginHost, settings: Settings): Inbox {
  const records = openRecords(host);
  const services = { host, records, settings, providers: providerAccess(host) };
  const closing = new AbortController();
  const inHandler = new AsyncLocalStorage<{ isRunning: boolean }>();
  let run: { worker: Worker; started: Promise<void> } | undefined;
  let stopped: Promise<unknown> = Promise.resolve();

  const wake: Wake = async (account, reason) => {
    if (run?.worker.scheduler.owns(account)) return run.worker.scheduler.wake(account, [reason]);
    await records.wakeups.update(account, (wakeup) =>
      wakeup?.reasons.includes(reason) ? wakeup : { reasons: [...(wakeup?.reasons ?? []), reason] },
    );
  };
  const follows = new Follows(services, wake);
  const notifications = new Notifications(services, wake, closing.signal);
  const receiver = new Receiver(services, notifications);

  async function whileOpen<T>(work: () => Promise<T>): Promise<T> {
    if (closing.signal.aborted) throw closedError();
    return work();
  }

  async function start(handler: InboxHandler): Promise<void> {
    if (typeof handler !== 'function') throw new PosthornError('invalid-input', 'inbox.start needs a function');
    if (run) {
      throw new PosthornError('conflict', 'The inbox has been started already', {
        hint: 'One handler gets all events. Call stop() before starting with another.',
      });
    }
    const worker = new Worker(services, notifications, async (event) => {
      const call = { isRunning: true };
      try {
        await inHandler.run(call, handler, event);
      } finally {
        call.isRunning = false;
      }
    });
    run = { worker, started: worker.start() };
    await run.started.catch((error: unknown) => {
      if (run?.worker === worker) run = undefined;
      throw error;
    });
  }

  async function stop(): Promise<void> {
    if (run) {
      const { worker, started } = run;
      run = undefined;
      stopped = Promise.all([stopped, worker.stop(started)]);
    }
    // A handler that stops the inbox would otherwise wait for itself.
    if (!inHandler.getStore()?.isRunning) await stopped;
  }

  host.accounts.on('login', async ({ account }) => {
    if (await records.follows.get(account.name)) await wake(account.name, 'reset');
  });
  host.onClose(async () => {
    await stop();
    closing.abort();
  });

  return {
    follow: (account, options = {}) => whileOpen(() => follows.follow(account, options)),
    unfollow: (account) => whileOpen(() => follows.unfollow(account)),
    list: () => whileOpen(() => follows.list()),
    start: (handler) => whileOpen(() => start(handler)),
    stop,
    failed: ({ account } = {}) => whileOpen(() => follows.failed(account)),
    retry: (id) => whileOpen(() => follows.retry(id)),
    discard: (id) => whileOpen(() => follows.discard(id)),
    handle: (request, response) => receiver.handle(request, response),
    receive: (provider, request) => receiver.receive(provider, request),
  };
}
