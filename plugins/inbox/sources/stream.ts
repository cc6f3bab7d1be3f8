import { amend, toPosthornError } from '../../../core/plugin-entry.js';
import type { Claim } from '../claim.js';
import { gapEvent, hasCode, pack, unpack } from '../events.js';
import { MINUTE_MS, retryDelay } from '../settings.js';
import { fromWatch, type Source, type SourceTarget, takes, watchInput } from './source.js';

type Outcome = { item: unknown } | { error: unknown };

/**
 * For a `watch` that can only be kept open. Each event is stored before it is handled, since there may be no earlier
 * cursor from which to get it again.
 */
export function streamSource(target: SourceTarget): Source {
  const { services, account, watch, options } = target;
  let stream: AsyncIterator<unknown> | undefined;
  let outcome: Outcome | undefined;
  // Reading succeeds while the stream is closed, so its failures in a row are counted here.
  let failures = 0;

  async function store(claim: Claim, taken: Outcome): Promise<void> {
    if ('item' in taken) {
      const { event, cursor } = fromWatch(claim, taken.item);
      await claim.save({ cursor, pending: pack(event), syncedAt: services.host.clock.now() });
    } else if (hasCode(taken.error, 'cursor-expired') && claim.record.cursor !== undefined) {
      const reason = takes(watch, 'after')
        ? 'The cursor expired. What the service still has from this time follows.'
        : 'The cursor expired, and nothing from this time could be recovered.';
      const gap = gapEvent(account, claim.record, services.host.clock.now(), reason);
      await claim.save({ cursor: undefined, pending: pack(gap) });
    } else {
      outcome = undefined;
      const error = toPosthornError(taken.error);
      const retryAfterMs = Math.max(error.retryAfterMs ?? 0, retryDelay(services.settings, ++failures));
      throw amend(error, { retryAfterMs });
    }
    outcome = undefined;
  }

  return {
    now: async () => undefined,
    async read(claim) {
      if (outcome && claim.record.pending === undefined) await store(claim, outcome);
      const { pending, cursor } = claim.record;
      return { events: pending === undefined ? [] : [unpack(pending)], cursor, more: false };
    },
    async wait({ cursor, syncedAt }) {
      if (outcome) return true;
      const startedAt = performance.now();
      try {
        const input = watchInput(target, cursor, cursor === undefined ? new Date(syncedAt) : undefined);
        stream ??= services.host.operations.iterate(account, 'watch', input, options)[Symbol.asyncIterator]();
        const next = await stream.next();
        if (next.done) stream = undefined;
        else outcome = { item: next.value };
      } catch (error) {
        stream = undefined;
        outcome = { error };
      }
      if (stream || performance.now() - startedAt > MINUTE_MS) failures = 0;
      return outcome !== undefined;
    },
  };
}
