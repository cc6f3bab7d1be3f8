import { z } from 'zod';

/** Somebody whom a {@link MailReport} is about. */
export interface ReportRecipient {
  /** The address that failed, complained or answered. */
  address: string;
  /** The enhanced status code (RFC 3463), such as `5.1.1`, if the report has one. */
  status?: string | undefined;
  /** Whether sending the same message again would fail too. It is `false` for every kind but a bounce. */
  permanent: boolean;
  /** The server's own words on one line, or the type of a complaint, such as `abuse`. */
  reason?: string | undefined;
}

/** What a machine says about a message that was sent. Anybody can forge one, as with any mail. */
export interface MailReport {
  /** A `bounce` is final. After a `delay` the server keeps trying. */
  kind: 'bounce' | 'delay' | 'complaint' | 'auto-reply';
  /** Those whom it is about, or for an automatic reply its author. It is empty if the report names nobody. */
  recipients: ReportRecipient[];
  /** The Message-ID of the message that caused it, in angle brackets, if the report tells. */
  originalMessageId?: string | undefined;
}

const text = z.string().optional();

export const reportSchema = z.object({
  kind: z.enum(['bounce', 'delay', 'complaint', 'auto-reply']),
  recipients: z.array(z.object({ address: z.string(), status: text, permanent: z.boolean(), reason: text })),
  originalMessageId: text,
}) satisfies z.ZodType<MailReport>;
