import { z } from 'zod';
import type { InboxEvent, InboxItem } from '../api.js';
import { digest, eventId, gapEvent, hasCode } from '../events.js';
import { type BatchRecord, type ChangePage, changePage, type FollowRecord } from '../records.js';
import { MINUTE_MS } from '../settings.js';
import { tieToJob } from './reports.js';
import { type Batch, connectionWait, type Source, type SourceTarget } from './source.js';

// The service's clock may differ from ours, and a message may show some time after its date of arrival.
const OVERLAP_MS = 5 * MINUTE_MS;
const REMEMBERED_REMOVALS = 500;
const GAP_REASON =
  'The cursor expired. Mail that arrived in this time and is still in the folder has been recovered. ' +
  'Changed marks, removals and older mail that was moved here have not.';

// The pipeline has checked the rest against the operation's output.
const withId = z.looseObject({ id: z.string() });

const shortDigest = (text: string): string => digest(text).slice(0, 12);

/** Knows a message again after an IMAP server has renumbered its folder. */
export const fingerprint = ({ id, messageId, receivedAt }: InboxItem): string =>
  digest(messageId ?? id, Math.floor(Number(receivedAt) / 1000));

/** For any provider of the mail contract. */
export function mailSource(target: SourceTarget): Source {
  const { services, account, folder, options } = target;
  const { operations, clock } = services.host;
  const changes = async (cursor?: string): Promise<ChangePage> =>
    changePage.parse(await operations.call(account, 'changes', { folder, cursor }, options));
  const now = async (): Promise<string> => (await changes()).cursor;

  const getHeaders = (id: string): Promise<unknown> =>
    operations.call(account, 'get', { id, format: 'headers' }, options);

  /**
   * An arrival's id does not depend on the cursor, since services and catch-ups report one again under another. It
   * depends on the message's last removal, so that a return is a new event.
   */
  function toBatch(follow: FollowRecord, { changes, cursor, more, readAt, endsInGap }: BatchRecord): Batch {
    const counts = new Map<string, number>();
    const removals = new Map(follow.removals);
    const events = changes.map(({ type, id }): InboxEvent => {
      const nth = (counts.get(type + id) ?? 0) + 1;
      counts.set(type + id, nth);
      const key = shortDigest(id);
      const lastRemoval = removals.has(key) ? [removals.get(key)] : [];
      const position = type === 'added' ? lastRemoval : [follow.cursor, nth];
      const event = { id: eventId(follow, type, id, ...position), type, account, item: { id } };
      if (type === 'removed') {
        removals.delete(key);
        removals.set(key, shortDigest(event.id));
      }
      return event;
    });
    if (endsInGap) events.push(gapEvent(account, follow, readAt, GAP_REASON));
    const kept = removals.size > 0 ? [...removals].slice(-REMEMBERED_REMOVALS) : undefined;
    return { events, cursor, more, readAt, removals: kept };
  }

  async function catchUp(follow: FollowRecord): Promise<BatchRecord> {
    // The cursor comes first, so that what arrives during the listing is in one or the other.
    const cursor = await now();
    const readAt = clock.now();
    // Services keep times of arrival in whole seconds.
    const after = new Date(Math.floor(Math.max(follow.since, follow.syncedAt - OVERLAP_MS) / 1000) * 1000);
    const recent = new Set(follow.recent);
    const found: { type: 'added'; id: string }[] = [];
    for await (const listed of operations.iterate(account, 'list', { folder, after }, options)) {
      const summary = withId.parse(listed);
      if (!recent.has(fingerprint(summary))) found.push({ type: 'added', id: summary.id });
    }
    return { changes: found.reverse(), cursor, more: true, readAt, endsInGap: true };
  }

  async function fetchBatch(follow: FollowRecord): Promise<BatchRecord> {
    const readAt = clock.now();
    try {
      return { ...(await changes(follow.cursor)), readAt, endsInGap: false };
    } catch (error) {
      if (!hasCode(error, 'cursor-expired')) throw error;
      return catchUp(follow);
    }
  }

  /** A folder that cannot be looked up is known by its name. */
  async function folderId(name: string): Promise<string> {
    // On IMAP, `all` can share its path with the archive.
    if (name.toLowerCase() === 'all') return 'all';
    try {
      return withId.parse(await operations.call(account, 'folder', { folder: name }, options)).id;
    } catch (error) {
      if (!hasCode(error, 'not-found', 'invalid-input', 'scope-missing', 'unsupported')) throw error;
      return `name:${name.toLowerCase() === 'inbox' ? 'inbox' : name}`;
    }
  }

  async function canReadOther(id: string, { batch }: FollowRecord): Promise<boolean> {
    const lastOther = (page?: ChangePage): string | undefined =>
      page?.changes.findLast((change) => change.type !== 'removed' && change.id !== id)?.id;
    const listedOther = async (): Promise<string | undefined> => {
      for await (const listed of operations.iterate(account, 'list', { folder, limit: 2 }, options)) {
        const summary = withId.parse(listed);
        if (summary.id !== id) return summary.id;
      }
      return undefined;
    };
    // The listing comes last, since a broken message can break it too.
    for (const find of [() => lastOther(batch), async () => lastOther(await changes(batch?.cursor)), listedOther]) {
      try {
        const other = await find();
        if (other === undefined) continue;
        await getHeaders(other);
        return true;
      } catch (error) {
        if (hasCode(error, 'rate-limited')) throw error;
      }
    }
    return false;
  }

  return {
    now,
    canReadOther,
    wait: connectionWait(target),
    async isFolder(other) {
      const own = folder ?? 'inbox';
      return own === other || (await folderId(own)) === (await folderId(other));
    },
    async read(claim) {
      const { record } = claim;
      if (record.batch) return toBatch(record, record.batch);
      const batch = await fetchBatch(record);
      // Asked again from the same cursor, a service would merge later changes into events that have been handled.
      if (batch.changes.length > 0 || batch.endsInGap) await claim.save({ batch });
      return toBatch(record, batch);
    },
    async complete(event) {
      if (event.type === 'removed') return event;
      try {
        const message = await getHeaders(event.item.id);
        const { headers, text, plainText, html, attachments, report, ...item } = withId.parse(message);
        return await tieToJob(target, { ...event, item });
      } catch (error) {
        if (hasCode(error, 'not-found') && error.affects !== 'account') return undefined;
        throw error;
      }
    },
  };
}
