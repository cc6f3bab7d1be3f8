import { type Account, type ComposedMail, type OutgoingMail, PosthornError } from '../../../core/plugin-entry.js';
import { WRITE } from '../scopes.js';
import { may, scopeMissing } from './api.js';
import { apart, outgoing, whole } from './outgoing.js';

const MAX_MESSAGE_BYTES = 150 * 1024 * 1024;
const MAX_RECIPIENTS = 500;
// Encoding cannot grow files of this size past one request, nor a character of text past that many bytes of a file.
const SURELY_FITS_BYTES = 1_400_000;
const BYTES_PER_CHARACTER = 8;

export const needsDraft = (account: Account, cause?: PosthornError): PosthornError =>
  scopeMissing(account, 'manage', "A message over Graph's 4 MB for one request (2.1 to 2.9 MB of files)", cause);

/** Refuses, before any request, what Graph would not take or the account's scopes cannot send. */
export async function check(composed: ComposedMail, message: OutgoingMail, account: Account): Promise<void> {
  const { raw, text = '', html = '', alternatives, icalEvent } = message;
  const recipients = composed.envelope.to.length;
  if (recipients > MAX_RECIPIENTS) {
    throw new PosthornError('too-large', `The message has ${recipients} recipients; Graph takes ${MAX_RECIPIENTS}`, {
      hint: 'Send several messages.',
    });
  }
  const size = raw?.content.size ?? composed.attachments.reduce((sum, { content }) => sum + content.size, 0);
  if (size > MAX_MESSAGE_BYTES) {
    throw new PosthornError('too-large', `The message has ${size} bytes; Graph takes ${MAX_MESSAGE_BYTES}`, {
      hint: 'Send a link to the files.',
    });
  }
  if (!alternatives && !icalEvent && size + BYTES_PER_CHARACTER * (text.length + html.length) <= SURELY_FITS_BYTES)
    return;
  const mail = await outgoing(message, account);
  if (await whole(mail)) return;
  if (may({ account }, WRITE) === false) throw needsDraft(account);
  await apart(mail);
}
