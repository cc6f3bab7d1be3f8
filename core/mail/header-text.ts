import type { Address } from './address.js';

const LINE_LENGTH = 76;
// RFC 2047 §2 allows 75 characters a word; 39 bytes make 64, which leaves room for the header's name.
const WORD_BYTES = 39;

/** RFC 2047 encoded words, never cut inside a character. */
function encodedWords(text: string): string {
  const bytes = Buffer.from(text);
  const words: string[] = [];
  for (let start = 0; start < bytes.length; ) {
    let end = Math.min(start + WORD_BYTES, bytes.length);
    while (((bytes[end] ?? 0) & 0xc0) === 0x80) end--;
    words.push(`=?UTF-8?B?${bytes.toString('base64', start, end)}?=`);
    start = end;
  }
  return words.join(' ');
}

// Also encoded: what readers would decode, trim or squeeze, and a word too long for any line (RFC 5322 §2.1.1).
const needsEncoding = (text: string): boolean =>
  /[^ -~]|=\?|^ | $| {2}/.test(text) || text.split(' ').some((word) => word.length > 900);

export const unstructured = (text: string): string => (needsEncoding(text) ? encodedWords(text) : text);

const quoted = (text: string): string => `"${text.replace(/["\\]/g, '\\$&')}"`;

/** A display name (RFC 5322 §3.2.5). */
export function phrase(name: string): string {
  if (needsEncoding(name)) return encodedWords(name);
  return /^[\w ]+$/.test(name) ? name : quoted(name);
}

export const mailboxes = (addresses: readonly Address[]): string =>
  addresses.map(({ name, address }) => (name === '' ? address : `${phrase(name)} <${address}>`)).join(', ');

/** RFC 2231, for Content-Disposition. */
export function filenameParameter(filename: string): string {
  if (!needsEncoding(filename) && filename.length <= 60) return `filename=${quoted(filename)}`;
  const pieces = Buffer.from(filename).toString('hex').match(/../g) ?? [];
  const escaped = pieces.map((hex) => {
    const character = String.fromCharCode(Number.parseInt(hex, 16));
    return /[\w.-]/.test(character) ? character : `%${hex.toUpperCase()}`;
  });
  // Some readers decode each section by itself, so a section ends between characters.
  const sections = escaped.join('').match(/(?:[^%]|%..){1,15}(?:%[89AB].)*/g) ?? [];
  if (sections.length === 1) return `filename*=utf-8''${sections[0]}`;
  return sections.map((section, index) => `filename*${index}*=${index === 0 ? "utf-8''" : ''}${section}`).join('; ');
}

/** For Content-Type: against RFC 2047 §5, but the only form that some readers know. */
export const nameParameter = (filename: string): string => `name=${quoted(unstructured(filename))}`;

/** One header, folded at spaces (RFC 5322 §2.2.3). */
export function headerLine(name: string, value: string): string {
  if (name.length + value.length < LINE_LENGTH - 1) return `${name}: ${value}\r\n`;
  let folded = '';
  let line = `${name}:`;
  for (const [index, word] of value.split(' ').entries()) {
    if (index > 0 && word !== '' && line.length + word.length >= LINE_LENGTH)
      [folded, line] = [`${folded}${line}\r\n`, ''];
    line += ` ${word}`;
  }
  return `${folded}${line}\r\n`;
}
