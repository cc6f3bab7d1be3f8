import { createReadStream } from 'node:fs';
import { writeFile } from 'node:fs/promises';
import type { Readable, Writable } from 'node:stream';
import { putValue } from './field-writer.js';
import { damaged, EMPTY, FIRST_RECORD, misuse, normalise, RECORD } from './format.js';
import { RecordStore } from './record-store.js';
import { frame, readFrame, type StorageOptions, storageFailure } from './storage.js';
import type { FieldValue } from './values.js';
import { MWWriter } from './writer.js';

/**
 * Records of fields in MidWare's byte format, with a cursor.
 *
 * @example
 * const buffer = new MWBuffer();
 * buffer.writeFields(true, ['Ada', 1815]);
 * for (const [name, born] of MWBuffer.from(buffer.toBytes())) console.log(name, born);
 */
export class MWBuffer extends MWWriter {
  /** Creates a buffer from a copy of these bytes. Damage within a field is reported when that field is read. */
  static from(bytes: Uint8Array): MWBuffer {
    if (!(bytes instanceof Uint8Array)) throw misuse('MWBuffer.from needs bytes', 'Pass a Buffer or a Uint8Array.');
    const buffer = new MWBuffer();
    buffer.#load(normalise(bytes, 0));
    return buffer;
  }

  /** Returns a copy of the content as it is sent: without the header, and never with a line feed. */
  toBytes(): Buffer {
    return Buffer.from(this.hasData ? this.store.view() : EMPTY);
  }

  /** Copies the bytes, `headerSize` and `autoExpand` of another buffer, and moves to the first record. */
  assign(from: MWBuffer): void {
    this.headerSize = from.headerSize;
    this.autoExpand = from.autoExpand;
    const bytes = Buffer.from(from.store.view());
    this.dataBufferSize = from.dataBufferSize;
    this.store.reset(bytes);
    this.first();
  }

  /** Replaces a whole field of the current record, its type and metadata included. */
  setField(index: number, value: FieldValue): void {
    if (!this.isValidFields(index)) {
      throw misuse(`The current record has no field ${index}`, 'Only a field that exists can be replaced.');
    }
    const field = new RecordStore();
    const size = putValue(field, 0, value, this.charset);
    const { current } = this;
    const record = Buffer.concat([
      current.raw.subarray(0, current.fieldStart(index)),
      field.bytes.subarray(0, size),
      current.raw.subarray(current.fieldEnd(index) + 1),
      Buffer.of(RECORD),
    ]);
    this.claim(this.store.length + record.length - current.size - 1);
    this.store.replace(current.start, current.size + 1, record);
  }

  /** Removes the current record and moves to the next, or on the previous one if it was the last. */
  delete(): void {
    if (!this.hasData) throw misuse('The buffer has no record to delete', 'Write or load it first.');
    if (this.recordCount <= 1) {
      this.rewrite();
      return;
    }
    const { start, size } = this.current;
    this.store.replace(start, size + 1, new Uint8Array());
    this.moveTo(Math.min(start, this.store.last), false, false);
  }

  /**
   * Sorts the records by the bytes of a key, up to its first NUL, and moves to the first. `key` is given this buffer
   * on each record in turn, and defaults to field 0. Ascending order is stable; descending is its reverse.
   */
  sort(key?: (buffer: this) => string | Uint8Array, ascending = true): void {
    const source = this.store.view();
    const records: { key: string; start: number; end: number }[] = [];
    for (this.first(); !this.eof; this.next()) {
      const { start, next } = this.current;
      const [text = ''] = (key ? this.byteString(key(this)) : this.comparable(0)).split('\0', 1);
      records.push({ key: text, start, end: next });
    }
    records.sort((a, b) => (a.key < b.key ? -1 : a.key > b.key ? 1 : 0));
    if (!ascending) records.reverse();
    const sorted = Buffer.from(source);
    let at = FIRST_RECORD;
    for (const { start, end } of records) at += source.copy(sorted, at, start, end);
    this.#load(sorted);
  }

  /** Writes the buffer in the storage format and leaves the stream open, so that more can follow. */
  saveToStream(stream: Writable): Promise<void> {
    return new Promise((resolve, reject) => {
      // A failed write is also emitted, later, and would end the process if nobody listened.
      const fail = (error: unknown): void => reject(storageFailure(error, 'written'));
      stream.once('error', fail);
      stream.write(this.#frame(), (error) => {
        if (error) return fail(error);
        stream.off('error', fail);
        resolve();
      });
    });
  }

  /** Writes the buffer to a file in the storage format. */
  saveToFile(path: string | URL, { signal }: StorageOptions = {}): Promise<void> {
    return writeFile(path, this.#frame(), { signal }).catch((error: unknown) => {
      throw storageFailure(error, 'written', signal);
    });
  }

  /** Reads one saved buffer and leaves what follows on the stream. Set `headerSize` first if the writer had one. */
  async loadFromStream(stream: Readable, { signal }: StorageOptions = {}): Promise<void> {
    const { bytes, offset } = await readFrame(stream, signal).catch((error: unknown) => {
      throw storageFailure(error, 'read', signal);
    });
    const { headerSize } = this;
    if (bytes.length > 0 && bytes.length < headerSize) throw damaged('it ends in its header', offset + bytes.length);
    this.#load(bytes.length === 0 ? bytes : normalise(bytes.subarray(headerSize), offset + headerSize));
  }

  /** Reads the first buffer that is saved in a file. */
  async loadFromFile(path: string | URL, options: StorageOptions = {}): Promise<void> {
    const stream = createReadStream(path);
    try {
      await this.loadFromStream(stream, options);
    } finally {
      stream.on('error', () => {}).destroy();
    }
  }

  #frame(): Buffer {
    return frame(this.hasData ? this.headerSize : 0, this.store.view());
  }

  #load(bytes: Buffer): void {
    this.claim(bytes.length);
    this.store.reset(bytes);
    this.first();
  }
}
