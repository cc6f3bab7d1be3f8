import * as quotedPrintable from 'nodemailer/lib/qp';
import type { Job, JobRecipient, JobState } from '../../../outbox/index.js';
import { describesServer } from '../../access/index.js';
import { domainOf, mailDate } from '../message.js';
import { type Note, reportMark } from './note.js';

/** A recipient who did not get a message, or may not have. */
export interface Undelivered {
  readonly address: string;
  readonly certain: boolean;
  readonly reason: string;
}

const maxReasonLength = 700;

/** For a provider that tells nothing of single recipients. */
const whole: Partial<Record<JobState, JobRecipient['state']>> = { sent: 'accepted', unknown: 'unknown' };

/** Of a job that has ended. */
export function undelivered({ state, error, recipients }: Job, note: Note): Undelivered[] {
  if (state === 'cancelled') return [];
  const failure = error?.message ?? 'It was not sent';
  const ofServer = error !== undefined && describesServer(error.code);
  return (recipients ?? note.recipients.map((address) => ({ address, state: whole[state], reason: undefined })))
    .filter((recipient) => recipient.state !== 'accepted')
    .map(({ address, state: outcome, reason = failure }) => ({
      address,
      certain: outcome !== 'unknown',
      // A server's reply is a stranger's text, which must not start a field of its own.
      reason: (ofServer && reason === failure ? 'The server could not send it' : reason)
        .replace(/[\s\p{Cc}]+/gu, ' ')
        .slice(0, maxReasonLength),
    }));
}

/** A delivery status notification (RFC 3464). The same job and note give the same bytes. */
export function writeReport(job: Job, note: Note, recipients: readonly Undelivered[]): Buffer {
  // "=_" does not occur in quoted-printable, and no line of the status starts with a dash.
  const boundary = `=_${job.id}`;
  const failed = recipients.some(({ certain }) => certain);
  const lines = [
    ...(note.from ? [`From: Mail Delivery System <${note.from}>`] : []),
    `To: ${note.to}`,
    `Subject: ${failed ? 'Your message was not delivered' : 'Your message may not have been delivered'}`,
    `Date: ${mailDate(job.updatedAt.getTime())}`,
    `Message-ID: <${reportMark}${job.id}@${domainOf(note.from)}>`,
    'Auto-Submitted: auto-replied',
    // Exchange goes by this one.
    'X-Auto-Response-Suppress: All',
    'MIME-Version: 1.0',
    `Content-Type: multipart/report; report-type=delivery-status;\r\n boundary="${boundary}"`,
    '',
    `--${boundary}`,
    ...encodedPart('text/plain; charset=utf-8', Buffer.from(explanation(job, recipients))),
    `--${boundary}`,
    'Content-Type: message/delivery-status',
    '',
    `Reporting-MTA: dns; ${note.hostName}`,
    `Arrival-Date: ${mailDate(note.acceptedAt)}`,
    ...recipients.flatMap((recipient) => ['', ...statusOf(recipient)]),
    '',
    `--${boundary}`,
    ...encodedPart('text/rfc822-headers', Buffer.from(note.headers.replace(/\r?\n/g, '\r\n'), 'latin1')),
    `--${boundary}--`,
    '',
  ];
  return Buffer.from(lines.join('\r\n'));
}

const encodedPart = (type: string, content: Buffer): string[] => [
  `Content-Type: ${type}`,
  'Content-Transfer-Encoding: quoted-printable',
  '',
  quotedPrintable.wrap(quotedPrintable.encode(content), 76),
];

function explanation({ id, subject }: Job, recipients: readonly Undelivered[]): string {
  const section = (certain: boolean, heading: string): string[] => {
    const listed = recipients.filter((recipient) => recipient.certain === certain);
    return listed.length > 0 ? [heading, ...listed.map(({ address, reason }) => `  ${address}: ${reason}`), ''] : [];
  };
  return [
    `This is about your message${subject ? ` ${JSON.stringify(subject)}` : ''}.`,
    '',
    ...section(true, 'It was not delivered to these recipients:'),
    ...section(false, 'It may or may not have reached these recipients. Ask them before you send it again:'),
    `It will not be retried. The server's operator can look it up as job ${id}.`,
    `Reference: ${reportMark}${id}`,
    '',
  ].join('\r\n');
}

function statusOf({ address, certain, reason }: Undelivered): string[] {
  const reply = /\b[45]\d\d[ -].*/.exec(reason)?.[0];
  const status = /\b[45]\.\d{1,3}\.\d{1,3}\b/.exec(reply ?? '')?.[0] ?? `${reply?.[0] ?? 5}.0.0`;
  return [
    `Final-Recipient: ${typedAddress(address)}`,
    // The RFC has no action for doubt, and `failed` would invite a program to send the message again.
    `Action: ${certain ? 'failed' : 'delayed'}`,
    `Status: ${certain ? status : '4.4.2'}`,
    `Diagnostic-Code: ${reply ? 'smtp' : 'X-Posthorn'}; ${(reply ?? reason).replace(/[^ -~]/g, '?')}`,
  ];
}

/** RFC 6533, 3, for an address that is not ASCII. */
function typedAddress(address: string): string {
  if (/^[ -~]*$/.test(address)) return `rfc822; ${address}`;
  return `utf-8; ${address.replace(/[^!-*,-<>-[\]-~]/gu, (char) => `\\x{${char.codePointAt(0)?.toString(16).toUpperCase()}}`)}`;
}
