import { decodeCharset } from './charsets.js';
import { decodeBase64, decodeQuotedPrintable } from './transfer-encodings.js';

// RFC 2047 §2, with RFC 2231's language after the character set. Mailers leave spaces in the text.
const WORD = /=\?([^?\s*]{0,60})(?:\*[^?\s]{0,20})?\?([bq])\?([^?]*)\?=/gi;

interface Word {
  charset: string;
  isBase64: boolean;
  text: string;
}

/** The character sets that a header's encoded words name. */
export const charsetsIn = (value: string): string[] => [...value.matchAll(WORD)].map(([, charset = '']) => charset);

/** Neighbours in one character set are decoded together, because mailers cut inside a character or a base64 group. */
function decodeRun(words: readonly Word[], fallback: string | undefined): string {
  let text = '';
  let chunks: Buffer[] = [];
  let carried = '';
  for (const [index, word] of words.entries()) {
    const next = words[index + 1];
    const continues = next?.charset === word.charset;
    if (word.isBase64) {
      const letters = carried + word.text.replace(/[^\w+/=]/g, '');
      // An unpadded word is complete if the next one is made of whole groups, and its own spare bits are zero.
      const isWhole =
        Buffer.from(letters, 'base64').toString('base64').startsWith(letters) && (next?.text.length ?? 0) % 4 === 0;
      const spare = continues && next.isBase64 && !letters.endsWith('=') && !isWhole ? letters.length % 4 : 0;
      chunks.push(decodeBase64(letters.slice(0, letters.length - spare)));
      carried = letters.slice(letters.length - spare);
    } else {
      const letters = carried + word.text.replace(/=\s+(?=[\da-f]{2})/gi, '=');
      carried = (continues && !next.isBase64 && /=[\da-f]?$/i.exec(letters.slice(-2))?.[0]) || '';
      chunks.push(
        decodeQuotedPrintable(Buffer.from(letters.slice(0, letters.length - carried.length).replaceAll('_', ' '))),
      );
    }
    // A word of ISO-2022-JP that has shifted back to ASCII stands alone: two shifts in a row count as an error.
    if (continues && (carried || !/\(B$/.test(chunks.at(-1)?.toString('latin1') ?? '') || !/2022/.test(word.charset)))
      continue;
    text += decodeCharset(Buffer.concat(chunks), word.charset, fallback);
    chunks = [];
  }
  return text.replace(/[\r\n]+/g, ' ');
}

/** Decodes a header's encoded words. Each run of them goes through `write`. */
export function decodeWords(value: string, fallback?: string, write = (text: string): string => text): string {
  if (!value.includes('=?')) return value;
  let result = '';
  let run: Word[] = [];
  let end = 0;
  const flush = (): string => (run.length > 0 ? write(decodeRun(run, fallback)) : '');
  for (const { 0: whole, 1: charset = '', 2: encoding, 3: text = '', index } of value.matchAll(WORD)) {
    const between = value.slice(end, index);
    // RFC 2047 §6.2: white space between two words is no part of the text.
    if (run.length === 0 || /[^ \t]/.test(between)) {
      result += flush() + between;
      run = [];
    }
    run.push({ charset: charset.toLowerCase(), isBase64: encoding?.toLowerCase() === 'b', text });
    end = index + whole.length;
  }
  return result + flush() + value.slice(end);
}
