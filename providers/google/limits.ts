import { type ComposedMail, type OutgoingMail, PosthornError } from '../../core/plugin-entry.js';

/** The most that Gmail takes as an upload, drafts included. */
const MAX_MESSAGE_BYTES = 36_700_160;
const PLAIN_LENGTH = 1_000_000;

export function checkForRest(composed: ComposedMail, message: OutgoingMail): void {
  const { raw, icalEvent, alternatives = [], text = '', html = '' } = message;
  // Measuring means writing the message, which a plain one is spared.
  const hasFiles = raw || icalEvent || alternatives.length > 0 || composed.attachments.length > 0;
  const plain = !hasFiles && text.length + html.length < PLAIN_LENGTH;
  const size = plain ? 0 : composed.content.size;
  if (size > MAX_MESSAGE_BYTES) {
    throw new PosthornError('too-large', `The message has ${size} bytes; Gmail takes ${MAX_MESSAGE_BYTES}`, {
      hint: 'Encoding adds a third, so about 25 MB of files fit. Send a link to larger ones.',
    });
  }
  checkRecipients(composed, 500);
}

/** The server tells its size limit itself, but would refuse only the recipients past its limit and send to the rest. */
export const checkForSmtp = (composed: ComposedMail): void => checkRecipients(composed, 100);

function checkRecipients({ envelope }: ComposedMail, limit: number): void {
  if (envelope.to.length <= limit) return;
  throw new PosthornError('too-large', `The message has ${envelope.to.length} recipients; Gmail takes ${limit}`, {
    hint: 'Send several messages.',
  });
}
