import { z } from 'zod';
import { PosthornError } from '../../../core/plugin-entry.js';

export const keysCollection = 'server.keys';

const line = z.string().regex(/^\P{Cc}{1,200}$/u, 'must be one line of 1 to 200 characters');

export const keyOptionsSchema = z.strictObject({
  name: line,
  accounts: z.array(line).min(1),
  operations: z.array(line).min(1),
  ownSenders: z.boolean().optional(),
});

const common = z.object({
  ...keyOptionsSchema.shape,
  hash: z.string(),
  createdAt: z.number(),
  revokedAt: z.number().optional(),
});

const mailboxes = z.array(z.object({ account: z.string(), id: z.string() }));

// A release that knows only format 1 refuses format 2, where it would otherwise ignore the key's restrictions.
const recordSchema = z.union([
  common.extend({ version: z.literal(1), mailboxes: mailboxes.default([]) }),
  common.extend({ version: z.literal(2), mailboxes }),
]);

export type KeyRecord = z.output<typeof recordSchema>;

export function readKeyRecord(stored: unknown): KeyRecord {
  const record = recordSchema.safeParse(stored).data;
  if (record) return record;
  throw new PosthornError('store-version', 'An API key was stored in a form that this version cannot read', {
    hint: 'Upgrade Posthorn to the version that made the key.',
  });
}
