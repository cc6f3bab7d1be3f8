import { createHash, randomUUID } from 'node:crypto';
import { ByteSource } from '../content/byte-source.js';
import type { FileValue } from '../content/fields.js';
import { PosthornError } from '../errors/posthorn-error.js';
import { type Address, distinct, splitAddresses, wireAddress } from './address.js';
import { type Body, bodyOf, describeAttachment, planBody } from './body.js';
import { headerLine, mailboxes, unstructured } from './header-text.js';
import { listHeaders } from './list-headers.js';
import type { AttachmentInput, OutgoingMail } from './outgoing.js';
import { addressesOf, type RawHeader, readRawMessage, valuesOf } from './raw-message.js';
import { joinSegments, type Segment, verbatimSegment } from './segments.js';

/** Options of {@link composeMail}. */
export interface ComposeOptions {
  /**
   * Where the service takes the recipients from. `headers` (Gmail, Graph) writes Bcc, and makes the headers name
   * exactly the envelope's recipients. `envelope` (SMTP) leaves Bcc out.
   */
  recipients: 'headers' | 'envelope';
  /** The sender of a message that names none. */
  from?: string | undefined;
  /** Headers to add, also to a raw message, in place of any of the same name. */
  stamp?: Readonly<Record<string, string>> | undefined;
  /** The same `id` and `date` give the same bytes, so that an upload can be resumed. Default: random, and now. */
  seed?:
    | {
        /** The text that the Message-ID and the MIME boundaries are derived from. */
        id: string;
        /** The Date header of a message that names none. */
        date: Date;
      }
    | undefined;
}

/** A message in RFC 5322 form. */
export interface ComposedMail {
  /** Attachments are read and encoded only as this is read, so memory does not grow with them. */
  content: ByteSource;
  /** The addresses for SMTP's MAIL FROM and RCPT TO. */
  envelope: {
    /** The sender's address, if one is known. */
    from: string | undefined;
    /** Every recipient's address, each once. */
    to: string[];
  };
  /** The Message-ID header. A raw message may have none. */
  messageId: string | undefined;
  /** The input's `attachments`, each with the file name and media type that it was given in the message. */
  attachments: (Pick<AttachmentInput, 'cid'> &
    Pick<FileValue, 'content'> &
    Record<'filename' | 'contentType', string>)[];
}

/** Writes a validated message as MIME, once `content` or `messageId` is asked for: a check or a JSON API needs neither. */
export async function composeMail(message: OutgoingMail, options: ComposeOptions): Promise<ComposedMail> {
  const fallbackFrom = options.from && wireAddress(options.from);
  const raw = message.raw && (await readRawMessage(message.raw.content));
  const body = await planBody(message);
  const lenient = { lenient: message.envelope !== undefined };
  const named = (name: 'to' | 'cc' | 'bcc'): Address[] =>
    raw ? addressesOf(raw.headers, name, lenient) : (message[name] ?? []);
  const visible = { to: named('to'), cc: named('cc') };
  const to = distinct(
    (message.envelope?.to ?? [...visible.to, ...visible.cc, ...named('bcc')]).map(({ address }) => address),
  );
  const from = (raw ? addressesOf(raw.headers, 'from', { lenient: true })[0] : message.from)?.address;

  function write(): Written {
    const { headers, newline, rest } = raw ? { ...raw, rest: [raw.rest] } : writeParts(message, body, options);
    const added = Object.entries(options.stamp ?? {}).map(([name, value]) => header(name, unstructured(value)));
    let kept = headers.filter(({ name }) => !added.some((other) => other.name === name));
    if (fallbackFrom && !headers.some(({ name }) => name === 'from')) added.push(header('From', fallbackFrom));
    if (options.recipients === 'envelope') kept = kept.filter(({ name }) => name !== 'bcc');
    else if (message.envelope) kept = addressedTo(to, kept, visible);

    const lines = [...added, ...kept].map(({ text }) => `${text}\n`);
    const block = lines.join('').replace(/\r?\n/g, newline);
    const head: Segment = isAscii(block) ? block : verbatimSegment(new ByteSource(Buffer.from(block, 'latin1')));
    return { content: joinSegments([head, ...rest]), headers };
  }

  return new Composed(
    { from: message.envelope?.from?.address ?? from ?? fallbackFrom, to },
    (message.attachments ?? []).map((file, index) => ({ ...file, ...describeAttachment(file, index) })),
    write,
  );
}

interface Written {
  content: ByteSource;
  headers: RawHeader[];
}

class Composed implements ComposedMail {
  readonly envelope: ComposedMail['envelope'];
  readonly attachments: ComposedMail['attachments'];
  readonly #write: () => Written;
  #written: Written | undefined;

  constructor(envelope: ComposedMail['envelope'], attachments: ComposedMail['attachments'], write: () => Written) {
    this.envelope = envelope;
    this.attachments = attachments;
    this.#write = write;
  }

  get content(): ByteSource {
    this.#written ??= this.#write();
    return this.#written.content;
  }

  get messageId(): string | undefined {
    this.#written ??= this.#write();
    return valuesOf(this.#written.headers, 'message-id')[0];
  }
}

const isAscii = (text: string): boolean => Buffer.byteLength(text) === text.length;

function header(name: string, value: string): RawHeader {
  const text = headerLine(name, value).slice(0, -2);
  return { name: name.toLowerCase(), text: isAscii(value) ? text : Buffer.from(text).toString('latin1') };
}

// Outlook reads Importance, and most other programs X-Priority.
const PRIORITY_HEADERS = {
  high: { 'X-Priority': '1 (Highest)', 'X-MSMail-Priority': 'High', Importance: 'High' },
  normal: {},
  low: { 'X-Priority': '5 (Lowest)', 'X-MSMail-Priority': 'Low', Importance: 'Low' },
};

function writeParts(
  message: OutgoingMail,
  body: Body,
  options: ComposeOptions,
): { headers: RawHeader[]; newline: string; rest: Segment[] } {
  const { id, date } = options.seed ?? { id: randomUUID(), date: new Date() };
  const token = options.seed ? createHash('sha256').update(id).digest('hex').slice(0, 32) : id.replaceAll('-', '');
  const sender = message.from?.address ?? wireAddress(options.from ?? '');
  const values: [name: string, value: string | undefined][] = [
    ['From', message.from && mailboxes([message.from])],
    ['Sender', message.sender && mailboxes([message.sender])],
    ['To', mailboxes(message.to ?? [])],
    ['Cc', mailboxes(message.cc ?? [])],
    ['Bcc', mailboxes(message.bcc ?? [])],
    ['Reply-To', mailboxes(message.replyTo ?? [])],
    ['Subject', unstructured(message.subject ?? '')],
    ['Message-ID', message.messageId ?? `<${token}@${sender?.split('@').at(-1) ?? 'posthorn.invalid'}>`],
    ['In-Reply-To', message.inReplyTo],
    ['References', message.references?.join(' ')],
    ['Date', (message.date ?? date).toUTCString().replace('GMT', '+0000')],
    ['MIME-Version', '1.0'],
    ...Object.entries<string>(PRIORITY_HEADERS[message.priority ?? 'normal']),
    ...listHeaders(message.list ?? {}),
  ];
  const headers: RawHeader[] = [];
  for (const [name, value] of values) if (value) headers.push(header(name, value));
  const fromFields = new Set(headers.map(({ name }) => name));
  for (const [name, value] of Object.entries(message.headers ?? {})) {
    if (fromFields.has(name.toLowerCase())) continue;
    // A URL in List-Unsubscribe may hold "=?", and must not be turned into encoded words for it.
    for (const item of [value].flat())
      headers.push(header(name, /^[ -~]{0,900}$/.test(item) ? item : unstructured(item)));
  }
  return { headers, newline: '\r\n', rest: bodyOf(body, token) };
}

/** Makes To, Cc and Bcc name exactly these recipients. A header that names others is kept as `X-Original-…`. */
function addressedTo(recipients: string[], headers: RawHeader[], visible: Record<'to' | 'cc', Address[]>): RawHeader[] {
  const hidden = new Map(recipients.map((address) => [address.toLowerCase(), address]));
  const wanted = new Set(hidden.keys());
  let result = headers.filter(({ name }) => name !== 'bcc');
  for (const [name, title] of [
    ['to', 'To'],
    ['cc', 'Cc'],
  ] as const) {
    const staying = visible[name].filter(({ address }) => wanted.has(address.toLowerCase()));
    for (const { address } of staying) hidden.delete(address.toLowerCase());
    if (staying.length === valuesOf(headers, name).flatMap(splitAddresses).length) continue;
    result = result.map((old) =>
      old.name === name ? { name: `x-original-${name}`, text: `X-Original-${old.text}` } : old,
    );
    if (staying.length > 0) result.push(header(title, staying.map(({ address }) => address).join(', ')));
  }
  return hidden.size > 0 ? [...result, header('Bcc', [...hidden.values()].join(', '))] : result;
}

export function requireRecipient({ envelope }: ComposedMail): void {
  if (envelope.to.length > 0) return;
  throw new PosthornError('invalid-input', 'The message has no recipient', { hint: 'Give to, cc or bcc.' });
}
