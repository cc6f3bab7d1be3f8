import type { Charset } from './charset.js';
import { type DecodedField, decodeField, ESCAPE, FIELD, RECORD, unescapeInto } from './format.js';
import type { RecordStore } from './record-store.js';

const ASCII = 0;
const NOT_ASCII = 1;
const ESCAPED = 2;
const KINDS = 4;

/**
 * This many bytes are made a string at once and cut up, which is much faster than a string for each field. It is small
 * because a field that is kept may keep all of it.
 */
const WINDOW = 2048;
const scratch = Buffer.allocUnsafe(WINDOW);

/** Further fields are only counted until one is read, so that a line of separators cannot fill the memory. */
const FIELDS_AT_ONCE = 65_536;

/** The fields of one record, found in one pass over it. */
export class RecordView {
  /** The record's offset. */
  start = -1;
  /** Its bytes, without the terminator. */
  size = 0;
  /** The number of its fields. */
  count = 0;
  readonly #store: RecordStore;
  #version = -1;
  #storeIndex = 0;
  #indexed = 0;
  #text = '';
  #textIndex = 0;
  /** For each field, its end within the record times `KINDS`, plus what it holds. */
  readonly #fields: number[] = [];

  constructor(store: RecordStore) {
    this.#store = store;
  }

  /** Points the view at the record that starts at this offset. */
  at(start: number): this {
    return start === this.start && this.#store.version === this.#version ? this : this.#scan(start, FIELDS_AT_ONCE);
  }

  #scan(start: number, indexed: number): this {
    const store = this.#store;
    const { bytes } = store;
    const fields = this.#fields;
    const storeIndex = store.place(start);
    let count = 0;
    let kind = ASCII;
    let at = storeIndex;
    for (let byte = bytes[at] ?? RECORD; byte !== RECORD; byte = bytes[++at] ?? RECORD) {
      if (byte >= ESCAPE) {
        kind |= byte === ESCAPE ? ESCAPED : NOT_ASCII;
      } else if (byte === FIELD) {
        if (count < indexed) fields[count] = (at - storeIndex) * KINDS + kind;
        count++;
        kind = ASCII;
      }
    }
    if (at > storeIndex && bytes[at - 1] !== FIELD) {
      if (count < indexed) fields[count] = (at - storeIndex) * KINDS + kind;
      count++;
    }
    this.start = start;
    this.size = at - storeIndex;
    this.count = count;
    this.#indexed = indexed;
    if (this.#version !== store.version) this.#text = '';
    this.#version = store.version;
    this.#storeIndex = storeIndex;
    return this;
  }

  /** The offset of what follows the record. */
  get next(): number {
    return this.start + this.size + 1;
  }

  /** The record as it is stored, in place and without its terminator. */
  get raw(): Buffer {
    return this.#store.bytes.subarray(this.#storeIndex, this.#storeIndex + this.size);
  }

  /** The offset of a field within the record. */
  fieldStart(index: number): number {
    return index === 0 ? 0 : this.fieldEnd(index - 1) + 1;
  }

  /** The offset of a field's terminator within the record. */
  fieldEnd(index: number): number {
    return Math.floor(this.#entry(index) / KINDS);
  }

  /** Unescapes a field. `headerSize` is added to offsets in errors. */
  decode(index: number, headerSize: number): DecodedField {
    const storeIndex = this.#storeIndex;
    const base = headerSize + this.start - storeIndex;
    return decodeField(this.#store.bytes, storeIndex + this.fieldStart(index), storeIndex + this.fieldEnd(index), base);
  }

  /** Text, or the bytes of a blob. */
  value(index: number, charset: Charset, headerSize: number): string | Buffer {
    const kind = this.#entry(index) % KINDS;
    const { bytes, length } = this.#store;
    const start = this.#storeIndex + this.fieldStart(index);
    const end = this.#storeIndex + this.fieldEnd(index);
    const isShort = end - start <= WINDOW;
    if (kind >= ESCAPED) {
      const size = isShort ? unescapeInto(scratch, bytes, start, end) : undefined;
      if (size !== undefined) return charset.decode(scratch, 0, size);
      const { type, data } = this.decode(index, headerSize);
      return type === 'blob' ? data : charset.decode(data);
    }
    if (kind === NOT_ASCII || !isShort) return charset.decode(bytes, start, end);
    if (start < this.#textIndex || end > this.#textIndex + this.#text.length) {
      this.#text = bytes.toString('latin1', start, Math.min(start + WINDOW, this.#store.place(length)));
      this.#textIndex = start;
    }
    return this.#text.slice(start - this.#textIndex, end - this.#textIndex);
  }

  #entry(index: number): number {
    if (index >= this.#indexed) this.#scan(this.start, index * 2);
    return this.#fields[index] ?? 0;
  }
}
