import { z } from 'zod';
import { type Json, type MailReceipt, parseOrThrow } from '../../../core/plugin-entry.js';

const refusal = z.object({ address: z.string(), reason: z.string(), temporary: z.boolean() });
const outcome = z.object({ accepted: z.array(z.string()), rejected: z.array(refusal) });
const identity = z.object({ stamp: z.string(), date: z.number() });

const progressSchema = identity.extend({
  ...outcome.shape,
  format: z.literal(2),
  messageId: z.string().optional(),
  /** The Sent copy's id, once there is one. */
  id: z.string().optional(),
  /** How many transactions may have delivered. Their copies in Sent look alike. */
  submissions: z.number(),
  /** The outcome if the transaction whose last line may be out was taken. */
  pending: outcome.optional(),
});

/** Format 1 is from before any checkpoint. `to` is the envelope, which a copy in Sent does not show. */
const handleSchema = z.discriminatedUnion('format', [
  identity.extend({ format: z.literal(1), to: z.array(z.string()).optional() }),
  progressSchema,
]);

/** What makes one delivery the same message on every try, and lets it be found in Sent. */
export type Identity = z.infer<typeof identity>;
export type Refusal = z.infer<typeof refusal>;
/** Where each recipient stands. One who has not been tried yet is a temporary refusal. */
export type Outcome = z.infer<typeof outcome>;
/** How far a delivery has come. */
export type Progress = z.infer<typeof progressSchema>;
export type Handle = z.infer<typeof handleSchema>;

export const readHandle = (handle: Json | undefined): Handle | undefined =>
  handle === undefined ? undefined : parseOrThrow(handleSchema, handle, 'invalid-input', "The delivery's handle");

/** The recipients who neither have the message nor are refused for good. */
export const remaining = ({ rejected }: Pick<MailReceipt, 'rejected'>): string[] =>
  rejected.filter(({ temporary }) => temporary).map(({ address }) => address);

/** `before`, with what a transaction has shown. */
export function merged(before: Outcome, { accepted, rejected }: Outcome): Outcome {
  const taken = new Set(accepted);
  const refusals = new Map(rejected.map((one) => [one.address, one]));
  return {
    accepted: [...before.accepted, ...accepted],
    rejected: before.rejected
      .filter(({ address }) => !taken.has(address))
      .map((old) => refusals.get(old.address) ?? old),
  };
}

export const receiptOf = ({ id, messageId, accepted, rejected }: Progress): MailReceipt => ({
  id,
  messageId,
  accepted,
  rejected,
});
