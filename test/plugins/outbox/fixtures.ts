import { setTimeout as sleep } from 'node:timers/promises';
import Libsql from 'libsql';
import { createPosthorn, type Store } from 'posthorn';
import { type OutboxOptions, outbox } from 'posthorn/outbox';
import { onTestFinished, vi } from 'vitest';
import { mockProvider } from './mock-provider.js';
import { mockService } from './mock-service.js';

/**
 * Makes an empty database, and gives the function that opens a store on it. One with a clock of its own has `passTime`.
 */
export type Database = () => Promise<(() => Store) & { passTime?(ms: number): Promise<unknown> }>;

export const MINUTE = 60_000;
export const HOUR = 60 * MINUTE;
export const DAY = 24 * HOUR;

export const until = <T>(check: () => T | Promise<T>) => vi.waitFor(check, { timeout: 40_000, interval: 10 });

/** An instance with accounts `a` and `b`. `another` makes one more on the same database, with a clock of its own. */
export async function createOutbox(database: Database, options: OutboxOptions = {}) {
  const open = await database();
  const service = await mockService();
  const seen: unknown[] = [];
  const another = (more: OutboxOptions = {}) => {
    let ahead = 0;
    const clock = { now: () => Date.now() + ahead, sleep: (ms) => sleep(ms) };
    const plugins = [mockProvider(service.url, seen), outbox({ leaseMs: 10 * MINUTE, ...options, ...more })] as const;
    const horn = createPosthorn({ store: open(), clock, plugins });
    onTestFinished(async () => {
      await horn.outbox.stop({ signal: AbortSignal.abort() });
      await horn.close();
    });
    const events: string[] = [];
    for (const name of ['queued', 'retrying', 'parked', 'sent', 'failed', 'unknown', 'cancelled', 'refused'] as const) {
      horn.outbox.on(name, () => events.push(name));
    }
    const skip = async (ms) => {
      ahead += ms;
      await open.passTime?.(ms);
    };
    /** Lets time pass, then drains. */
    const later = (ms) => skip(ms).then(() => horn.outbox.drain());
    return { horn, box: horn.outbox, events, skip, later, clock };
  };
  const first = another();
  for (const name of ['a', 'b']) {
    await first.horn.accounts.add(name, { provider: 'courier', tokens: { accessToken: `token-${name}` } });
  }
  return { ...first, service, seen, another, open };
}

/** Runs SQL on a SQLite file behind the outbox's back, and gives the values of the result. */
export function querySqlite(path: string, text: string) {
  const database = new Libsql(path);
  const statement = database.prepare(text);
  const rows = statement.columns().length > 0 ? statement.raw().all() : [statement.run().changes];
  database.close();
  return rows.flat();
}
