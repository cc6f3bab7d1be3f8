import type { MailHeaders } from '../incoming.js';

type Heading = Pick<MailHeaders, 'from' | 'subject'>;

const DAEMON = /^(?:mail(?:er)?[-_. ]?daemon|mdaemon)\b|^(?:e?mail|internet mail) delivery (?:sub)?(?:system|service)/i;
const POSTMASTER = /^(?:post[-_.]?master|microsoftexchange[\da-f]{32})(?:@|$)|^(?:system|mail) administrator$/i;
const FEEDBACK_SENDER = /^[^@]{0,64}(?:abuse|complaint|feedback|fbl|scomp|bounce)|^staff@hotmail\.com$/i;
const FEEDBACK_SUBJECT = /abuse|complaint|feedback report|spam ?(?:report|trap)|\b(?:fbl|arf)\b/i;
const FAILURE_SUBJECT = new RegExp(
  [
    'undeliver|non-?deliver|returned (?:e?mail|to sender)|failure (?:notice|delivery)|postmaster notify',
    'delivery (?:status|fail|has failed|report|notification|problem|error|delay|warning)|mail (?:system error|fail)',
    "(?:not|n't) (?:be )?delivered|could not send|delayed mail|^warning: message|message delayed|permanent delivery",
    'unzustellbar|non remis|non recapitabile|no se puede entregar|onbestelbaar|não é possível entregar|配信不能|未送达|退信',
  ].join('|'),
  'i',
);

const isFrom = ({ from }: Heading, sender: RegExp): boolean =>
  sender.test(from?.address ?? '') || sender.test(from?.name ?? '');

/** A name that only mail servers write under. */
export const isFromDaemon = (mail: Heading): boolean => isFrom(mail, DAEMON);

/** A name that servers and their administrators share. */
export const isFromPostmaster = (mail: Heading): boolean => isFrom(mail, POSTMASTER);

export const hasFailureSubject = ({ subject }: Heading): boolean => FAILURE_SUBJECT.test(subject);

export const isReplyOrForward = ({ subject }: Heading): boolean =>
  /^(?:\[[^\]]{0,60}\] ?)?\[?(?:re|fwd?|aw|wg|tr|rv|sv|vs|enc|res|antw|回复|转发|転送) ?[:：]|\(fwd\)$/i.test(subject);

/**
 * Tells from a summary whether a message could be a bounce, a delay warning or a complaint, so that ordinary mail need
 * not be downloaded. Only the whole message's `report` is certain. Automatic replies are not looked for.
 */
export const mayBeReport = (summary: Pick<MailHeaders, 'from' | 'subject'>): boolean =>
  !summary.from?.address.includes('@') ||
  isFromDaemon(summary) ||
  isFromPostmaster(summary) ||
  isFrom(summary, FEEDBACK_SENDER) ||
  hasFailureSubject(summary) ||
  FEEDBACK_SUBJECT.test(summary.subject);
