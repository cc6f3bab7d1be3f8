import type { ServiceName } from './labels.js';
import { bytesOf, type ParsedMail, parseMime } from './mime.js';

/** A message that a mock accepted for delivery, as its recipients see it. */
export interface DeliveredMail {
  /** The mock through which it was sent. */
  readonly service: ServiceName;
  /** The sender's address. */
  readonly from: string;
  /** Every address that it went to, blind copies included. */
  readonly recipients: readonly string[];
  /** The decoded subject. */
  readonly subject: string;
  /** The plain text body, if there is one. */
  readonly text: string | undefined;
  /** The HTML body, if there is one. */
  readonly html: string | undefined;
  /** By name in lower case, not decoded. A repeated header has one line for each value. */
  readonly headers: Readonly<Record<string, string>>;
  /** The attached files, inline images included. */
  readonly attachments: readonly {
    /** The name of the file, if it has one. */
    readonly filename: string | undefined;
    /** The media type, such as `image/png`. */
    readonly contentType: string;
    /** Without its angle brackets. */
    readonly cid: string | undefined;
    /** The decoded bytes of the file. */
    readonly content: Buffer;
  }[];
  /** The whole MIME message. */
  readonly raw: Buffer;
  /** When the mock accepted the message. */
  readonly deliveredAt: Date;
}

export interface Envelope {
  readonly service: ServiceName;
  readonly from: string;
  readonly recipients: readonly string[];
  /** As the recipients get it, so with no Bcc header. */
  readonly raw: Buffer;
}

/** Offered each recipient, in lower case; files the message if the address is its own. */
export type Receiver = (recipient: string, raw: Buffer, parsed: ParsedMail) => void;

/** Records what was sent and carries it to the sandbox's own mailboxes. */
export class PostOffice {
  readonly delivered: DeliveredMail[] = [];
  readonly #receivers: Receiver[] = [];

  addReceiver(receiver: Receiver): void {
    this.#receivers.push(receiver);
  }

  /** Await it before answering the sender, so that a test finds the message as soon as its send returns. */
  async deliver(envelope: Envelope): Promise<void> {
    this.deliverParsed(envelope, await parseMime(envelope.raw));
  }

  /** For a caller that has parsed `envelope.raw` already and must not yield between its checks and the delivery. */
  deliverParsed(envelope: Envelope, parsed: ParsedMail): void {
    const headers = new Map<string, string>();
    for (const { key, value } of parsed.headers)
      headers.set(key, headers.has(key) ? `${headers.get(key)}\n${value}` : value);
    this.delivered.push({
      ...envelope,
      subject: parsed.subject ?? '',
      text: parsed.text,
      html: parsed.html,
      headers: Object.fromEntries(headers),
      attachments: parsed.attachments.map((attachment) => ({
        filename: attachment.filename ?? undefined,
        contentType: attachment.mimeType,
        cid: attachment.contentId?.replace(/^<|>$/g, ''),
        content: bytesOf(attachment.content),
      })),
      deliveredAt: new Date(),
    });
    for (const recipient of new Set(envelope.recipients.map((address) => address.toLowerCase()))) {
      for (const receive of this.#receivers) receive(recipient, envelope.raw, parsed);
    }
  }
}
