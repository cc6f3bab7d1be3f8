import { z } from 'zod';
import type { Json, PluginHost } from '../../core/plugin-entry.js';
import { Collection } from './collection.js';

const failure = z.object({ code: z.string(), message: z.string(), hint: z.string().optional() });
const ids = z.array(z.string());

const subscription = z.object({
  key: z.string(),
  expiresAt: z.number(),
  renewAt: z.number(),
  state: z.custom<Json>().optional(),
});

export const changePage = z.object({
  changes: z.array(z.object({ type: z.enum(['added', 'updated', 'removed']), id: z.string() })),
  cursor: z.string(),
  more: z.boolean(),
});

const batch = changePage.extend({ readAt: z.number(), endsInGap: z.boolean() });

const follow = z.object({
  /** New for each `follow`, so that work on an earlier one cannot write to it. */
  id: z.string(),
  provider: z.string(),
  mailbox: z.string(),
  folder: z.string().optional(),
  since: z.number(),
  /** The fence: an owner with an older term may not write. */
  term: z.number(),
  cursor: z.string().optional(),
  /** All that came before this time has been handled. */
  syncedAt: z.number(),
  /** The mail changes after `cursor` that are being handed over. */
  batch: batch.optional(),
  /** The last messages to leave the folder before `cursor`: a hash of each one's id, and one of its removal. */
  removals: z.array(z.tuple([z.string(), z.string()])).optional(),
  /** The events after `cursor` that have been handled. */
  handled: ids.optional(),
  /** Fingerprints of the last messages handled, which a catch-up would otherwise repeat. */
  recent: ids.optional(),
  /** A stream's event that has been taken from it and not yet handled. */
  pending: z.string().optional(),
  failing: z.object({ id: z.string(), attempts: z.number(), since: z.number().optional() }).optional(),
  error: failure.optional(),
  /** The failed events that a person wants tried again. */
  retries: ids.optional(),
  secret: z.string(),
  subscription: subscription.optional(),
  pushError: failure.optional(),
});

const failed = z.object({
  account: z.string(),
  event: z.string(),
  /** Whether the event's message has been read. */
  complete: z.boolean(),
  error: failure,
  attempts: z.number(),
  failedAt: z.number(),
});

const route = z.object({ accounts: z.array(z.object({ name: z.string(), secret: z.string() })) });

const wakeup = z.object({ reasons: z.array(z.enum(['changed', 'renew', 'removed', 'reset'])) });

const roster = z.object({
  workers: z.record(z.string(), z.object({ beat: z.number(), leaseMs: z.number() })),
  partitions: z.array(z.object({ owner: z.string().optional(), term: z.number() })),
});

export type FollowRecord = z.output<typeof follow>;
export type ChangePage = z.output<typeof changePage>;
export type BatchRecord = z.output<typeof batch>;
export type FailedRecord = z.output<typeof failed>;
export type RosterRecord = z.output<typeof roster>;
/** A notification's kind, or `reset` for a person's action, which also ends a back-off. */
export type WakeReason = z.output<typeof wakeup>['reasons'][number];

/** All that the inbox stores. */
export interface Records {
  /** By account. */
  follows: Collection<FollowRecord>;
  /** By event id. */
  failed: Collection<FailedRecord>;
  /** By provider and subscription key: the accounts that a notification is for. */
  routes: Collection<z.output<typeof route>>;
  /** By account: a request that its owner, in whichever process, look at it. */
  wakeups: Collection<z.output<typeof wakeup>>;
  /** One record of the started inboxes and what each owns. */
  roster: Collection<RosterRecord>;
}

export const openRecords = (host: PluginHost): Records => ({
  follows: new Collection(host, 'inbox-follows', follow),
  failed: new Collection(host, 'inbox-failed', failed),
  routes: new Collection(host, 'inbox-routes', route),
  wakeups: new Collection(host, 'inbox-wakeups', wakeup),
  roster: new Collection(host, 'inbox-roster', roster),
});
