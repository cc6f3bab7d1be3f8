import { decodeCharset } from './charsets.js';
import { decodeWords } from './encoded-words.js';

/** A Content-Type or a Content-Disposition. Its parameters are as written, one character a byte. */
export interface StructuredValue {
  /** In lower case. */
  value: string;
  parameters: ReadonlyMap<string, string>;
}

// A parameter may follow a space where the semicolon was forgotten, and a closing quote may be missing.
const PARAMETER =
  /[;\s]([\w.*-]{1,100})[ \t]*=[ \t]*(?:"((?:[^"\\]|\\.?)*)"?|((?:[^;\s]|\s+(?=[^;\s])(?![\w*-]{1,20}=))*))/gs;
// Longer than any real one, and short enough for the pattern above not to exhaust the stack.
const MAX_LENGTH = 64 * 1024;

/** RFC 2045 §5.1, and the ways in which mailers miss it. */
export function readStructured(header = ''): StructuredValue {
  const text = header.slice(0, MAX_LENGTH);
  const [first = ''] = text.split(';', 1);
  const value =
    /[^\s",]+/.exec(
      first
        .replace(/\([^()]*\)/g, ' ')
        .replace(/\s+/g, ' ')
        .replace(/ ?\/ ?/, '/'),
    )?.[0] ?? '';
  const parameters = new Map<string, string>();
  for (const [, key = '', quoted, bare = ''] of ` ${text}`.matchAll(PARAMETER)) {
    const name = key.toLowerCase();
    // A Windows path in quotes has backslashes that escape nothing.
    const written = quoted?.replace(/\\(["\\])/g, '$1') ?? bare.replace(/\s\([^()]*\)$/, '').trim();
    if (!parameters.has(name)) parameters.set(name, written);
  }
  return { value: value.toLowerCase(), parameters };
}

const unescaped = (text: string): string =>
  text.replace(/%([\da-f]{2})/gi, (_, hex: string) => String.fromCharCode(Number.parseInt(hex, 16)));

/** A parameter's bytes, joined from the sections of RFC 2231 if it has them. */
export function parameterBytes(
  { parameters }: StructuredValue,
  name: string,
): { bytes: Buffer; charset?: string | undefined } {
  const sections = [...parameters]
    .flatMap(([key, text]) => {
      const [match, number = '0'] = (key.startsWith(name) && /^\*(?:(\d+)\*?)?$/.exec(key.slice(name.length))) || [];
      return match ? [{ number: Number(number), isEncoded: key.endsWith('*'), text }] : [];
    })
    .sort((one, other) => one.number - other.number);
  let charset: string | undefined;
  const texts = sections.map(({ isEncoded, text }, index) => {
    if (!isEncoded) return text;
    const prefix = index === 0 ? /^([^']*)'[^']*'/.exec(text) : null;
    charset ??= prefix?.[1];
    return unescaped(text.slice(prefix?.[0].length));
  });
  // Where both forms are given, the plain one is the ASCII fallback for old readers.
  return { bytes: Buffer.from(texts.join('') || (parameters.get(name) ?? ''), 'latin1'), charset };
}

/** A parameter as text. Against RFC 2047 §5, many mailers write a file name in encoded words. */
export function parameterText(structured: StructuredValue, name: string, fallback: string | undefined): string {
  const { bytes, charset } = parameterBytes(structured, name);
  return decodeWords(decodeCharset(bytes, charset, fallback), fallback).replace(/[\r\n]+/g, ' ');
}
