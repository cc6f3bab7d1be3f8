import type { OperationContext } from '../../../core/plugin-entry.js';
import { ownId } from '../read/users.js';
import type { DirectMessage } from '../types.js';
import { comparable } from '../write/confirm.js';
import { readDms, toDm } from './read.js';

// X allows 15 of these reads in 15 minutes, and charges for each message.
const PAGE_SIZES = [10, 100, 100];
const MAX_ACKNOWLEDGED = 10_000;
const SNOWFLAKE_EPOCH_MS = 1_288_834_974_657;

/** The ids that X has returned to this instance's sends. None of them is a message whose response was lost. */
export class AcknowledgedDms extends Set<string> {
  record(id: string): void {
    this.add(id);
    const [oldest] = this;
    if (this.size > MAX_ACKNOWLEDGED && oldest !== undefined) this.delete(oldest);
  }

  close(): void {
    this.clear();
  }
}

export interface LostDm {
  userId: string;
  text: string;
  hasMedia: boolean;
  mediaId: string | undefined;
  sendingSince: number;
}

/** `createdAt` may be cut to the second, while the upper bits of an id are X's clock in milliseconds. */
const timeOf = ({ id, createdAt }: DirectMessage): number =>
  Math.max(createdAt?.getTime() ?? 0, Number(BigInt(id) >> 22n) + SNOWFLAKE_EPOCH_MS);

/** How far X's clock is ahead of ours. A Date header is cut to the second, so a smaller difference does not show. */
function clockOffset(date: string | undefined, askedAt: number, answeredAt: number): number {
  const theirs = Date.parse(date ?? '');
  return theirs > answeredAt || theirs + 1000 < askedAt ? theirs - answeredAt : 0;
}

/**
 * Looks for a message in its conversation. X refuses no duplicates here and short texts recur, so, unlike with a
 * post, nothing from before the attempt counts.
 */
export async function findSentDm(lost: LostDm, context: OperationContext): Promise<DirectMessage | undefined> {
  const self = await ownId(context);
  const isSent = ({ id, senderId, text, mediaIds }: DirectMessage): boolean =>
    senderId === self &&
    !context.shared(AcknowledgedDms).has(id) &&
    (lost.mediaId ? mediaIds.includes(lost.mediaId) : mediaIds.length > 0 === lost.hasMedia) &&
    comparable(text) === comparable(lost.text);
  let token: string | undefined;
  for (const size of PAGE_SIZES) {
    const askedAt = context.clock.now();
    const { events, next, date } = await readDms({ userId: lost.userId, size, token }, context);
    const since = lost.sendingSince + clockOffset(date, askedAt, context.clock.now());
    const recent = events.map((event) => toDm(event, lost.text)).filter((dm) => timeOf(dm) >= since);
    const found = recent.findLast(isSent);
    if (found || !next || recent.length < events.length) return found;
    token = next;
  }
  return undefined;
}
