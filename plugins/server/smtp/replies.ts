import type { SMTPServerError } from 'smtp-server';
import type { PosthornError } from '../../../core/plugin-entry.js';

/** The codes of one command, for a fault that will pass and for one that will not (RFC 5321, 4.3.2; RFC 4954, 6). */
export const replyCodes = {
  auth: { temporary: 454, permanent: 535 },
  mail: { temporary: 451, permanent: 550 },
  recipient: { temporary: 451, permanent: 553 },
  data: { temporary: 451, permanent: 554 },
} as const;

// A reply line holds 512 bytes with its codes (RFC 5321, 4.5.3.1.5).
const maxLength = 480;

export function smtpReply(error: PosthornError, command: keyof typeof replyCodes): SMTPServerError {
  // A client keeps the message after a 4xx and gives it up after a 5xx, so the server's own faults must be 4xx.
  const passes = error.retryable || ['internal', 'aborted', 'closed'].includes(error.code);
  const usual = replyCodes[command][passes ? 'temporary' : 'permanent'];
  const text = [`${error.message}.`, error.hint]
    .join(' ')
    .replaceAll('’', "'")
    .replace(/[^ -~]/g, '?');
  // The scopes sufficed for a small message at MAIL, so at DATA it is the size that needs more.
  const tooLarge = error.code === 'too-large' || (error.code === 'scope-missing' && command === 'data');
  const responseCode = tooLarge ? 552 : error.code === 'tls-required' ? 538 : usual;
  return Object.assign(new Error(text.trim().slice(0, maxLength)), { responseCode });
}
