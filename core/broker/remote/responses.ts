import { z } from 'zod';
import { PosthornError } from '../../errors/posthorn-error.js';
import { messageOf } from '../../errors/redact.js';
import { parseOrThrow } from '../../errors/validation.js';
import type { MWBuffer } from '../../mwbuffer/mwbuffer.js';
import { readValue } from '../layout/read.js';
import type { BrokerReply } from '../objects/execution.js';
import { STATUS } from '../objects/server-object.js';
import { OUTCOME } from '../providers/protocol.js';

const errorSchema = z.object({
  code: z.string(),
  message: z.string(),
  hint: z.string().optional(),
  retryable: z.boolean().optional(),
  retryAfterMs: z.number().optional(),
  affects: z.enum(['message', 'account']).optional(),
  delivery: z.enum(['not-sent', 'unknown']).optional(),
  status: z.number().optional(),
  details: z.record(z.string(), z.json()).optional(),
});

const schemaText = z.string().transform((text, context): unknown => {
  try {
    return JSON.parse(text);
  } catch {
    return context.addIssue('is not JSON');
  }
});

export const catalogueSchema = z.array(
  z.object({
    provider: z.string(),
    name: z.string(),
    kind: z.enum(['call', 'list', 'stream']),
    effect: z.string(),
    argument: z.string().optional(),
    contract: z.string().optional(),
    input: schemaText.pipe(z.record(z.string(), z.unknown())),
  }),
);
export type Catalogue = z.output<typeof catalogueSchema>;

export const pageSchema = z.object({ items: z.array(z.unknown()), cursor: z.string().optional() });
export const progressSchema = z.object({ bytes: z.number(), total: z.number() });

export const expected = <T>(schema: z.ZodType<T>, value: unknown): T =>
  parseOrThrow(schema, value, 'bad-response', 'The server’s response has the wrong shape');

export function valueIn(buffer: MWBuffer): unknown {
  try {
    return readValue(buffer);
  } catch (cause) {
    throw new PosthornError('bad-response', `The server’s response cannot be read: ${messageOf(cause)}`, { cause });
  }
}

/** The result in a response. If it holds an error, that is thrown. */
export function resultOf(code: string, { status, response }: BrokerReply): unknown {
  if (status === OUTCOME.done) return valueIn(response);
  if (status === OUTCOME.failed || status === OUTCOME.mayHaveDelivered) {
    const { code, message, ...options } = expected(errorSchema, valueIn(response));
    throw new PosthornError(code, message, options);
  }
  if (status === STATUS.unknownRequest) {
    const hint = 'Check that it is a Posthorn server, and that the provider is installed there.';
    throw new PosthornError('unsupported', `The server has no ${code}`, { hint, delivery: 'not-sent' });
  }
  if (status === STATUS.overflow) {
    const hint = 'Send less, or raise limits.maxRequestBytes on the server.';
    throw new PosthornError('too-large', 'The request is over the server’s limit', { hint, delivery: 'not-sent' });
  }
  throw new PosthornError('bad-response', `The server answered ${code} with ${status}: ${response.field(0)}`, {
    hint: 'The server’s log may have the cause.',
  });
}
