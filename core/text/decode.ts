import { isUtf8 } from 'node:buffer';
import { PosthornError } from '../errors/posthorn-error.js';

/** Options of {@link decodeText}. */
export interface DecodeTextOptions {
  /** A label such as `windows-1251` or `shift_jis`. A byte-order mark overrides it. Default: detected. */
  encoding?: string | undefined;
}

/** What {@link decodeText} found. */
export interface DecodedText {
  /** The text without its byte-order mark. Line ends are as they were. */
  readonly text: string;
  /** The encoding that was used, by its WHATWG name. */
  readonly encoding: string;
  /** True when nothing marked the encoding and Windows-1252 was assumed. Tell the user, or ask for `encoding`. */
  readonly guessed: boolean;
}

const marks = [
  { bytes: [0xff, 0xfe, 0, 0], encoding: 'utf-32le' },
  { bytes: [0, 0, 0xfe, 0xff], encoding: 'utf-32be' },
  { bytes: [0xef, 0xbb, 0xbf], encoding: 'utf-8' },
  { bytes: [0xff, 0xfe], encoding: 'utf-16le' },
  { bytes: [0xfe, 0xff], encoding: 'utf-16be' },
];

// Several Node releases decode 0x80-0x9F of Windows-1252 as control characters.
const windows1252High = '€\x81‚ƒ„…†‡ˆ‰Š‹Œ\x8dŽ\x8f\x90‘’“”•–—˜™š›œ\x9džŸ';

/** Decodes a text file as people save it: with a byte-order mark, in UTF-16, in UTF-8, or else in Windows-1252. */
export function decodeText(bytes: Uint8Array, options: DecodeTextOptions = {}): DecodedText {
  const asked = options.encoding === undefined ? undefined : canonicalName(options.encoding);
  const marked = marks.find((mark) => mark.bytes.every((byte, index) => bytes[index] === byte));
  const known = marked?.encoding ?? asked ?? unmarkedUtf16(bytes) ?? (isUtf8(bytes) ? 'utf-8' : undefined);
  const encoding = known ?? 'windows-1252';
  return { text: decode(bytes.subarray(marked?.bytes.length ?? 0), encoding), encoding, guessed: known === undefined };
}

function canonicalName(label: string): string {
  try {
    return new TextDecoder(label).encoding;
  } catch (cause) {
    throw new PosthornError('invalid-input', `${JSON.stringify(label)} is not a known text encoding`, {
      hint: 'Use a name such as utf-8, utf-16le, windows-1252, windows-1251 or shift_jis.',
      cause,
    });
  }
}

/** Text in other encodings has no zero bytes; in UTF-16 each space, digit and line end has one, always on one side. */
function unmarkedUtf16(bytes: Uint8Array): string | undefined {
  if (bytes.length % 2 !== 0 || hasStrayZeros(bytes)) return undefined;
  const units = Math.min(bytes.length / 2, 4096);
  let little = 0;
  let big = 0;
  for (let at = 0; at < units * 2; at += 2) {
    if (bytes[at + 1] === 0) little += weight(bytes[at]);
    if (bytes[at] === 0) big += weight(bytes[at + 1]);
  }
  // A stray zero in otherwise valid UTF-8 is not enough.
  const needed = isUtf8(bytes) && bytes.length > 64 ? units / 20 : 0;
  if (little > needed && little > big * 2) return 'utf-16le';
  if (big > needed && big > little * 2) return 'utf-16be';
  return undefined;
}

/**
 * Whether the bytes are ordinary text but for a few zeros. UTF-16 has many zeros, or else control bytes, or else is
 * neither valid UTF-8 nor full of spaces and line ends that stand without a zero.
 */
function hasStrayZeros(bytes: Uint8Array): boolean {
  const sample = bytes.subarray(0, 8192);
  let zeros = 0;
  let spaces = 0;
  for (const [at, byte] of sample.entries()) {
    const isSpace = byte === 0x20 || byte === 0x0a || byte === 0x0d;
    if (byte === 0) zeros++;
    else if (byte < 0x20 && !isSpace && byte !== 0x09) return false;
    else if (isSpace && sample[at ^ 1] !== 0) spaces++;
  }
  return zeros * 6 < sample.length && (spaces > zeros || (zeros === 1 && isUtf8(bytes)));
}

/** White space counts most, because characters such as 一 (U+4E00) have their zero on the other side. */
function weight(byte: number | undefined): number {
  if (!byte) return 0;
  return byte === 0x0a || byte === 0x0d || byte === 0x20 ? 8 : 1;
}

function decode(bytes: Uint8Array, encoding: string): string {
  if (encoding === 'windows-1252') {
    const latin1 = Buffer.from(bytes.buffer, bytes.byteOffset, bytes.length).toString('latin1');
    return latin1.replace(/[\x80-\x9f]/g, (char) => windows1252High.charAt(char.charCodeAt(0) - 0x80));
  }
  if (encoding.startsWith('utf-32')) {
    throw new PosthornError('invalid-input', 'The text is in UTF-32, which is not read', {
      hint: 'Save the file as UTF-8.',
    });
  }
  try {
    return new TextDecoder(encoding, { fatal: true }).decode(bytes);
  } catch (cause) {
    throw new PosthornError('invalid-input', `The text is not valid ${encoding}`, {
      hint: 'The file may be damaged, cut short or in another encoding. Save it again as UTF-8.',
      cause,
    });
  }
}
