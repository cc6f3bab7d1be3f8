import { throwIfAborted, untilAborted } from '../errors/abort.js';
import { PosthornError } from '../errors/posthorn-error.js';
import { putByte, putBytes, putRaw, putValue } from './field-writer.js';
import {
  checkCount,
  decodeField,
  EMPTY,
  encodeMetaData,
  FIELD,
  FIRST_RECORD,
  type FieldType,
  misuse,
  RECORD,
} from './format.js';
import { MWReader } from './reader.js';
import { parseRecord } from './record-text.js';
import { type StorageOptions, storageFailure } from './storage.js';
import { type FieldValue, parseLayout } from './values.js';

/** What MidWare for Delphi keeps free beyond the content. */
const SPARE_BYTES = 6;

/** Adds appending to the reader. Writes go to the last record and leave the cursor alone; a failed one adds nothing. */
export class MWWriter extends MWReader {
  /** If set, each rewrite starts the buffer with it, as `I` metadata. */
  sessionId = '';
  #layout = '';
  #autoExpand = 256;
  #capacity = 256;

  /** The least step by which the capacity grows. At 0, a write that does not fit throws. Default: 256. */
  get autoExpand(): number {
    return this.#autoExpand;
  }
  set autoExpand(step: number) {
    this.#autoExpand = checkCount('autoExpand', step);
  }

  /** The capacity in bytes. Setting it clears the buffer. */
  get dataBufferSize(): number {
    return this.#capacity;
  }
  set dataBufferSize(size: number) {
    this.#capacity = checkCount('dataBufferSize', size);
    this.store.reset();
    this.first();
  }

  /** Reserves capacity for this many more bytes. Returns false if they do not fit and `autoExpand` is 0. */
  expandBuffer(bytes: number): boolean {
    return this.#fits(this.store.length + checkCount('size', bytes));
  }

  /** Empties the buffer. The first write does this by itself. */
  rewrite(): void {
    this.store.clear();
    this.first();
    if (this.sessionId !== '') this.appendMetaData('I', this.sessionId);
  }

  /** Adds fields to a new record, or with `newRecord` false to the last one. */
  writeFields(newRecord: boolean, values: readonly FieldValue[]): void {
    if (!Array.isArray(values)) throw misuse('The fields to write must be an array', 'Wrap a single value in [ ].');
    let at = this.#begin(newRecord, values.length > 0);
    try {
      for (let i = 0; i < values.length; i++) at = putValue(this.store, at, values[i], this.charset);
    } catch (error) {
      this.#terminate(this.store.length - 2);
      throw error;
    }
    this.#commit(at);
  }

  /** Adds a new record. */
  writeRecord(values: readonly FieldValue[]): void {
    this.writeFields(true, values);
  }

  /** Adds fields to the last record. */
  appendFields(values: readonly FieldValue[]): void {
    this.writeFields(false, values);
  }

  /** Adds bytes to the last record as one field. */
  appendBinaryField(bytes: Uint8Array, type: FieldType = 'blob'): void {
    this.#writeBytes(false, type, bytes);
  }

  /** Adds bytes to the last record as one string field. */
  writeDataBuffer(bytes: Uint8Array): void {
    this.#writeBytes(false, 'string', bytes);
  }

  /** Reads a stream to its end and adds it as one field. */
  async writeStreamField(
    newRecord: boolean,
    type: FieldType,
    stream: AsyncIterable<Uint8Array | string>,
    { signal }: StorageOptions = {},
  ): Promise<void> {
    const chunks: Uint8Array[] = [];
    const read = async (): Promise<void> => {
      for await (const chunk of stream) {
        throwIfAborted(signal);
        chunks.push(typeof chunk === 'string' ? this.charset.encode(chunk) : chunk);
      }
    };
    await untilAborted(read(), signal).catch((error: unknown) => {
      throw storageFailure(error, 'read', signal, 'The field’s stream');
    });
    this.#writeBytes(newRecord, type, Buffer.concat(chunks));
  }

  /** Reads a stream to its end and adds it to the last record. */
  appendStreamField(
    type: FieldType,
    stream: AsyncIterable<Uint8Array | string>,
    options: StorageOptions = {},
  ): Promise<void> {
    return this.writeStreamField(false, type, stream, options);
  }

  /** Copies the current record of `from`, with its types and metadata, as a new record. */
  appendRecord(from: MWWriter): void {
    const record = Buffer.from(from.current.raw);
    if (record.length === 0) throw misuse('There is no record to copy', 'Check eof on the other buffer first.');
    this.#commit(putRaw(this.store, this.#begin(true, false), record));
  }

  /** Ends the last record. Follow it with an append: a new record would leave an empty one, where readers stop. */
  writeRecordMarker(): void {
    this.#commit(putByte(this.store, this.#begin(false, false), RECORD));
  }

  /** Adds metadata after the last record's last field or, if it has none, ahead of the next field appended. */
  appendMetaData(letter: string, data: string | Uint8Array): void {
    const block = encodeMetaData(letter, typeof data === 'string' ? this.charset.encode(data) : data);
    const { store } = this;
    const end = this.#begin(false, false);
    this.claim(store.length + block.length);
    const afterField = store.bytes[end - 1] === FIELD;
    this.#commit(afterField ? putByte(store, putRaw(store, end - 1, block), FIELD) : putRaw(store, end, block));
  }

  /** Names the fields, as `LAYOUT:name;type;size;…`. It is written as `M` metadata ahead of the buffer's first field. */
  setMetaDataLayout(layout: string): void {
    this.names = layout === '' ? undefined : parseLayout(layout);
    this.#layout = layout;
  }

  /** Adds a record from text such as `'it''s', "b", c`. Returns what follows the `;` that ended it, if one did. */
  stringToRecord(text: string): string {
    const { fields, end } = parseRecord(text, 0);
    if (fields.length > 0) this.writeRecord(fields);
    return text.slice(end);
  }

  /** Adds the records of text such as `'a','b';'c'`. */
  stringToRecords(text: string): void {
    const records: string[][] = [];
    for (let at = 0; at < text.length; ) {
      const { fields, end } = parseRecord(text, at);
      if (fields.length > 0) records.push(fields);
      at = end;
    }
    for (const fields of records) this.writeRecord(fields);
  }

  /** Throws unless content of this length fits the capacity, or the capacity may grow. */
  protected claim(length: number): void {
    if (this.#fits(length)) return;
    throw new PosthornError('too-large', `${length} bytes do not fit in a buffer of ${this.#capacity}`, {
      hint: 'Raise dataBufferSize, or set autoExpand above 0.',
    });
  }

  #fits(length: number): boolean {
    const needed = this.headerSize + length + SPARE_BYTES;
    if (needed <= this.#capacity) return true;
    if (this.#autoExpand === 0) return false;
    this.#capacity = Math.max(needed, this.#capacity + this.#autoExpand);
    return true;
  }

  #writeBytes(newRecord: boolean, type: FieldType, bytes: Uint8Array): void {
    if (!(bytes instanceof Uint8Array) || (type !== 'blob' && type !== 'string')) {
      throw misuse('A binary field needs bytes and a type', "Pass a Uint8Array, and 'blob' or 'string'.");
    }
    this.#commit(putBytes(this.store, this.#begin(newRecord, true), bytes, type));
  }

  /** Returns the offset to write at. The closing terminators may be overwritten until the write is committed. */
  #begin(newRecord: boolean, addsField: boolean): number {
    if (!this.hasData) this.rewrite();
    const { store } = this;
    store.closeGap();
    let at = store.length - 2;
    const layout =
      addsField && this.#layout !== '' && !this.#hasField(at) && encodeMetaData('M', this.charset.encode(this.#layout));
    if (newRecord && store.length > EMPTY.length) at = putByte(store, at, RECORD);
    else if (addsField && this.#lacksTerminator(at)) at = putByte(store, at, FIELD);
    return layout ? putRaw(store, at, layout) : at;
  }

  #hasField(end: number): boolean {
    const { bytes } = this.store;
    for (let at = end - 1; at >= FIRST_RECORD; at--) if (bytes[at] === FIELD) return true;
    return false;
  }

  /** A loaded buffer may end in a field without its terminator, which must not be taken for leading metadata. */
  #lacksTerminator(end: number): boolean {
    const { bytes } = this.store;
    let start = end;
    while (bytes[start - 1] !== FIELD && bytes[start - 1] !== RECORD) start--;
    if (start === end) return false;
    const { type, data } = decodeField(bytes, start, end, this.headerSize);
    return type === 'blob' || data.length > 0;
  }

  #commit(end: number): void {
    const fits = this.#fits(end + 2);
    this.#terminate(fits ? end : this.store.length - 2);
    if (!fits) this.claim(end + 2);
  }

  #terminate(end: number): void {
    const { store } = this;
    store.bytes[end] = store.bytes[end + 1] = RECORD;
    store.length = end + 2;
    store.version++;
  }
}
