import { PosthornError } from '../errors/posthorn-error.js';
import { decodeText } from '../text/index.js';
import type { ParsedMail } from './incoming.js';
import type { MimeMessage } from './mime/message.js';
import { MAX_MAIL_BYTES } from './outgoing.js';
import { isUtf16, withLineFeeds } from './raw-message.js';

/** The parser loads on first use. This lets it load while the service answers; `parseMail` reports a failure. */
export const preloadParser = (): void => void import('./mime/message.js').catch(() => {});

/**
 * Decodes a message, or just its headers. An enclosed message stays one attachment, which can be parsed in turn. Past
 * 256 MiB, 1 MiB of headers, 64 levels or 5,000 parts it throws `too-large`.
 */
export async function parseMail(bytes: Uint8Array | string): Promise<ParsedMail> {
  if (typeof bytes !== 'string' && !(bytes instanceof Uint8Array)) {
    throw new PosthornError('invalid-input', 'parseMail takes a Buffer or a string');
  }
  return (await parseMessage(bytes)).mail;
}

export async function parseMessage(bytes: Uint8Array | string): Promise<MimeMessage> {
  if (bytes.length > MAX_MAIL_BYTES)
    throw new PosthornError('too-large', `The message is over ${MAX_MAIL_BYTES} bytes`);
  const { readMime } = await import('./mime/message.js');
  const sent = asSent(bytes);
  // Every line that travels by SMTP ends in a line break, so a message reads the same before and after.
  return readMime(sent.length === 0 || sent.at(-1) === 0x0a ? sent : Buffer.concat([sent, Buffer.from('\n')]));
}

/** Undoes what saving a message to a file may have added: UTF-16, CR line ends, a byte-order mark, blank lines, an mbox line. */
function asSent(given: Uint8Array | string): Buffer {
  let bytes =
    typeof given === 'string' ? Buffer.from(given) : Buffer.from(given.buffer, given.byteOffset, given.length);
  bytes = withLineFeeds(isUtf16(bytes) && bytes.length % 2 === 0 ? utf16AsUtf8(bytes) : bytes);
  const added = /^(?:\xef\xbb\xbf)?(?:(?:\r?\n)+(?=[!-9;-~]+:))?(?:From (?!\s*:)[^\n]*\n)?/.exec(
    bytes.toString('latin1', 0, 2048),
  );
  return bytes.subarray(added?.[0].length);
}

function utf16AsUtf8(bytes: Buffer): Buffer {
  try {
    return Buffer.from(decodeText(bytes).text);
  } catch {
    return bytes;
  }
}
