import { z } from 'zod';
import { PosthornError, type StreamOperation } from '../../../core/plugin-entry.js';
import type { InboxChange, InboxEvent } from '../api.js';
import type { Claim } from '../claim.js';
import { eventId } from '../events.js';
import type { FollowRecord } from '../records.js';
import type { Services } from '../services.js';

/** The events after the stored cursor, oldest first. */
export interface Batch {
  events: InboxEvent[];
  /** To be stored once they are handled. */
  cursor: string | undefined;
  more: boolean;
  /** When the service was asked, if the batch may have been stored since. */
  readAt?: number;
  /** To be stored with the cursor. */
  removals?: FollowRecord['removals'];
}

/** One followed account's changes, whichever way its provider gives them. */
export interface Source {
  /** The cursor for this moment, if the provider can tell it. */
  now(): Promise<string | undefined>;
  read(claim: Claim): Promise<Batch>;
  /** Reads the item of an event that has only its id. Returns `undefined` if the item has vanished. */
  complete?(event: InboxChange): Promise<InboxChange | undefined>;
  /** Whether another item than this one can be read now, which tells a broken item from an outage. */
  canReadOther?(id: string, follow: FollowRecord): Promise<boolean>;
  /** Whether this role, name or id means the folder that is read. */
  isFolder?(other: string): Promise<boolean>;
  /** Resolves with `true` when there may be changes, or with `false` if only polling will tell. */
  wait(follow: FollowRecord): Promise<boolean>;
}

/** What a source reads from. */
export interface SourceTarget {
  services: Services;
  account: string;
  watch: StreamOperation;
  folder: string | undefined;
  /** For each call, so that a name that was given to another mailbox is not read. */
  options: { mailbox: string; signal: AbortSignal };
}

export const takes = ({ input }: StreamOperation, field: string): boolean =>
  input instanceof z.ZodObject && field in input.shape;

/** The input of `watch`, with those of the usual fields that it has. */
export function watchInput({ services, watch, folder }: SourceTarget, cursor?: string, after?: Date): object {
  const fields = Object.entries({ folder, cursor, after, intervalMs: services.settings.pollMs });
  return Object.fromEntries(fields.filter(([name, value]) => value !== undefined && takes(watch, name)));
}

/** Waits on the provider's connection, such as IMAP's IDLE, if it has one for this account. */
export function connectionWait(target: SourceTarget): Source['wait'] {
  const { services, account, watch, options } = target;
  let canWait = watch.waitForChange !== undefined;
  return async ({ cursor }) => {
    if (!canWait) return false;
    await services.providers.run(
      account,
      async (context) => {
        const waiting = watch.waitForChange?.(watch.input.parse(watchInput(target, cursor)), context);
        canWait = waiting !== undefined;
        await waiting;
      },
      { ...options, name: 'watch', effect: 'read' },
    );
    return canWait;
  };
}

const watched = z.looseObject({
  cursor: z.string(),
  id: z.union([z.string(), z.number().transform(String)]).optional(),
  type: z.unknown().optional(),
});
const changeType = z.enum(['added', 'updated', 'removed']).catch('added');

/** Makes an event of what a `watch` gave. */
export function fromWatch({ account, record }: Claim, given: unknown): { event: InboxChange; cursor: string } {
  const parsed = watched.safeParse(given);
  if (!parsed.success) {
    throw new PosthornError('invalid-plugin', `${record.provider}.watch gave an event without a cursor`, {
      hint: 'To be followed, each event needs a string `cursor` from which watch resumes.',
    });
  }
  const { cursor, ...fields } = parsed.data;
  const type = changeType.parse(fields.type);
  const id = eventId(record, type, cursor, fields.id ?? fields);
  return { event: { id, type, account, item: { ...fields, id: fields.id ?? cursor } }, cursor };
}
