import { isAscii, isUtf8 } from 'node:buffer';
import iconv from 'iconv-lite';

const ESCAPE = 0x1b;

// Labels that mailers write and that neither the Encoding Standard nor iconv-lite knows, without their punctuation.
const ALIASES: readonly (readonly [RegExp, string])[] = [
  [/^(?:cs)?(?:unicode\d*)?utf7$/, 'utf-7'],
  [/^(?:(?:cs)?iso2022jp.*|cp5022[012]|junet|jis)$/, 'iso-2022-jp'],
  [/^(?:cs)?iso2022kr$/, 'iso-2022-kr'],
  [/^hz(?:gb2312)?$/, 'hz-gb-2312'],
  [/^(?:cp51932|eucjp.*)$/, 'euc-jp'],
  [/^(?:uhc|ms949|ksc5601.*)$/, 'euc-kr'],
  [/^iso88598[ie]$/, 'iso-8859-8'],
  [/^utf16$/, 'utf-16'],
];

// Mailers write these by default, whatever the text is in.
const UNINFORMATIVE = /^(?:(?:us-?)?ascii|ansi_x3\.4-1968|binary|)$/;
// A word or two in these can be valid UTF-8 by chance.
const RESEMBLES_UTF8 = /^(?:gb|big5|euc|shift|koi8|ibm866|windows-874)/;

function standardName(label: string): string | undefined {
  try {
    const { encoding } = new TextDecoder(label);
    return iconv.encodingExists(encoding) ? encoding : undefined;
  } catch {
    return undefined;
  }
}

// A TextDecoder is slow to make, and slower to refuse. Senders choose the labels, so few are remembered.
const MAX_REMEMBERED = 200;
const remembered = new Map<string, string | undefined>();

/** The character set that a label names; `undefined` if it is unknown or says nothing. */
export function charsetOf(given: string | undefined): string | undefined {
  const label = (given ?? '')
    .slice(0, 50)
    .toLowerCase()
    .replace(/^3d|["'\s]/g, '');
  if (UNINFORMATIVE.test(label)) return undefined;
  if (remembered.has(label)) return remembered.get(label);
  const bare = label.replace(/^x-|[^a-z\d]/g, '').replace(/^win(?=\d)/, 'windows');
  const isText = !/^(?:base64|hex|constructor)$/.test(bare) && !bare.startsWith('internal');
  const charset =
    ALIASES.find(([pattern]) => pattern.test(bare))?.[1] ??
    standardName(label) ??
    (isText && iconv.encodingExists(bare) ? (standardName(bare) ?? bare) : undefined);
  if (remembered.size === MAX_REMEMBERED) remembered.clear();
  remembered.set(label, charset);
  return charset;
}

/** Whether a character set can stand for a sender's own code page, and so say how unlabelled bytes are meant. */
export const isLegacy = (charset: string | undefined): charset is string =>
  charset !== undefined && !/^(?:utf|ucs|iso-2022|hz)/.test(charset);

const withHighBits = (pairs: string): string =>
  Buffer.from(Buffer.from(pairs, 'latin1').map((byte) => (byte > 0x20 ? byte | 0x80 : byte))).toString('latin1');

/** ISO-2022-KR (RFC 1557) and HZ (RFC 1843) are EUC-KR and GB 2312 with the high bits off between two shifts. */
function unshifted(bytes: Buffer, charset: 'iso-2022-kr' | 'hz-gb-2312'): string {
  const text = bytes.toString('latin1');
  if (charset === 'hz-gb-2312') {
    const shifted = text.replace(
      /~\{((?:[!-}][!-~])*)(?:~\})?|~(~)|~\r?\n/g,
      (_, pairs = '', tilde = '') => withHighBits(pairs) + tilde,
    );
    return iconv.decode(Buffer.from(shifted, 'latin1'), 'gbk');
  }
  const [ascii = '', ...runs] = text.replaceAll('\x1b$)C', '').split('\x0e');
  const shifted = runs.map((run) => run.split('\x0f').map((piece, index) => (index ? piece : withHighBits(piece))));
  return iconv.decode(Buffer.from(ascii + shifted.flat().join(''), 'latin1'), 'euc-kr');
}

function decodeAs(bytes: Buffer, charset: string): string {
  if (charset === 'iso-2022-jp') return new TextDecoder(charset).decode(bytes);
  if (charset === 'iso-2022-kr' || charset === 'hz-gb-2312') return unshifted(bytes, charset);
  // GB 18030 holds all of GBK, and mailers label the one as the other.
  const name = charset === 'gbk' ? 'gb18030' : charset;
  return iconv.encodingExists(name) ? iconv.decode(bytes, name) : bytes.toString();
}

function isMostlyUtf8(bytes: Buffer): boolean {
  const text = bytes.toString('utf8', 0, 1024 * 1024);
  return text.replace(/[^\x80-\ufffc]+/g, '').length >= text.replace(/[^\ufffd]+/g, '').length;
}

/**
 * Reads text as a mail program would: by its label, unless the bytes show that to be wrong. `fallback` is the character
 * set that the rest of the message suggests.
 */
export function decodeCharset(bytes: Buffer, label: string | undefined, fallback?: string): string {
  const charset = charsetOf(label);
  if (charset && /^(?:utf-?(?:16|32)|ucs)/.test(charset)) return decodeAs(bytes, charset);
  if (isAscii(bytes)) {
    if (charset && /^(?:utf-7|iso-2022|hz)/.test(charset)) return decodeAs(bytes, charset);
    const isJapanese = bytes.includes(ESCAPE) && (bytes.includes('\x1b$B') || bytes.includes('\x1b$@'));
    return isJapanese ? decodeAs(bytes, 'iso-2022-jp') : bytes.toString();
  }
  if (isUtf8(bytes)) {
    const text = bytes.toString().replace(/^\ufeff/, '');
    const isDoubtful = charset && RESEMBLES_UTF8.test(charset) && bytes.length - text.length < 8;
    return isDoubtful && !/[\u0800-\uffff]/.test(text) ? decodeAs(bytes, charset) : text;
  }
  if (isLegacy(charset)) return decodeAs(bytes, charset);
  if (charset === 'iso-2022-jp') {
    const [shiftJis, eucJp] = [decodeAs(bytes, 'shift_jis'), decodeAs(bytes, 'euc-jp')];
    return bytes.includes(ESCAPE) ? decodeAs(bytes, charset) : eucJp.includes('\ufffd') ? shiftJis : eucJp;
  }
  const mark = bytes.toString('hex', 0, 2);
  if (mark === 'fffe' || mark === 'feff') return decodeAs(bytes, 'utf-16');
  if (isMostlyUtf8(bytes)) return bytes.toString();
  const guess = fallback && decodeAs(bytes, fallback);
  return guess && !guess.includes('\ufffd') ? guess : decodeAs(bytes, 'windows-1252');
}
