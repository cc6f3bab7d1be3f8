import { quoted } from '../connection/failures.js';
import type { Refusal } from './progress.js';
import { isTemporary, mayBeTooManyRecipients, saysTooManyRecipients } from './replies.js';

/** A server's answers to the RCPT TO commands of one transaction. */
export interface RecipientReplies {
  accepted: string[];
  /** The reply to each of the others. */
  refused: Map<string, string>;
}

export interface Sorted {
  rejected: Refusal[];
  /** Those who were refused only because the transaction was full. */
  overflow: string[];
  /** How many recipients fit, if that showed. */
  limit: number | undefined;
}

/** Tells a full transaction from other refusals. The first recipient is never overflow, so every transaction gets on. */
export function sortRefusals(offered: readonly string[], { accepted, refused }: RecipientReplies): Sorted {
  const replies = offered.slice(0, accepted.length + refused.size).map((address) => refused.get(address) ?? '');
  // The server's goodbye is no verdict on that recipient.
  if (replies.at(-1)?.startsWith('421')) replies.pop();
  // Past a limit nobody is taken, which tells its bare 452 from a full mailbox's.
  const fitting = replies.findLastIndex((reply) => !mayBeTooManyRecipients(reply)) + 1;
  const isOverflow = (reply: string, index: number): boolean =>
    fitting > 0 && index > 0 && (index >= fitting || saysTooManyRecipients(reply));
  const overflow = new Set(
    offered.filter((_, index) => index < replies.length && isOverflow(replies[index] ?? '', index)),
  );
  return {
    rejected: [...refused].map(([address, reply]) => ({
      address,
      reason: quoted(reply),
      temporary: overflow.has(address) || isTemporary(reply),
    })),
    overflow: [...overflow],
    limit: fitting > 0 && fitting < replies.length ? fitting : undefined,
  };
}
