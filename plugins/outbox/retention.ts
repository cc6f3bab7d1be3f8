import { firstIdAt } from './ids.js';
import type { ClockReadings, Queue } from './queue/queue.js';
import { DAY_MS, HOUR_MS } from './settings.js';

/** Deletes a batch of the jobs that finished more than `retentionMs` ago. Returns whether there may be more. */
export async function sweep(queue: Queue, retentionMs: number, now: number): Promise<boolean> {
  const stored = await queue.readClock();
  const readings = advanceClock(stored ?? (await firstReadings(queue, now)), now);
  const { trusted, seen } = readings;
  if (!stored || Math.max(Math.abs(trusted - stored.trusted), Math.abs(seen - stored.seen)) > HOUR_MS) {
    await queue.writeClock(readings);
  }
  return queue.sweep(trusted - retentionMs, firstIdAt(trusted - DAY_MS));
}

async function firstReadings(queue: Queue, now: number): Promise<ClockReadings> {
  const [newest] = await queue.find({ before: firstIdAt(now + 1), limit: 1 });
  const trusted = Math.min(now, newest?.updatedAt ?? now);
  return { trusted, seen: trusted };
}

/**
 * A deleted job takes its idempotency key with it, so one wrong reading of the clock must delete nothing. A reading
 * that is more than a day ahead counts only once the clock has gone on from it for another day.
 */
function advanceClock({ trusted, seen }: ClockReadings, now: number): ClockReadings {
  if (now <= trusted + DAY_MS) return { trusted: now, seen: now };
  if (seen <= trusted || now < seen) return { trusted, seen: now };
  if (now < seen + DAY_MS) return { trusted, seen };
  return { trusted: now < seen + 2 * DAY_MS ? now : seen, seen: now };
}
