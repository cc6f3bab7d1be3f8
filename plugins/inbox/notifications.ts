import { createHash, timingSafeEqual } from 'node:crypto';
import type { Push, PushNotification, PushServices } from '../../core/plugin-entry.js';
import type { WakeReason } from './records.js';
import type { Services } from './services.js';
import { HOUR_MS } from './settings.js';
import { routeId } from './subscriptions.js';

const PREPARE_AGAIN_MS = 30_000;

const hash = (text: string): Buffer => createHash('sha256').update(text).digest();
const isSame = (one: string, other: string): boolean => timingSafeEqual(hash(one), hash(other));

export type Wake = (account: string, reason: WakeReason) => Promise<void>;

/** Turns notifications, pushed or pulled, into wake-ups of their accounts. */
export class Notifications {
  readonly pushServices: PushServices;
  readonly #services: Services;
  readonly #wake: Wake;
  readonly #prepared = new Map<string, { done: Promise<void>; until: number }>();

  constructor(services: Services, wake: Wake, signal: AbortSignal) {
    const { http, clock, logger } = services.host;
    this.pushServices = { http, clock, logger, signal };
    this.#services = services;
    this.#wake = wake;
  }

  /** Runs a provider's `prepare` if it is due. Requests cannot make it run more often. */
  prepare(provider: string, push: Push): Promise<void> {
    const now = this.#services.host.clock.now();
    const last = this.#prepared.get(provider);
    if (last && now < last.until) return last.done;
    const next = { done: push.prepare?.(this.pushServices) ?? Promise.resolve(), until: now + HOUR_MS };
    next.done.catch(() => (next.until = now + PREPARE_AGAIN_MS));
    this.#prepared.set(provider, next);
    return next.done;
  }

  /** Returns `false` if some had a wrong secret and none a right one. */
  async accept(provider: string, notifications: readonly PushNotification[]): Promise<boolean> {
    let [authentic, forged] = [0, 0];
    const distinct = new Map(notifications.map((one) => [JSON.stringify([one.key, one.kind, one.secret]), one]));
    for (const { key, kind, secret } of distinct.values()) {
      const route = await this.#services.records.routes.get(routeId(provider, key));
      for (const account of route?.accounts ?? []) {
        if (secret === null || isSame(secret, account.secret)) {
          authentic++;
          await this.#wake(account.name, kind);
        } else forged++;
      }
    }
    return authentic > 0 || forged === 0;
  }
}
