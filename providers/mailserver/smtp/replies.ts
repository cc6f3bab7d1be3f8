/** What SMTP replies mean. Servers agree on few codes, so the words of the common ones are read too. */

/** A reply's enhanced status (RFC 3463) without its class, such as `2.2`, or `''`. */
export const detailOf = (reply: string): string => /^\d{3}[ -]#?[245]\.(\d+\.\d+)\b/.exec(reply)?.[1] ?? '';

// Replies repeat the address, and quota@example.com says nothing about a quota.
const says = (pattern: RegExp, reply: string): boolean =>
  pattern.test(reply.slice(0, 2000).replace(/<[^<>]*>|\S*@\S*/g, ''));

// Gmail's 5.4.5; Exchange's limits for a mailbox and a tenant; Outlook.com's verdict.
const DAILY_CAP =
  /^\d{3}[ -]5\.(?:4\.5|1\.90|7\.23[23])\b|SubmissionQuotaExceeded|RefuseQuota|daily (?:\w+ ){0,2}(?:limit|quota)/i;
const RATE =
  /^432[ -]4\.3\.2\b|^\d{3}[ -]4\.(?:4\.5|7\.28)\b|^421[ -]4\.7\.|(?:submission|sending) rate|send(?:er|ing)? (?:limit|quota)|too much mail|too many (?:\w+ )?(?:messages|e?mails|connections)|too many recipients (?:from|this|per (?:hour|day))|per (?:minute|hour|day)/i;
// A policy server words a limit on one recipient's mail in the same way.
const VAGUE_RATE = /rate[ -]?limit|throttl/i;
const LOGIN =
  /^53[0458]\b|^\d{3}[ -]5\.7\.57\b|auth(?:entication)? (?:is )?required|not authenticated|invalid credentials/i;
const BLOCKED =
  /relay(?:ing)? (?:\w+ ){0,2}(?:denied|prohibited|not (?:permitted|allowed))|(?:unable|not (?:permitted|allowed)) to relay|(?:client host|helo command|SASL login name) rejected|client host .*blocked|bad outbound sender|OutboundSpam|SubmissionBlocked|WASCL|Submission\.Exception:(?:QuotaExceeded|AccountSuspend)|^\d{3}[ -]5\.7\.(?:50[1-3]|70[058]|750)\b|(?:sender|your account|sending) (?:\w+ ){0,3}(?:blocked|suspended|disabled|paused)/i;
const SENDERS_ACCOUNT =
  /your account|outgoing mail .*(?:suspended|blocked|disabled)|sending activity|\bcredits?\b|billing|not authorized to perform/i;
// 5.7.133 to 5.7.136 are an Exchange group or mailbox that takes no mail from outside.
const NAMES_RECIPIENT = /recipient address|this recipient|receiving|^\d{3}[ -]5\.7\.13[3-6]\b/i;
const ACCOUNT_CLOSED = /account (?:\w+ ){0,3}(?:blocked|suspended|disabled|locked)/i;
const SENDER =
  /^\d{3}[ -][45]\.(?:1\.[78]|7\.60)\b|sender (?:address rejected|verify failed|identity)|SendAsDenied|send as this sender|address is not verified|from address/i;
const TOO_MANY = /\b\d{3}[ -][45]\.5\.3\b|too many recipients|recipient count exceeds/i;
const FULL = /mailbox|quota|\bfull\b/i;

/** Trouble that would stop any message of the account. */
export type AccountError = 'daily-cap' | 'rate' | 'login' | 'blocked';

export function accountErrorIn(reply: string, { toRecipient }: { toRecipient: boolean }): AccountError | undefined {
  // In answer to RCPT TO, x.2.x is the state of the recipient's mailbox, whatever words come with it.
  if (toRecipient && /^2\.[1-4]$/.test(detailOf(reply))) return undefined;
  const namesRecipient = toRecipient && says(NAMES_RECIPIENT, reply);
  // Postfix starts a policy server's limit on the sender with "Recipient address rejected" too.
  const mayBeSenders = !namesRecipient || says(/\bsend/i, reply);
  if (says(DAILY_CAP, reply) && mayBeSenders) return 'daily-cap';
  if (says(/gr[ae]y-?list/i, reply)) return undefined;
  if (says(RATE, reply) && mayBeSenders) return 'rate';
  if (says(VAGUE_RATE, reply) && !namesRecipient) return 'rate';
  if (says(LOGIN, reply) && !namesRecipient) return 'login';
  if (says(SENDERS_ACCOUNT, reply) && !namesRecipient) return 'blocked';
  return says(BLOCKED, reply) || (!toRecipient && says(ACCOUNT_CLOSED, reply)) ? 'blocked' : undefined;
}

/** Postfix judges the sender only at RCPT TO, and Exchange only after the message. */
export const refusesSender = (reply: string): boolean => says(SENDER, reply);

/** Whether the reply says outright that one transaction may not have so many recipients. */
export const saysTooManyRecipients = (reply: string): boolean =>
  says(TOO_MANY, reply) && !accountErrorIn(reply, { toRecipient: true });

/** RFC 5321 §4.5.3.1.10 gives 452, and once 552, to that limit. Without more, they may also mean a full mailbox. */
export const mayBeTooManyRecipients = (reply: string): boolean =>
  saysTooManyRecipients(reply) ||
  (/^[45]52\b/.test(reply) &&
    ['', '0.0', '5.0'].includes(detailOf(reply)) &&
    !says(FULL, reply) &&
    !accountErrorIn(reply, { toRecipient: true }));

/** Whether a recipient who got this reply may be taken later. A cap or a block on the account can end, even under a 5xx. */
export function isTemporary(reply: string): boolean {
  const trouble = accountErrorIn(reply, { toRecipient: true });
  return (
    !reply.startsWith('5') ||
    trouble === 'daily-cap' ||
    trouble === 'rate' ||
    (trouble === 'blocked' && !says(/relay/i, reply))
  );
}
