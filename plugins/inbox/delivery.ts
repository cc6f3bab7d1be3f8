import { PosthornError } from '../../core/plugin-entry.js';
import type { InboxEvent, InboxFailure, InboxHandler } from './api.js';
import type { Claim } from './claim.js';
import { hasCode, pack, toFailure, unpack } from './events.js';
import type { Services } from './services.js';
import { DAY_MS } from './settings.js';
import { fingerprint } from './sources/mail.js';
import type { Batch, Source } from './sources/source.js';

const SAVE_EVERY_MS = 1000;
const RECENT_MESSAGES = 100;
const ACCOUNT_TROUBLE = [
  'auth-failed',
  'closed',
  'login-required',
  'network',
  'proxy',
  'rate-limited',
  'store-failed',
  'tls',
  'wrong-mailbox',
];
// A service gives these both in an outage and for one message that it cannot serve.
const MAYBE_OUTAGE = ['bad-response', 'timeout', 'unavailable'];
const MAX_OUTAGE_MS = DAY_MS;

/** What hands one account's events over. */
export interface Delivery {
  services: Services;
  claim: Claim;
  source: Source;
  handler: InboxHandler;
  /** Throws if this process has stopped, or can no longer be sure that it owns the account. */
  checkOwner(): void;
}

/** An event failed and is to be tried again, which holds up its account. */
export class EventFailed extends Error {
  readonly failure: InboxFailure;
  readonly attempts: number;

  constructor(failure: InboxFailure, attempts: number) {
    super(failure.message);
    this.failure = failure;
    this.attempts = attempts;
  }
}

type Attempt =
  | { state: 'vanished' }
  | { state: 'handled'; event: InboxEvent }
  | { state: 'failed'; event: InboxEvent; complete: boolean; error: InboxFailure; outage?: PosthornError | undefined };

/** Trouble with the whole account is thrown, so that it counts against no event. */
async function attempt(delivery: Delivery, given: InboxEvent, complete = false): Promise<Attempt> {
  const { claim, source, handler, checkOwner } = delivery;
  let event: InboxEvent | undefined = given;
  try {
    if (!complete && given.type !== 'gap' && source.complete) event = await source.complete(given);
  } catch (error) {
    checkOwner();
    if (hasCode(error, ...ACCOUNT_TROUBLE) || (error instanceof PosthornError && error.affects === 'account'))
      throw error;
    const outage = hasCode(error, ...MAYBE_OUTAGE) ? error : undefined;
    return { state: 'failed', event: given, complete: false, error: toFailure(error), outage };
  }
  if (!event) return { state: 'vanished' };
  await claim.fence();
  checkOwner();
  // The handler may change its argument.
  const kept = structuredClone(event);
  try {
    await handler(event);
    return { state: 'handled', event: kept };
  } catch (error) {
    return { state: 'failed', event: kept, complete: true, error: toFailure(error, 'handler-failed') };
  }
}

async function setAside(
  { services, claim }: Delivery,
  { event, complete, error }: Extract<Attempt, { state: 'failed' }>,
  attempts: number,
): Promise<void> {
  const { account } = claim;
  await claim.fence();
  const record = { account, event: pack(event), complete, error, attempts, failedAt: services.host.clock.now() };
  await services.records.failed.update(event.id, () => record);
  services.host.logger.error({ account, event: event.id, code: error.code }, 'event set aside');
}

/** Hands a batch over, and only then stores its cursor. */
async function deliverBatch(delivery: Delivery, batch: Batch, syncedAt: number): Promise<void> {
  const { claim, source, services } = delivery;
  const handled = new Set(claim.record.handled);
  let { recent, failing } = claim.record;
  let vanished = false;
  let savedAt = performance.now();
  const saveProgress = (): Promise<void> => claim.save({ handled: [...handled], recent, failing });
  try {
    for (const event of batch.events) {
      if (handled.has(event.id)) continue;
      let result = await attempt(delivery, event);
      if (result.state === 'failed' && result.outage) {
        const now = services.host.clock.now();
        const { attempts = 0, since = now } = failing?.id === event.id ? failing : {};
        failing = { id: event.id, attempts, since };
        if (now - since < MAX_OUTAGE_MS) {
          if (!(await source.canReadOther?.(event.item.id, claim.record))) throw result.outage;
          // The outage may have ended just now.
          result = await attempt(delivery, event);
        }
      }
      if (result.state === 'vanished') {
        vanished = true;
        continue;
      }
      if (result.state === 'failed') {
        failing =
          failing?.id === event.id ? { ...failing, attempts: failing.attempts + 1 } : { id: event.id, attempts: 1 };
        if (failing.attempts < services.settings.maxAttempts) throw new EventFailed(result.error, failing.attempts);
        await setAside(delivery, result, failing.attempts);
      } else if (source.complete && result.event.type === 'added') {
        recent = [...(recent ?? []), fingerprint(result.event.item)].slice(-RECENT_MESSAGES);
      }
      handled.add(event.id);
      if (performance.now() - savedAt < SAVE_EVERY_MS) continue;
      await saveProgress();
      savedAt = performance.now();
    }
  } catch (error) {
    await saveProgress();
    throw error;
  }
  // A message also seems to vanish when its folder is renumbered, and the catch-up must then reach back to it.
  const isSynced = !batch.more && !vanished && batch.cursor !== claim.record.cursor;
  const cleared = { batch: undefined, handled: undefined, failing: undefined, pending: undefined };
  await claim.save({
    ...cleared,
    cursor: batch.cursor,
    removals: batch.removals,
    recent,
    ...(isSynced && { syncedAt }),
  });
}

/** Hands over the next batch of changes. Returns whether more are ready. */
export async function deliverChanges(delivery: Delivery): Promise<boolean> {
  const { claim, source, services } = delivery;
  const startedAt = services.host.clock.now();
  const { cursor, batch: resumed } = claim.record;
  const batch = await source.read(claim);
  await deliverBatch(delivery, batch, batch.readAt ?? startedAt);
  return resumed !== undefined || (batch.more && batch.cursor !== cursor);
}

/** Gives each failed event that a person has asked for one more attempt. */
export async function deliverRetries(delivery: Delivery): Promise<void> {
  const { claim, services } = delivery;
  for (const id of claim.record.retries ?? []) {
    const failed = await services.records.failed.get(id);
    if (failed) {
      const result = await attempt(delivery, unpack(failed.event), failed.complete);
      if (result.state === 'failed') await setAside(delivery, result, failed.attempts + 1);
      else await services.records.failed.delete(id);
    }
    await claim.update((current) => ({ ...current, retries: current.retries?.filter((other) => other !== id) }));
  }
}
