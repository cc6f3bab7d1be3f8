import { PosthornError } from '../errors/posthorn-error.js';

/** How a field is marked. Both kinds can hold any bytes. */
export type FieldType = 'string' | 'blob';

export const ESCAPE = 0x7f;
export const FIELD = 0x12;
export const RECORD = 0x14;

/** The three delimiters open a buffer, so this is where its first record starts. */
export const FIRST_RECORD = 3;
export const EMPTY = Uint8Array.of(ESCAPE, FIELD, RECORD, RECORD, RECORD);
export const BLOB_MARKER = Uint8Array.of(ESCAPE, code('T'), code('1'));

const LOWER_CASE = 0x20;
const METADATA_LETTER = /^[ABDEGHIJKMOPQSU-Z]$/;

/** For each byte that must be escaped, the byte that follows the escape; 0 for the rest. */
export const escapeOf = new Uint8Array(256);
const unescapeOf = new Int16Array(256).fill(-1);
for (const [byte, letter] of [
  [ESCAPE, ESCAPE],
  [FIELD, code('F')],
  [RECORD, code('R')],
  [0x0d, code('C')],
  [0x0a, code('L')],
  [0x00, code('N')],
] as const) {
  escapeOf[byte] = letter;
  unescapeOf[letter] = byte;
}

function code(character: string): number {
  return character.charCodeAt(0);
}

export function damaged(what: string, offset: number): PosthornError {
  return new PosthornError('invalid-input', `Damaged MWBuffer at offset ${offset}: ${what}`, {
    hint: 'Check that the bytes are whole and were not handled as text, and that headerSize matches the writer’s.',
    details: { offset },
  });
}

export function misuse(message: string, hint: string): PosthornError {
  return new PosthornError('invalid-input', message, { hint });
}

export function checkCount(name: string, value: number): number {
  if (Number.isSafeInteger(value) && value >= 0) return value;
  throw misuse(`${name} must be a whole number from 0 up, not ${value}`, `Correct the ${name}.`);
}

export function checkLetter(letter: string): number {
  if (METADATA_LETTER.test(letter)) return code(letter);
  throw misuse(`${JSON.stringify(letter)} is not a metadata letter`, 'Use one of A to Z, except C, F, L, N, R and T.');
}

export function escapedSize(data: Uint8Array): number {
  let size = data.length;
  for (let i = 0; i < data.length; i++) if (escapeOf[data[i] ?? 0] !== 0) size++;
  return size;
}

/** Returns the offset after what it wrote. The target must have room for {@link escapedSize} bytes. */
export function escapeInto(target: Uint8Array, offset: number, data: Uint8Array): number {
  let at = offset;
  for (let i = 0; i < data.length; i++) {
    const byte = data[i] ?? 0;
    const letter = escapeOf[byte] ?? 0;
    if (letter !== 0) target[at++] = ESCAPE;
    target[at++] = letter || byte;
  }
  return at;
}

/** Returns the size of what it wrote, or undefined at a marker or at damage, which are for {@link decodeField}. */
export function unescapeInto(target: Uint8Array, source: Uint8Array, start: number, end: number): number | undefined {
  let size = 0;
  for (let at = start; at < end; at++) {
    let byte = source[at] ?? 0;
    if (byte === ESCAPE) byte = ++at < end ? (unescapeOf[source[at] ?? 0] ?? -1) : -1;
    if (byte < 0) return undefined;
    target[size++] = byte;
  }
  return size;
}

export function encodeMetaData(letter: string, data: Uint8Array): Uint8Array {
  const opening = checkLetter(letter);
  const block = Buffer.allocUnsafe(escapedSize(data) + 4);
  block.set([ESCAPE, opening]);
  block.set([ESCAPE, opening | LOWER_CASE], escapeInto(block, 2, data));
  return block;
}

export interface DecodedField {
  /** A field with no marker is a string. */
  type: FieldType;
  /** The content, without escapes and metadata. */
  data: Buffer;
  /** The first block of each letter, by the letter's code. */
  metaData?: Map<number, Buffer>;
}

/** Takes apart `source[start..end)`, one field without its terminator. `base` is added to offsets in errors. */
export function decodeField(source: Uint8Array, start: number, end: number, base: number): DecodedField {
  const data = Buffer.allocUnsafe(end - start);
  let metaData: Map<number, Buffer> | undefined;
  let type: FieldType | undefined;
  let size = 0;
  let block: { letter: number; offset: number; from: number } | undefined;
  for (let at = start; at < end; at++) {
    const byte = source[at] ?? 0;
    if (byte !== ESCAPE) {
      data[size++] = byte;
      continue;
    }
    const offset = base + at;
    if (++at === end) throw damaged('an escape is cut short', offset);
    const letter = source[at] ?? 0;
    const plain = unescapeOf[letter] ?? -1;
    if (plain >= 0) {
      data[size++] = plain;
    } else if (block && letter === (block.letter | LOWER_CASE)) {
      metaData ??= new Map();
      if (!metaData.has(block.letter)) metaData.set(block.letter, Buffer.from(data.subarray(block.from, size)));
      size = block.from;
      block = undefined;
    } else if (!block && !type && size === 0 && letter === code('T')) {
      const mark = ++at < end ? source[at] : undefined;
      if (mark !== code('1') && mark !== code('S')) throw damaged('a type marker is neither T1 nor TS', offset);
      type = mark === code('1') ? 'blob' : 'string';
    } else if (!block && METADATA_LETTER.test(String.fromCharCode(letter))) {
      block = { letter, offset, from: size };
    } else {
      throw damaged(`unexpected escape 0x${letter.toString(16).padStart(2, '0')}`, offset);
    }
  }
  if (block) throw damaged(`metadata ${String.fromCharCode(block.letter)} is never closed`, block.offset);
  return { type: type ?? 'string', data: size === data.length ? data : data.subarray(0, size), metaData };
}

/** Checks the frame of a whole buffer and returns a copy that has the default delimiters and fits on one line. */
export function normalise(source: Uint8Array, base: number): Buffer {
  const [esc = 0, field = 0, record = 0] = source;
  if (source.length < EMPTY.length)
    throw damaged('it ends before the five bytes of an empty buffer', base + source.length);
  if (esc === field || esc === record || field === record) throw damaged('its three delimiters are not distinct', base);
  if (source.at(-1) !== record || source.at(-2) !== record) {
    throw damaged('it ends without its two closing record delimiters', base + source.length);
  }
  const copy = Buffer.from(source);
  const usual = esc === ESCAPE && field === FIELD && record === RECORD;
  if (usual && !copy.includes(0x0a)) return copy;

  const target = Buffer.allocUnsafe(source.length * 2);
  target.set(EMPTY);
  let size = FIRST_RECORD;
  for (let at = FIRST_RECORD; at < source.length; at++) {
    let byte = source[at] ?? 0;
    if (byte === field || byte === record) {
      target[size++] = byte === field ? FIELD : RECORD;
      continue;
    }
    if (byte === esc) {
      const letter = source[at + 1] ?? 0;
      const literal = letter === code('F') ? field : letter === code('R') ? record : letter === esc ? esc : undefined;
      const cutShort = letter === field || letter === record;
      if (cutShort || literal === undefined) {
        // Markers, and damage too, are carried over: damage is reported when its field is read.
        target[size++] = ESCAPE;
        if (!cutShort) target[size++] = escapeOf[source[++at] ?? 0] === 0 ? letter : code('?');
        continue;
      }
      byte = literal;
      at++;
    }
    const letter = escapeOf[byte] ?? 0;
    if (letter !== 0) target[size++] = ESCAPE;
    target[size++] = letter || byte;
  }
  return target.subarray(0, size);
}
