import assert from 'node:assert/strict';
import { setTimeout as sleep } from 'node:timers/promises';

const LONGEST_PAUSE_MS = 2000;

/** Retries a check until its assertions hold, for up to `waitMs`. */
export async function eventually<T>(waitMs: number, check: () => Promise<T>): Promise<T> {
  const deadline = Date.now() + waitMs;
  for (let pauseMs = 20; ; pauseMs = Math.min(2 * pauseMs, LONGEST_PAUSE_MS)) {
    try {
      return await check();
    } catch (error) {
      if (!(error instanceof assert.AssertionError) || Date.now() > deadline) throw error;
    }
    await sleep(pauseMs);
  }
}
