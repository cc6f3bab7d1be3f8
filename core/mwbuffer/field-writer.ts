import { type Charset, utf8 } from './charset.js';
import { BLOB_MARKER, ESCAPE, escapedSize, escapeInto, escapeOf, FIELD, type FieldType } from './format.js';
import type { RecordStore } from './record-store.js';
import { type FieldValue, formatValue } from './values.js';

// Each function writes at an offset of the store, leaves room for two terminators and returns the offset after itself.

/** Beyond this length, Node's own encoder is faster than a loop and needs no guess at the size. */
const SHORT_TEXT = 4096;

export function putRaw(store: RecordStore, at: number, bytes: Uint8Array): number {
  store.reserve(at + bytes.length + 2);
  store.bytes.set(bytes, at);
  return at + bytes.length;
}

export function putByte(store: RecordStore, at: number, byte: number): number {
  store.reserve(at + 3);
  store.bytes[at] = byte;
  return at + 1;
}

export function putBytes(store: RecordStore, at: number, data: Uint8Array, type: FieldType): number {
  const start = type === 'blob' ? putRaw(store, at, BLOB_MARKER) : at;
  store.reserve(start + escapedSize(data) + 3);
  return putByte(store, escapeInto(store.bytes, start, data), FIELD);
}

export function putValue(store: RecordStore, offset: number, value: FieldValue, charset: Charset): number {
  if (typeof value === 'object' && value instanceof Uint8Array) return putBytes(store, offset, value, 'blob');
  const text = formatValue(value);
  const { length } = text;
  if (charset !== utf8 || length > SHORT_TEXT) return putBytes(store, offset, charset.encode(text), 'string');
  store.reserve(offset + length * 3 + 3);
  const { bytes } = store;
  let at = offset;
  for (let i = 0; i < length; i++) {
    const unit = text.charCodeAt(i);
    if (unit > 0x14 && unit < ESCAPE) {
      bytes[at++] = unit;
    } else if (unit < 0x80) {
      const letter = escapeOf[unit] ?? 0;
      if (letter !== 0) bytes[at++] = ESCAPE;
      bytes[at++] = letter || unit;
    } else {
      const point = text.codePointAt(i) ?? unit;
      if (point > 0xffff) i++;
      at = putCodePoint(bytes, at, point);
    }
  }
  bytes[at] = FIELD;
  return at + 1;
}

/** UTF-8 (RFC 3629) beyond ASCII. A lone surrogate becomes U+FFFD, as it does in Node. */
function putCodePoint(bytes: Uint8Array, offset: number, codePoint: number): number {
  const point = codePoint >= 0xd800 && codePoint <= 0xdfff ? 0xfffd : codePoint;
  const trailing = point < 0x800 ? 1 : point < 0x10000 ? 2 : 3;
  let at = offset;
  bytes[at++] = (0xff80 >> trailing) | (point >> (6 * trailing));
  for (let shift = 6 * (trailing - 1); shift >= 0; shift -= 6) bytes[at++] = 0x80 | ((point >> shift) & 0x3f);
  return at;
}
