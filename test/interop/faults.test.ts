import { test } from 'vitest';
import { faultRun } from '../faults/run.js';

test.concurrent.for(['sqlite', 'postgres'] as const)(
  'a short fault run on %s has no duplicate, no loss and no delivery left unconfirmed',
  { timeout: 900_000 },
  async (database, { expect }) => {
    const { problems, total, afterDeciding, faults, events } = await faultRun({ database, jobs: 160, seed: 1 });
    expect(problems).toEqual([]);
    expect(afterDeciding.sent).toBe(160);
    expect(Object.keys(faults)).toEqual(expect.arrayContaining(['accept-then-drop', 'server-error', 'error']));
    for (const count of [events.kills, events.waitedForMailbox, total['partly refused']])
      expect(count).toBeGreaterThan(0);
  },
);
