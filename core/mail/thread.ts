import type { MailMessage } from './incoming.js';
import type { OutgoingMail } from './outgoing.js';
import { withPrefix } from './subjects.js';

const MAX_REFERENCES = 50;
// Some relays refuse a header, or all of them together, at 4,096 characters.
const MAX_REFERENCES_LENGTH = 2000;

/** Whatever comes from the original was written by a stranger, and has not been through the schema. */
export const oneLine = (text: string): string => text.replace(/\p{Cc}+/gu, ' ').slice(0, 1000);

const isId = (id: string | undefined): id is string => id !== undefined && /^<[!-;=?-~]{1,900}>$/.test(id);

/** What puts a reply or a forward in the original's thread (RFC 5322 §3.6.4). A long chain keeps its first id and its last ones. */
export function inThread(original: MailMessage, prefix: 'Re' | 'Fwd'): OutgoingMail {
  const { messageId, threadId } = original;
  const earlier = original.references.length > 0 ? original.references : [original.inReplyTo];
  const references = [...new Set(earlier.filter((id) => id !== messageId)), messageId].filter(isId);
  references.splice(1, references.length - MAX_REFERENCES);
  while (references.join(' ').length > MAX_REFERENCES_LENGTH) references.splice(1, 1);
  return {
    subject: withPrefix(oneLine(original.subject), prefix),
    inReplyTo: isId(messageId) ? messageId : undefined,
    references,
    threadId,
  };
}
