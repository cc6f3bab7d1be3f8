import {
  type Account,
  type Address,
  type ApiRequest,
  type ByteSource,
  type ComposedMail,
  composeMail,
  type OutgoingMail,
  PosthornError,
  parseMail,
} from '../../../core/plugin-entry.js';
import { ID_HEADER } from '../../mailserver/vendor.js';
import { addressOf } from './api.js';
import { type File, headOf, takeApart, withCrlf } from './mime.js';

/** Graph takes 4 MB in a request. Which megabyte it means is not documented. */
const MAX_REQUEST_BYTES = 4_000_000;
const MAX_JSON_HEADERS = 5;
// Room for the Message-ID that a draft is given.
const ID_BYTES = 400;

/** What Graph's own form can say. Any other field makes the message MIME, so that none is dropped. */
const JSON_FIELDS = new Set<string>([
  'from',
  'to',
  'cc',
  'bcc',
  'replyTo',
  'subject',
  'text',
  'html',
  'headers',
  'attachments',
  'messageId',
] satisfies (keyof OutgoingMail)[]);

/** A message as the body of one request. */
export interface Payload {
  /** What `sendMail` takes: Graph's own form, or MIME in base64. */
  body: string;
  /** The message in Graph's own form, if it is not MIME. */
  json?: object | undefined;
  /** A sender other than the mailbox, which Graph may ignore in MIME. */
  sender?: Address | undefined;
}

/** A message with its recipients worked out. */
export interface Outgoing {
  message: OutgoingMail;
  composed: ComposedMail;
  account: Account;
  stamp: Record<string, string>;
}

const base64Size = (bytes: number): number => Math.ceil(bytes / 3) * 4;

export async function outgoing(message: OutgoingMail, account: Account, stampId?: string): Promise<Outgoing> {
  const stamp: Record<string, string> = stampId === undefined ? {} : { [ID_HEADER]: stampId };
  const composed = await composeMail(message, { recipients: 'headers', from: addressOf(account), stamp });
  return { message, composed, account, stamp };
}

/** The Message-ID, unless the caller chose it, as an earlier message may then have had the same. */
export const uniqueIdOf = ({ message, composed }: Outgoing): string | undefined =>
  message.raw || message.messageId ? undefined : composed.messageId;

export const requestBody = ({ body, json }: Payload): Pick<ApiRequest, 'body' | 'headers'> => ({
  body,
  headers: { 'content-type': json ? 'application/json' : 'text/plain' },
});

/** The whole message, if one request can carry it. */
export async function whole(mail: Outgoing): Promise<Payload | undefined> {
  const files = filesOf(mail);
  if (files.reduce((sum, { content }) => sum + base64Size(content.size), 0) > MAX_REQUEST_BYTES) return undefined;
  const json = (): Promise<Payload | undefined> => asJson(mail, files);
  const mime = (): Promise<Payload | undefined> => asMime(mail, mail.composed.content);
  // A calendar that names no method may be meant as an invitation all the same.
  return files.some(isCalendar) ? ((await mime()) ?? json()) : ((await json()) ?? mime());
}

/** The message without its files, which must then be added to a draft of it. */
export async function apart(mail: Outgoing): Promise<{ payload: Payload; files: File[] }> {
  const { content, files } = mail.message.raw ? await takeApart(mail.composed.content) : await leaveOutFiles(mail);
  const json = await asJson(mail, filesOf(mail).filter(isInvitation));
  const payload = json ?? (await asMime(mail, content));
  if (payload) return { payload, files };
  throw new PosthornError('too-large', "The message's text and HTML are over the 3 MB that Graph takes", {
    hint: 'Attach images with a cid instead of writing them into the HTML.',
  });
}

const isCalendar = ({ contentType = '' }: { contentType?: string | undefined }): boolean =>
  /^text\/calendar\b/i.test(contentType);

/** RFC 6047. Exchange makes an invitation only of a part in MIME; added in any other way, it stays a plain file. */
const isInvitation = (file: { contentType?: string | undefined }): boolean =>
  isCalendar(file) && /;\s*method\s*=/i.test(file.contentType ?? '');

const filesOf = ({ message, composed }: Outgoing): File[] =>
  composed.attachments.map((file, index) => {
    const disposition = message.attachments?.[index]?.contentDisposition;
    return { ...file, inline: disposition ? disposition === 'inline' : file.cid !== undefined };
  });

export const recipient = ({ name, address }: Address): object => ({
  emailAddress: { name: name || undefined, address },
});

export const fileFacts = ({ filename, contentType, cid, inline }: File): object => ({
  name: filename,
  contentType,
  contentId: cid,
  isInline: inline,
});

export const fileAttachment = async (file: File): Promise<object> => ({
  '@odata.type': '#microsoft.graph.fileAttachment',
  ...fileFacts(file),
  contentBytes: (await file.content.bytes()).toString('base64'),
});

/** JSON encodes files only once and keeps the sender, but has one body and few headers. It is used if nothing is lost. */
async function asJson({ message, stamp }: Outgoing, files: readonly File[]): Promise<Payload | undefined> {
  const { text, html } = message;
  const isGiven = (value: unknown): boolean => value !== undefined && !(Array.isArray(value) && value.length === 0);
  const needsMime = Object.entries(message).some(([field, value]) => isGiven(value) && !JSON_FIELDS.has(field));
  if (needsMime || (text && html) || files.some(isInvitation)) return undefined;
  const headers = Object.entries({ ...message.headers, ...stamp }).flatMap(([name, values]) =>
    [values].flat().map((value) => ({ name, value })),
  );
  const names = new Set(headers.map(({ name }) => name.toLowerCase()).filter((name) => name.startsWith('x-')));
  if (headers.length > Math.min(MAX_JSON_HEADERS, names.size)) return undefined;
  if (headers.some(({ value }) => !/^[ -~]{1,900}$/.test(value))) return undefined;
  const json = {
    subject: message.subject,
    body: html ? { contentType: 'html', content: html } : { contentType: 'text', content: text ?? '' },
    from: message.from && recipient(message.from),
    toRecipients: message.to?.map(recipient),
    ccRecipients: message.cc?.map(recipient),
    bccRecipients: message.bcc?.map(recipient),
    replyTo: message.replyTo?.map(recipient),
    internetMessageId: message.messageId,
    internetMessageHeaders: headers.length > 0 ? headers : undefined,
    attachments: files.length > 0 ? await Promise.all(files.map(fileAttachment)) : undefined,
  };
  const body = JSON.stringify({ message: json });
  return Buffer.byteLength(body) + ID_BYTES <= MAX_REQUEST_BYTES ? { body, json } : undefined;
}

async function asMime(mail: Outgoing, content: ByteSource): Promise<Payload | undefined> {
  if (base64Size(content.size) > MAX_REQUEST_BYTES) return undefined;
  const body = withCrlf(await content.bytes()).toString('base64');
  return body.length > MAX_REQUEST_BYTES ? undefined : { body, sender: await otherSender(mail) };
}

/** The message's From, if that is not the mailbox. */
export async function otherSender({ message, composed, account }: Outgoing): Promise<Address | undefined> {
  const from = message.raw ? (await parseMail(await headOf(composed.content))).from : message.from;
  const mailbox = addressOf(account)?.toLowerCase();
  return mailbox !== undefined && from?.address && from.address.toLowerCase() !== mailbox ? from : undefined;
}

async function leaveOutFiles(mail: Outgoing): Promise<{ content: ByteSource; files: File[] }> {
  const { message, composed, account, stamp } = mail;
  const bare = { ...message, attachments: message.attachments?.filter(isInvitation), messageId: composed.messageId };
  const { content } = await composeMail(bare, { recipients: 'headers', from: addressOf(account), stamp });
  return { content, files: filesOf(mail).filter((file) => !isInvitation(file)) };
}
