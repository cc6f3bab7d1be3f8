import { test } from 'vitest';
import { inboxFaultRun } from '../inbox-faults/run.js';

test.concurrent.for(['sqlite', 'postgres'] as const)(
  'a short fault run of the inbox on %s misses no message',
  { timeout: 900_000 },
  async (database, { expect }) => {
    const { problems, sent, kills, gaps } = await inboxFaultRun({ database, messages: 150, seed: 1 });
    expect(problems).toEqual([]);
    expect(sent).toBe(150);
    for (const count of [kills, gaps]) expect(count).toBeGreaterThan(0);
  },
);
