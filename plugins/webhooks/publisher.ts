import { createHash } from 'node:crypto';
import { hasErrorCode, type PluginHost } from '../../core/plugin-entry.js';
import type { Outbox } from '../outbox/index.js';
import type { WebhookEventType } from './api.js';
import { seal } from './sealed.js';
import { type Endpoint, OPERATION, PROVIDER_ID } from './settings.js';

/** No API key has this id, so none can see or change a webhook's job. */
export const JOB_OWNER = 'webhooks';

export interface WebhookEvent {
  readonly type: WebhookEventType;
  /** What tells it from all others of its type. The same values give the same `webhook-id`. */
  readonly identity: readonly (string | number)[];
  readonly time: Date;
  readonly data: object;
}

/** Turns an event into one job for each endpoint that wants it. */
export class Publisher {
  readonly #host: PluginHost;
  readonly #outbox: Outbox;
  readonly #endpoints: readonly Endpoint[];

  constructor(host: PluginHost, outbox: Outbox, endpoints: readonly Endpoint[]) {
    this.#host = host;
    this.#outbox = outbox;
    this.#endpoints = endpoints;
  }

  wants(group: 'inbox' | 'outbox' | 'account'): boolean {
    return this.#endpoints.some(({ types }) => types.some((type) => type.startsWith(`${group}.`)));
  }

  async addAccounts(): Promise<void> {
    for (const { account } of this.#endpoints) await this.#host.accounts.add(account, { provider: PROVIDER_ID });
  }

  /** Resolves once every job is durable. Publishing an event again adds nothing. */
  async publish({ type, identity, time, data }: WebhookEvent): Promise<void> {
    const digest = createHash('sha256').update(JSON.stringify([type, ...identity]));
    const id = `msg_${digest.digest('hex').slice(0, 32)}`;
    const body = JSON.stringify({ type, timestamp: time, data });
    for (const { account, types } of this.#endpoints) {
      if (!types.includes(type)) continue;
      const input = { type, sealed: await seal(this.#host.vault, account, { id, body }) };
      const add = (): Promise<unknown> => this.#outbox.add(account, OPERATION, input, { owner: JOB_OWNER, key: id });
      await add()
        .catch((error: unknown) => {
          // Someone has logged the endpoint's account out, but the configuration still has it.
          if (hasErrorCode(error, 'account-not-found')) return this.addAccounts().then(add);
          throw error;
        })
        .catch((error: unknown) => {
          // No two sealed inputs are alike, so this is how the outbox says that it has the event already.
          if (!hasErrorCode(error, 'conflict')) throw error;
        });
    }
  }
}
