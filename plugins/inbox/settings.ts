import { z } from 'zod';
import { parseOrThrow } from '../../core/plugin-entry.js';
import type { InboxOptions } from './api.js';

export const MINUTE_MS = 60_000;
export const HOUR_MS = 60 * MINUTE_MS;
export const DAY_MS = 24 * HOUR_MS;
const MAX_RETRY_DELAY_MS = 5 * MINUTE_MS;

const interval = z.int().min(10).max(DAY_MS).optional();
const schema = z
  .strictObject({
    pollMs: interval,
    safetyPollMs: interval,
    concurrency: z.int().min(1).max(10_000).default(32),
    leaseMs: z.int().min(100).max(HOUR_MS).default(10_000),
    maxAttempts: z.int().min(1).default(10),
    retryDelayMs: z.int().min(1).max(MAX_RETRY_DELAY_MS).default(1000),
  })
  .transform(({ pollMs, safetyPollMs, ...rest }) => ({
    ...rest,
    pollMs: pollMs ?? MINUTE_MS,
    safetyPollMs: safetyPollMs ?? pollMs ?? 15 * MINUTE_MS,
  })) satisfies z.ZodType<unknown, InboxOptions>;

export type Settings = z.output<typeof schema>;

export const toSettings = (options: InboxOptions): Settings =>
  parseOrThrow(schema, options, 'invalid-config', 'The options of inbox() are wrong');

/** The wait after this many failures in a row. */
export const retryDelay = ({ retryDelayMs }: Settings, failures: number): number =>
  Math.min(MAX_RETRY_DELAY_MS, retryDelayMs * 2 ** (failures - 1));
