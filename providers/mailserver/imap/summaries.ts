import type { MailSummary } from '../../../core/plugin-entry.js';
import { summarize } from '../connection/summary.js';
import { type Found, STATE, stateOf } from './messages.js';

export const HEADERS = [
  'subject',
  'from',
  'to',
  'cc',
  'bcc',
  'reply-to',
  'date',
  'message-id',
  'in-reply-to',
  'references',
];

/** What to fetch for {@link summaryOf}. */
export const SUMMARY = { ...STATE, headers: HEADERS };

export const summaryOf = (found: Found): Promise<MailSummary> =>
  summarize(found.message.headers ?? Buffer.alloc(0), stateOf(found));
