import { type Charset, charsetFor, utf8 } from './charset.js';
import { checkCount, checkLetter, type DecodedField, FIRST_RECORD, type FieldType, misuse } from './format.js';
import { RecordStore } from './record-store.js';
import { quoteRecord } from './record-text.js';
import { RecordView } from './record-view.js';
import { type FieldValue, formatValue, parseBoolean, parseDate, parseNumber } from './values.js';

const BLOB_TEXT = '** BLOB **';

/** How {@link MWReader.locate} compares. */
export interface LocateOptions {
  /** Ignores the case of ASCII letters. Default: false. */
  caseInsensitive?: boolean;
  /** A field matches if it starts with the value. Default: false. */
  partial?: boolean;
}

interface StreamField {
  /** The field's content, without escapes and metadata. */
  bytes: Buffer;
  /** Whether the field is marked as a string or a blob. */
  type: FieldType;
}

/** The reading half of an MWBuffer: the cursor, and the fields of the record that it is on. */
export class MWReader implements Iterable<(string | Buffer)[]> {
  /** The buffer's bytes. */
  protected readonly store = new RecordStore();
  /** The codec of `encoding`. */
  protected charset: Charset = utf8;
  /** The field numbers by upper-case name, once a layout is set. */
  protected names: ReadonlyMap<string, number> | undefined;
  readonly #view = new RecordView(this.store);
  #headerSize = 0;
  #position = FIRST_RECORD;
  #bof = true;
  #eof = true;

  /** How text is read and written: `utf-8` (default), or a single-byte code page such as `windows-1252`. */
  get encoding(): string {
    return this.charset.name;
  }
  set encoding(label: string) {
    this.charset = charsetFor(label);
  }

  /** The number of zero bytes ahead of the content. They count in offsets and are saved, but never sent. Default: 0. */
  get headerSize(): number {
    return this.#headerSize;
  }
  set headerSize(size: number) {
    this.#headerSize = checkCount('headerSize', size);
  }

  /** False until the first rewrite, write or load. */
  get hasData(): boolean {
    return this.store.length > 0;
  }

  /** The number of bytes in use, header included. */
  get dataBufferCount(): number {
    return this.hasData ? this.#headerSize + this.store.length : 0;
  }

  /** The number of records that the cursor can reach: those before the first empty one. */
  get recordCount(): number {
    return this.store.count;
  }

  /** The number of fields in the current record. */
  get fieldCount(): number {
    return this.current.count;
  }

  /** True after `first()`, and after a `prior()` that could not move. */
  get bof(): boolean {
    return this.#bof;
  }

  /** True after `last()`, after a `next()` that could not move, and from a rewrite until `first()`. */
  get eof(): boolean {
    return this.#eof;
  }

  /** Moves to the first record. */
  first(): void {
    this.moveTo(FIRST_RECORD, true, false);
  }

  /** Moves to the last record, and sets `eof`. */
  last(): void {
    this.moveTo(this.store.last, false, true);
  }

  /** Moves to the next record. On the last it stays and sets `eof`. */
  next(): void {
    const { next, size } = this.current;
    const moves = size > 0 && this.store.hasRecordAt(next);
    this.moveTo(moves ? next : this.#position, false, !moves);
  }

  /** Moves back one record. On the first it stays and sets `bof`. */
  prior(): void {
    const moves = this.#position > FIRST_RECORD;
    this.moveTo(moves ? this.store.startOf(this.#position - 1) : FIRST_RECORD, !moves, false);
  }

  /** Returns the byte offset of the current record. */
  tell(): number {
    return this.#headerSize + this.#position;
  }

  /** Moves to the record at a byte offset from `tell()`. */
  seek(offset: number): void {
    const position = offset - this.#headerSize;
    if (!Number.isInteger(position) || position < FIRST_RECORD - 1 || position >= this.store.length) {
      throw misuse(`Offset ${offset} is outside a buffer of ${this.dataBufferCount} bytes`, 'Take it from tell().');
    }
    this.moveTo(this.store.startOf(Math.max(FIRST_RECORD, Math.min(position, this.store.last))), false, false);
  }

  /** The same as `tell()`. Editing an earlier record makes it stale. */
  getBookmark(): number {
    return this.tell();
  }

  /** The same as `seek()`. */
  gotoBookmark(bookmark: number): void {
    this.seek(bookmark);
  }

  /** Does nothing, as in MidWare for Delphi: a bookmark is only a number. */
  freeBookmark(_bookmark: number): void {}

  /** Moves to the first record whose fields `keys`, **counted from 1**, hold `values`; on a miss, to the last. */
  locate(keys: readonly number[], values: readonly FieldValue[], options: LocateOptions = {}): boolean {
    if (keys.length !== values.length || !keys.every((key) => Number.isInteger(key) && key >= 1)) {
      throw misuse('locate needs one field number for each value', 'Its field numbers count from 1.');
    }
    const fold = (text: string): string =>
      options.caseInsensitive ? text.replace(/[A-Z]+/g, (letters) => letters.toLowerCase()) : text;
    const wanted = values.map((value) =>
      fold(this.byteString(value instanceof Uint8Array ? value : formatValue(value))),
    );
    const matches = (value: string, at: number): boolean => {
      const field = fold(this.comparable((keys[at] ?? 1) - 1));
      return options.partial ? field.startsWith(value) : field === value;
    };
    this.first();
    while (!this.#eof && !wanted.every(matches)) this.next();
    const found = !this.#eof;
    this.moveTo(this.#position, false, false);
    return found;
  }

  /** Returns a field as text: empty if it is missing, and `** BLOB **` for a blob. */
  field(index: number): string {
    if (!this.#has(index)) return '';
    const value = this.#view.value(index, this.charset, this.#headerSize);
    return typeof value === 'string' ? value : BLOB_TEXT;
  }

  /** Returns a field as text, by its name in the layout that was set with `setMetaDataLayout`. Case is ignored. */
  fieldByName(name: string): string {
    const index = this.names?.get(name.toUpperCase());
    if (index !== undefined) return this.field(index);
    throw misuse(
      `No field is named ${JSON.stringify(name)}`,
      this.names ? 'Use a name from the layout.' : 'Call setMetaDataLayout on this buffer first.',
    );
  }

  /** Returns a copy of the bytes of a field, of either type. */
  fieldBytes(index: number): Buffer {
    return this.#decode(index).data;
  }

  /** Reads a field as a number, with `.` or `,` as its decimal separator. Returns null if it is empty. */
  fieldNumber(index: number): number | null {
    return this.#parse(index, parseNumber, 'a number');
  }

  /** Reads a field that holds `1`, `0`, `true` or `false`. Returns null if it is empty. */
  fieldBoolean(index: number): boolean | null {
    return this.#parse(index, parseBoolean, 'a boolean');
  }

  /** Reads a `<ms since midnight>;<day>` field as a UTC date and time. Returns null if it is empty. */
  fieldDate(index: number): Date | null {
    return this.#parse(index, parseDate, 'a date-time');
  }

  /** Returns the bytes of a field together with its type. */
  getStreamField(index: number): StreamField {
    const { data, type } = this.#decode(index);
    return { bytes: data, type };
  }

  /** Returns a field's type. A missing field counts as a string. */
  fieldType(index: number): FieldType {
    return this.#decode(index).type;
  }

  /** Returns the number of bytes in a field, without escapes and metadata. */
  fieldSize(index: number): number {
    return this.#decode(index).data.length;
  }

  /** Whether the current record has this field, even an empty one. */
  isValidFields(index: number): boolean {
    return Number.isInteger(index) && index >= 0 && index < this.fieldCount;
  }

  /** Returns a field's metadata block of this letter, ahead of its data or after it; empty if there is none. */
  metaData(index: number, letter: string): string {
    const code = checkLetter(letter);
    const block = this.#decode(index).metaData?.get(code);
    return block ? this.charset.decode(block) : '';
  }

  /** Returns the current record as `'it''s','','a,b'`. */
  recordToString(): string {
    return quoteRecord(Array.from({ length: this.fieldCount }, (_, index) => this.field(index)));
  }

  /** Yields every record as an array of text, with a Buffer for each blob. The cursor does not move. */
  *[Symbol.iterator](): Generator<(string | Buffer)[], void> {
    const view = new RecordView(this.store);
    for (let start = FIRST_RECORD; this.store.hasRecordAt(start); start = view.at(start).next) {
      const fields = new Array<string | Buffer>(view.at(start).count);
      for (let index = 0; index < view.count; index++)
        fields[index] = view.value(index, this.charset, this.#headerSize);
      yield fields;
    }
  }

  /** The record that the cursor is on. */
  protected get current(): RecordView {
    return this.#view.at(this.#position);
  }

  /** Moves the cursor. Where there is no record, both `bof` and `eof` are set. */
  protected moveTo(position: number, bof: boolean, eof: boolean): void {
    const none = !this.store.hasRecordAt(position);
    this.#position = position;
    this.#bof = bof || none;
    this.#eof = eof || none;
  }

  /** One character for each byte, so that strings compare as their bytes do. */
  protected byteString(value: string | Uint8Array): string {
    return Buffer.from(typeof value === 'string' ? this.charset.encode(value) : value).toString('latin1');
  }

  /** Returns a field in the form that `locate` and `sort` compare. */
  protected comparable(index: number): string {
    const { type, data } = this.#decode(index);
    return type === 'blob' ? BLOB_TEXT : data.toString('latin1');
  }

  #has(index: number): boolean {
    checkCount('field index', index);
    if (!this.hasData) throw misuse('The buffer has no data to read', 'Write, load or rewrite it first.');
    return index < this.current.count;
  }

  #decode(index: number): DecodedField {
    return this.#has(index) ? this.#view.decode(index, this.#headerSize) : { type: 'string', data: Buffer.alloc(0) };
  }

  #parse<T>(index: number, parse: (text: string) => T | undefined, what: string): T | null {
    const text = this.field(index).trim();
    const value = text === '' ? null : parse(text);
    if (value !== undefined) return value;
    const offset = this.tell() + this.#view.fieldStart(index);
    throw misuse(`Field ${index}, at offset ${offset}, is not ${what}`, 'Read it with field() to see what it holds.');
  }
}
