import { z } from 'zod';

const state = z.enum(['queued', 'sending', 'sent', 'failed', 'unknown', 'cancelled']);
const accountWait = z.enum(['rate-limit', 'login', 'network', 'account', 'mailbox']);
const time = z.string().meta({ format: 'date-time' });
const account = z.string().optional().meta({ description: 'Required of a key that names several accounts' });

const recipient = z.object({
  address: z.string(),
  state: z.enum(['pending', 'deferred', 'accepted', 'refused', 'unknown']),
  reason: z.string().optional(),
});

const report = z.object({
  id: z.string().meta({ description: 'The id of the report’s own message in the mailbox' }),
  kind: z.enum(['bounce', 'delay', 'complaint']),
  recipients: z.array(
    z.object({
      address: z.string(),
      status: z.string().optional(),
      permanent: z.boolean().optional(),
      reason: z.string().optional(),
    }),
  ),
});

export const jobSchema = z.object({
  id: z.string(),
  account: z.string(),
  operation: z.string(),
  key: z.string().optional(),
  subject: z.string().optional(),
  recipients: z.array(recipient).optional(),
  reports: z.array(report).optional().meta({ description: 'What came back, if the account is followed' }),
  state,
  waitingFor: z.enum(['schedule', 'retry', 'confirmation', ...accountWait.options]).optional(),
  dueAt: time.optional(),
  attempts: z.int(),
  createdAt: time,
  updatedAt: time,
  output: z.unknown().optional().meta({ description: 'The operation’s result, once it is sent' }),
  error: z.looseObject({ code: z.string(), message: z.string() }).optional(),
});

export const waitingSchema = z.object({ account: z.string(), waitingFor: accountWait, until: time });
export const countsSchema = z.record(state, z.int());

export const countsQuery = z.object({ account });

export const jobQuery = countsQuery.extend({
  state: state.optional(),
  key: z.string().optional().meta({ description: 'The Idempotency-Key that the job was sent with' }),
  limit: z.coerce.number().int().min(1).max(1000).optional(),
  cursor: z.string().optional(),
});

export const cancelSelection = z.strictObject({ account, state: z.enum(['queued', 'failed']).default('queued') });

export const retrySelection = z.strictObject({
  account,
  state: z
    .enum(['failed', 'queued', 'unknown'])
    .default('failed')
    .meta({ description: 'An unknown job may then arrive twice' }),
});

export const resolution = z.strictObject({ outcome: z.enum(['sent', 'failed']) });
