import { createHash } from 'node:crypto';
import { deserialize, serialize } from 'node:v8';
import { PosthornError, toPosthornError } from '../../core/plugin-entry.js';
import type { InboxEvent, InboxFailure, InboxGap } from './api.js';
import type { FollowRecord } from './records.js';

const MAX_MESSAGE_LENGTH = 1000;

export const digest = (...parts: unknown[]): string =>
  createHash('sha256').update(JSON.stringify(parts)).digest('hex').slice(0, 24);

export const eventId = (follow: FollowRecord, ...parts: unknown[]): string => `evt_${digest(follow.id, ...parts)}`;

export function gapEvent(account: string, follow: FollowRecord, until: number, reason: string): InboxGap {
  const id = eventId(follow, 'gap', follow.cursor);
  return { id, type: 'gap', account, item: { id, since: new Date(follow.syncedAt), until: new Date(until), reason } };
}

// V8's format keeps the dates and bytes of any provider's items, and later versions of Node read it.
export const pack = (event: InboxEvent): string => serialize(event).toString('base64');
export const unpack = (packed: string): InboxEvent => deserialize(Buffer.from(packed, 'base64'));

export function toFailure(error: unknown, otherwise = 'internal'): InboxFailure {
  const message = toPosthornError(error).message.slice(0, MAX_MESSAGE_LENGTH);
  return error instanceof PosthornError
    ? { code: error.code, message, hint: error.hint }
    : { code: otherwise, message };
}

export const hasCode = (error: unknown, ...codes: string[]): error is PosthornError =>
  error instanceof PosthornError && codes.includes(error.code);
