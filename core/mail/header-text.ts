import { encodeWord } from 'nodemailer/lib/mime-funcs';
import type { Address } from './address.js';

const LINE_LENGTH = 76;
// RFC 2047 §2 allows 75 characters a word; 64 leaves room for the header's name.
const WORD_LENGTH = 64;

/** RFC 2047 encoded words. Nodemailer's `encodeWords` would skip the ASCII text that `needsEncoding` finds. */
const encodedWords = (text: string): string => encodeWord(text, 'B', WORD_LENGTH);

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

/**
 * RFC 2231, for Content-Disposition. Nodemailer's `buildHeaderValue` is not used: it leaves spaces in quoted sections,
 * where `headerLine` would fold, and its bytes differ from those that a stored Gmail upload resumes from.
 */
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

/**
 * One header, folded at spaces (RFC 5322 §2.2.3). Nodemailer's `foldLines` is not used: it turns a run of spaces into
 * a line of nothing else, which §3.2.2 forbids, and it moves a long first word off the line of the header's name.
 */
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
