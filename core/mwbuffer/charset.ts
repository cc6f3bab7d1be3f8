import { misuse } from './format.js';

export interface Charset {
  /** The name that `TextDecoder` uses for the encoding. */
  readonly name: string;
  /** Throws for a character that a single-byte encoding lacks. */
  encode(text: string): Uint8Array;
  /** Reads a range of the bytes as text, by default all of them. */
  decode(bytes: Buffer, start?: number, end?: number): string;
}

export const utf8: Charset = {
  name: 'utf-8',
  encode: (text) => Buffer.from(text),
  decode: (bytes, start, end) => bytes.toString('utf8', start, end),
};

const known = new Map([[utf8.name, utf8]]);
const hint = 'Use utf-8 or a single-byte code page such as windows-1252; for others, read and write raw bytes.';

export function charsetFor(label: string): Charset {
  let name: string;
  try {
    name = new TextDecoder(label).encoding;
  } catch {
    throw misuse(`Unknown encoding ${JSON.stringify(label)}`, hint);
  }
  const charset = known.get(name) ?? singleByte(name);
  known.set(name, charset);
  return charset;
}

function singleByte(name: string): Charset {
  // Streaming avoids Node's fast path, which reads windows-1252 as Latin-1. It also holds back a lead byte.
  const characters = Array.from({ length: 256 }, (_, byte) =>
    new TextDecoder(name).decode(Uint8Array.of(byte), { stream: true }),
  );
  if (characters.includes('')) throw misuse(`${name} is not a single-byte encoding`, hint);
  const bytes = new Map(characters.map((character, byte) => [character, byte]));
  bytes.delete('\ufffd');
  const byteOf = (character: string): number => {
    const byte = bytes.get(character);
    if (byte !== undefined) return byte;
    throw misuse(`${name} cannot hold ${JSON.stringify(character)}`, 'Use utf-8, or leave the character out.');
  };
  return {
    name,
    encode: (text) => Uint8Array.from(text, byteOf),
    decode: (source, start, end) => Array.from(source.subarray(start, end), (byte) => characters[byte]).join(''),
  };
}
