import type { MailReport, ReportRecipient } from './schema.js';

const MAX_REASON = 500;
// The look-arounds keep out IP addresses and version numbers.
const STATUS = /(?<![\d.])[45]\.[0-7]\.\d{1,3}(?!\.?\d)/g;
const REPLY_CODE = /(?<![\w.=/+-])([45])[025-7]\d(?=[ :,-]|$)(?! (?:sec|min|hour|byte))/;
const GAVE_UP = /\bexpired|retry time|too long|timed? ?out|temporar/i;

export type Failures = Pick<MailReport, 'kind' | 'recipients'>;

/** The first status that says more than its class, or else the first. */
function statusIn(text: string): string | undefined {
  const all: string[] = text.match(STATUS) ?? [];
  return all.find((status) => !status.endsWith('.0.0') && status[0] === all[0]?.[0]) ?? all[0];
}

/** What a server's words, and the Status field if there is one, say of one recipient. */
export function outcomeOf(kind: 'bounce' | 'delay', address: string, words: string, field = ''): ReportRecipient {
  const reason = words.replace(/[\s\p{Cc}]+/gu, ' ').trim();
  const status = statusIn(`${field} ${reason}`);
  const grade = status?.[0] ?? REPLY_CODE.exec(reason)?.[1];
  const isPermanent = grade ? grade === '5' : !GAVE_UP.test(reason);
  return {
    address,
    status,
    permanent: kind === 'bounce' && isPermanent,
    reason: reason.slice(0, MAX_REASON) || undefined,
  };
}
