import { z } from 'zod';
import type { JobRecipient, JobState } from './api.js';

const refusals = z.array(z.object({ address: z.string(), reason: z.string(), temporary: z.boolean().optional() }));
const receiptSchema = z.looseObject({ accepted: z.array(z.string()), rejected: refusals });

/** The part of a result that tells what became of each recipient, as mail's does. */
export type Receipt = z.output<typeof receiptSchema>;

export const receiptIn = (output: unknown): Receipt | undefined =>
  typeof output === 'object' && output !== null && 'accepted' in output
    ? receiptSchema.safeParse(output).data
    : undefined;

/** The recipients that a failure names as refused. */
export const refusalsIn = (
  error: { details?: Readonly<Record<string, unknown>> | undefined } | undefined,
): Receipt['rejected'] =>
  error?.details?.rejected === undefined ? [] : (refusals.safeParse(error.details.rejected).data ?? []);

/** What is known of a job's recipients. */
export interface RecipientFacts {
  state: JobState;
  inDoubt: boolean;
  /** As the input named them. */
  addressed: readonly string[];
  /** The result, or as much of it as was checkpointed. */
  receipt: Receipt | undefined;
  /** What the result is if the attempt in doubt arrived, where that attempt reached only some. */
  ifSent: Receipt | undefined;
  /** Whether `receipt` is the final result. */
  complete: boolean;
  /** Those whom a bounce named. */
  bounced: readonly { address: string; reason?: string | undefined }[];
  error: { message: string; details?: Readonly<Record<string, unknown>> | undefined } | undefined;
}

/** Each recipient once, with its outcome so far. */
export function recipientsOf(facts: RecipientFacts): JobRecipient[] {
  const { state, inDoubt, addressed, receipt, complete, error } = facts;
  const outcomes = new Map<string, JobRecipient>();
  const set = (recipient: JobRecipient): unknown => outcomes.set(recipient.address.toLowerCase(), recipient);
  const doubtful = state === 'unknown' || inDoubt;

  const unfinished = (address: string, reason?: string): JobRecipient => {
    if (state === 'sent') return { address, state: 'accepted' };
    if (doubtful) return { address, state: 'unknown' };
    if (state === 'cancelled') return { address, state: 'refused', reason: reason ?? 'The job was cancelled' };
    if (state === 'failed') return { address, state: 'refused', reason: reason ?? error?.message };
    return reason === undefined ? { address, state: 'pending' } : { address, state: 'deferred', reason };
  };

  for (const address of addressed) set(unfinished(address));
  for (const { address, reason, temporary } of [...(receipt?.rejected ?? []), ...refusalsIn(error)]) {
    set(temporary && !complete ? unfinished(address, reason) : { address, state: 'refused', reason });
  }
  if (doubtful && facts.ifSent) {
    for (const { address, reason, temporary } of facts.ifSent.rejected) {
      set({ address, state: temporary ? 'deferred' : 'refused', reason });
    }
  }
  for (const address of receipt?.accepted ?? []) set({ address, state: 'accepted' });
  for (const { address, reason = 'It bounced' } of facts.bounced) {
    // A bounce may name the address that the mail was forwarded to, which is none of the job's.
    const known = outcomes.get(address.toLowerCase());
    if (known) set({ address: known.address, state: 'refused', reason });
  }
  return [...outcomes.values()];
}

/** The result of a delivery that is given up halfway: whoever is left is refused by name. */
export function withRestRefused(receipt: Receipt, addressed: readonly string[], reason: string): Receipt {
  const named = [...receipt.accepted, ...receipt.rejected.map(({ address }) => address)];
  const known = new Set(named.map((address) => address.toLowerCase()));
  const rest = addressed.filter((address) => !known.has(address.toLowerCase()));
  return { ...receipt, rejected: [...receipt.rejected, ...rest.map((address) => ({ address, reason }))] };
}
