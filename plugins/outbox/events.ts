import { type Logger, PosthornError, toPosthornError } from '../../core/plugin-entry.js';
import type { Job, Outbox, OutboxEvent } from './api.js';

type Listener = Parameters<Outbox['on']>[1];

const LEVELS: Readonly<Record<OutboxEvent, keyof Logger>> = {
  queued: 'debug',
  retrying: 'warn',
  parked: 'warn',
  sent: 'debug',
  failed: 'error',
  unknown: 'error',
  cancelled: 'debug',
  refused: 'warn',
  report: 'warn',
};

export class OutboxEvents {
  readonly #logger: Logger;
  readonly #listeners = new Map(Object.keys(LEVELS).map((name) => [name, new Set<Listener>()]));

  constructor(logger: Logger) {
    this.#logger = logger;
  }

  on(name: OutboxEvent, listener: Listener): () => void {
    const listeners = this.#listeners.get(name);
    if (!listeners) {
      throw new PosthornError('invalid-input', `The outbox has no event ${JSON.stringify(name)}`, {
        hint: `Its events are ${Object.keys(LEVELS).join(', ')}.`,
      });
    }
    listeners.add(listener);
    return () => void listeners.delete(listener);
  }

  emit(name: OutboxEvent, job: Job): void {
    const about = { job: job.id, account: job.account, code: job.error?.code };
    if (name === 'refused') {
      const count = job.recipients?.filter(({ state }) => state === 'refused').length;
      this.#logger[LEVELS[name]]({ ...about, count }, 'recipients refused');
    } else this.#logger[LEVELS[name]]({ ...about, waitingFor: job.waitingFor }, `job ${name}`);
    for (const listener of this.#listeners.get(name) ?? []) {
      const tell = async (): Promise<unknown> => listener({ job });
      tell().catch((error: unknown) => {
        this.#logger.error({ job: job.id, event: name, error: toPosthornError(error).message }, 'a listener failed');
      });
    }
  }
}
