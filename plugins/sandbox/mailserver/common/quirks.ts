import { z } from 'zod';
import { type ImapQuirks, imapQuirksShape } from './imap-quirks.js';

export const mechanisms = ['PLAIN', 'LOGIN', 'XOAUTH2', 'OAUTHBEARER'] as const;

/** Ways in which mail servers differ. */
export interface MailserverQuirks extends ImapQuirks {
  /** The SASL mechanisms on offer. Default: all four. */
  mechanisms: readonly (typeof mechanisms)[number][];
  /** Whether SMTP files a copy in Sent after a password login. It always does after a vendor's token. Default: false. */
  savesSent: boolean;
  /** Addresses that RCPT TO refuses with 550, beside every address under `.invalid`. Default: none. */
  refusedRecipients: readonly string[];
  /** What RCPT TO answers for an address, such as `452 4.2.2 Mailbox full`. Default: none. */
  recipientReplies: Readonly<Record<string, string>>;
  /** The most recipients of one transaction; the rest get 452. Default: null, which is 100 at Gmail and else no limit. */
  recipientLimit: number | null;
  /** Addresses that RCPT TO defers with 450 at first, for each sender. Default: none. */
  greylisted: readonly string[];
  /** How many times a greylisted address is deferred. Default: 1. */
  greylistTries: number;
  /** Whether SMTP replaces the Message-ID after a Microsoft token, as Outlook.com does. Default: false. */
  replacesMessageId: boolean;
  /** Whether SMTP refuses Microsoft's tokens with 535 5.7.139, as a tenant with SMTP AUTH off does. Default: false. */
  smtpAuthOff: boolean;
}

export const quirksSchema: z.ZodType<MailserverQuirks> = z.strictObject({
  ...imapQuirksShape,
  mechanisms: z
    .array(z.enum(mechanisms))
    .min(1)
    .default([...mechanisms]),
  savesSent: z.boolean().default(false),
  refusedRecipients: z.array(z.string()).default([]),
  recipientReplies: z.record(z.string(), z.string().regex(/^[45]\d\d .+$/, 'must be a 4xx or 5xx reply')).default({}),
  recipientLimit: z.int().positive().nullable().default(null),
  greylisted: z.array(z.string()).default([]),
  greylistTries: z.int().positive().default(1),
  replacesMessageId: z.boolean().default(false),
  smtpAuthOff: z.boolean().default(false),
});
