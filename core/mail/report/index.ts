import type { ParsedMail } from '../incoming.js';
import { hasAutoReplySubject, isAutoReply } from './auto-reply.js';
import { readDeliveryStatus } from './delivery-status.js';
import { addressesIn, headerOf, MAX_READ, partOf, valuesIn } from './fields.js';
import { kindOfNotice, mentionsIn, splitNotice } from './notice.js';
import { type Failures, outcomeOf } from './outcome.js';
import type { MailReport } from './schema.js';
import { hasFailureSubject, isFromDaemon, isFromPostmaster, isReplyOrForward } from './signs.js';

const ORIGINAL = /^(?:message|text)\/(?:rfc822|global)(?:-headers?)?$/;
const DELIVERY_STATUS = /^message\/(?:global-)?delivery-status$/;

const isStandard = (mail: ParsedMail): boolean => /^multipart\/report/i.test(headerOf(mail, 'content-type') ?? '');

/** The headers of the message that a report encloses. */
const enclosedHead = (mail: ParsedMail): string | undefined =>
  partOf(mail, ORIGINAL)
    ?.trimStart()
    .split(/\n\r?\n/, 1)[0];

function originalIdOf(mail: ParsedMail, head: string): string | undefined {
  const id = /^<?([^\s<>]{1,900})/.exec(valuesIn(head, 'message-id')[0] ?? '')?.[1];
  return id ? `<${id}>` : (mail.inReplyTo ?? mail.references.at(-1));
}

/** RFC 5965, and Outlook.com's form, which is the message alone with one header added. */
function readComplaint(mail: ParsedMail): MailReport | undefined {
  const feedback = isStandard(mail) || !isReplyOrForward(mail) ? partOf(mail, /^message\/feedback-report$/) : undefined;
  if (feedback === undefined && !/^complaint about message from /i.test(mail.subject)) return undefined;
  const head = enclosedHead(mail) ?? '';
  const marked = valuesIn(head, 'x-hmxmroriginalrecipient');
  if (feedback === undefined && marked.length === 0) return undefined;
  const told = (name: string): string[] => valuesIn(feedback ?? '', name);
  const reason = told('feedback-type')[0]?.toLowerCase().slice(0, 40) ?? 'abuse';
  // Nobody complained in these (RFC 6430, RFC 6591).
  if (/^(?:not-spam|auth-failure)/.test(reason)) return undefined;
  const sources = [told('original-rcpt-to'), told('removal-recipient'), marked, valuesIn(head, 'to')];
  const addresses = sources.map(addressesIn).find(({ length }) => length > 0);
  return {
    kind: 'complaint',
    recipients: [...new Set(addresses)].map((address) => ({ address, permanent: false, reason })),
    originalMessageId: originalIdOf(mail, head),
  };
}

/** A person's forward of a bounce has the same words and may have the same parts, so only the headers can tell. */
function isFromServer(mail: ParsedMail): boolean {
  if (isFromDaemon(mail)) return true;
  if (isReplyOrForward(mail) || hasAutoReplySubject(mail)) return false;
  if (isStandard(mail) || headerOf(mail, 'x-failed-recipients') !== undefined) return true;
  const hasNoSender =
    /^<(?:mailer-daemon[^>]*)?>$/i.test(headerOf(mail, 'return-path') ?? '') || mail.from?.address === '';
  const origins = [isFromPostmaster(mail), hasNoSender].filter(Boolean).length;
  const contents = [hasFailureSubject(mail), partOf(mail, DELIVERY_STATUS)].filter(Boolean).length;
  return (origins > 0 && origins + contents > 1) || (contents > 0 && isAutoReply(mail));
}

function readFailures(mail: ParsedMail, notice: string, head: string): Failures | undefined {
  const others = new Set([mail.from, ...mail.to].map((person) => person?.address.toLowerCase() ?? ''));
  const mentions = mentionsIn(notice, others);
  const wordsFor = (address: string): string | undefined => mentions.get(address.toLowerCase())?.words;
  // Where the MIME structure is damaged, the standard fields are in the text.
  const standard = readDeliveryStatus(partOf(mail, DELIVERY_STATUS) ?? notice, (address) => wordsFor(address) ?? '');
  if (standard) return standard === 'success' ? undefined : standard;

  const failed = addressesIn([headerOf(mail, 'x-failed-recipients')?.slice(0, MAX_READ) ?? '']);
  const named = failed.length > 0 ? failed : [...mentions.values()].map(({ address }) => address);
  const kind = kindOfNotice(notice, mail.subject, failed.length > 0 || (named.length > 0 && hasFailureSubject(mail)));
  if (!kind || /disposition-notification/i.test(headerOf(mail, 'content-type') ?? '')) return undefined;
  // Of several recipients of the original, any might have received it.
  const addressed = addressesIn([...valuesIn(head, 'to'), ...valuesIn(head, 'cc')]);
  const addresses = named.length === 0 && addressed.length === 1 ? addressed : [...new Set(named)];
  if (addresses.length === 0 && !(notice && hasFailureSubject(mail))) return undefined;
  const general = addresses.length === 1 ? notice : '';
  return {
    kind,
    recipients: addresses.map((address) => outcomeOf(kind, address, wordsFor(address)?.trim() || general)),
  };
}

function readBounce(mail: ParsedMail): MailReport | undefined {
  const { notice, copy } = splitNotice(mail.plainText?.slice(0, MAX_READ) ?? '');
  const head = enclosedHead(mail) ?? copy;
  const failures = readFailures(mail, notice, head);
  return failures && { ...failures, originalMessageId: originalIdOf(mail, head) };
}

/** Recognises a bounce, a delay warning, a complaint or an automatic reply. */
export function readReport(mail: ParsedMail): MailReport | undefined {
  const complaint = readComplaint(mail);
  if (complaint) return complaint;
  // Servers mark their reports of success as automatic replies too.
  if (isFromServer(mail)) return readBounce(mail);
  if (!isAutoReply(mail)) return undefined;
  const recipients = mail.from?.address ? [{ address: mail.from.address, permanent: false }] : [];
  return { kind: 'auto-reply', recipients, originalMessageId: originalIdOf(mail, '') };
}
