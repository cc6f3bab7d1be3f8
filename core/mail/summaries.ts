import type { MailSummary } from './incoming.js';
import { withPrefix } from './subjects.js';

const MAX_PREVIEW_LENGTH = 200;

/** Newsletters pad their first line with invisible characters, to keep the rest out of previews. */
const PADDING = /[\s\p{Cc}](?:[\s\p{Cc}\p{Cf}\u2800]|\u034f)*/gu;

export function withPreview(summary: MailSummary, text = ''): MailSummary {
  const line = text.replace(PADDING, ' ').trim().slice(0, MAX_PREVIEW_LENGTH);
  return { ...summary, preview: line.replace(/[\ud800-\udbff]$/, '').trimEnd() };
}

const timeOf = ({ receivedAt, date }: MailSummary): number => (receivedAt ?? date)?.getTime() ?? 0;

/** Exchange shows no References on the mailbox's own messages, so there only the subject tells a reply. */
const depthOf = ({ references, subject }: MailSummary): number =>
  references.length || Number(withPrefix(subject, 'Re') === subject);

/** IMAP and Graph keep whole seconds, so a quick reply can have its original's time. */
export const oldestFirst = (thread: readonly MailSummary[]): MailSummary[] =>
  thread.toSorted(
    (one, other) =>
      Math.floor(timeOf(one) / 1000) - Math.floor(timeOf(other) / 1000) ||
      depthOf(one) - depthOf(other) ||
      timeOf(one) - timeOf(other),
  );
