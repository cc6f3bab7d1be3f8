import { z } from 'zod';
import type { InboxChange, InboxItem } from '../api.js';
import { digest, eventId, gapEvent, hasCode } from '../events.js';
import type { FollowRecord } from '../records.js';
import { MINUTE_MS } from '../settings.js';
import { tieToJob } from './reports.js';
import { type Batch, connectionWait, type Source, type SourceTarget } from './source.js';

// The service's clock may differ from ours, and a message may show some time after its date of arrival.
const OVERLAP_MS = 5 * MINUTE_MS;
const GAP_REASON =
  'The cursor expired. Mail that arrived in this time and is still in the folder has been recovered. ' +
  'Changed marks, removals and older mail that was moved here have not.';

const changesSchema = z.object({
  changes: z.array(z.object({ type: z.enum(['added', 'updated', 'removed']), id: z.string() })),
  cursor: z.string(),
  more: z.boolean(),
});
// The pipeline has checked the rest against the operation's output.
const summarySchema = z.looseObject({ id: z.string() });

/** Knows a message again after an IMAP server has renumbered its folder. */
export const fingerprint = ({ id, messageId, receivedAt }: InboxItem): string =>
  digest(messageId ?? id, Math.floor(Number(receivedAt) / 1000));

/** For any provider of the mail contract. */
export function mailSource(target: SourceTarget): Source {
  const { services, account, folder, options } = target;
  const { operations, clock } = services.host;
  const changes = async (cursor?: string): Promise<z.output<typeof changesSchema>> =>
    changesSchema.parse(await operations.call(account, 'changes', { folder, cursor }, options));
  const now = async (): Promise<string> => (await changes()).cursor;

  /** An arrival's id does not depend on the cursor, since services and catch-ups report one again under another. */
  function toEvents(follow: FollowRecord, found: z.output<typeof changesSchema>['changes']): InboxChange[] {
    const counts = new Map<string, number>();
    return found.map(({ type, id }) => {
      const nth = (counts.get(type + id) ?? 0) + 1;
      counts.set(type + id, nth);
      const position = type === 'added' ? [] : [follow.cursor, nth];
      return { id: eventId(follow, type, id, ...position), type, account, item: { id } };
    });
  }

  async function catchUp(follow: FollowRecord): Promise<Batch> {
    // The cursor comes first, so that what arrives during the listing is in one or the other.
    const cursor = await now();
    const gap = gapEvent(account, follow, clock.now(), GAP_REASON);
    // Services keep times of arrival in whole seconds.
    const after = new Date(Math.floor(Math.max(follow.since, follow.syncedAt - OVERLAP_MS) / 1000) * 1000);
    const recent = new Set(follow.recent);
    const found: { type: 'added'; id: string }[] = [];
    for await (const listed of operations.iterate(account, 'list', { folder, after }, options)) {
      const summary = summarySchema.parse(listed);
      if (!recent.has(fingerprint(summary))) found.push({ type: 'added', id: summary.id });
    }
    return { events: [...toEvents(follow, found.reverse()), gap], cursor, more: true };
  }

  // A listing can be long, so it is not made again each time that the handler fails on one of its messages.
  let caughtUp: { from: string | undefined; batch: Batch } | undefined;

  return {
    now,
    wait: connectionWait(target),
    async read({ record }) {
      if (caughtUp && caughtUp.from === record.cursor) return caughtUp.batch;
      caughtUp = undefined;
      try {
        const batch = await changes(record.cursor);
        return { events: toEvents(record, batch.changes), cursor: batch.cursor, more: batch.more };
      } catch (error) {
        if (!hasCode(error, 'cursor-expired')) throw error;
        const batch = await catchUp(record);
        if (batch.cursor !== record.cursor) caughtUp = { from: record.cursor, batch };
        return batch;
      }
    },
    async complete(event) {
      if (event.type === 'removed') return event;
      try {
        const message = await operations.call(account, 'get', { id: event.item.id, format: 'headers' }, options);
        const { headers, text, plainText, html, attachments, report, ...item } = summarySchema.parse(message);
        return await tieToJob(target, { ...event, item });
      } catch (error) {
        if (hasCode(error, 'not-found') && error.affects !== 'account') return undefined;
        throw error;
      }
    },
  };
}
