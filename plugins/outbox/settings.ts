import { z } from 'zod';
import { parseOrThrow } from '../../core/plugin-entry.js';
import type { OutboxOptions } from './api.js';

export const HOUR_MS = 3_600_000;
export const DAY_MS = 24 * HOUR_MS;

const schema = z.strictObject({
  leaseMs: z.int().min(50).max(DAY_MS).default(30_000),
  concurrency: z.int().min(1).max(10_000).default(32),
  onUnknown: z.enum(['hold', 'resend']).default('hold'),
  confirmMs: z.int().min(0).max(DAY_MS).default(30_000),
  maxAttempts: z.int().min(1).default(25),
  retryDelayMs: z.int().min(1).max(HOUR_MS).default(1000),
  retentionMs: z
    .int()
    .min(0)
    .default(30 * DAY_MS),
  path: z.string().min(1).optional(),
}) satisfies z.ZodType<unknown, OutboxOptions>;

export type Settings = z.output<typeof schema>;

export const toSettings = (options: OutboxOptions): Settings =>
  parseOrThrow(schema, options, 'invalid-config', 'The options of outbox() are wrong');
