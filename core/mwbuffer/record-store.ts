import { EMPTY, FIRST_RECORD, RECORD } from './format.js';

const NOTHING = Buffer.alloc(0);

/**
 * The bytes of a buffer and where its records lie.
 *
 * Editing a record leaves a gap behind it instead of moving all that follows, which keeps a pass that edits or
 * deletes every record linear. The gap lies between records. Offsets do not count it; {@link place} adds it.
 */
export class RecordStore {
  /** The content, with the gap and any spare capacity. */
  bytes: Buffer = NOTHING;
  /** 0 until something is written or loaded. */
  length = 0;
  /** Changes with the content, so that readers know when to rescan. */
  version = 0;
  #gapStart = 0;
  #gapSize = 0;
  #counted = FIRST_RECORD;
  #count = 0;
  #last = FIRST_RECORD;

  /** Takes over a whole, checked buffer, or none. */
  reset(bytes: Buffer = NOTHING, length = bytes.length): void {
    this.bytes = bytes;
    this.length = length;
    this.version++;
    this.#gapSize = this.#count = 0;
    this.#counted = this.#last = FIRST_RECORD;
  }

  /** Leaves a buffer with no records. */
  clear(): void {
    const bytes = this.bytes.length < EMPTY.length ? Buffer.allocUnsafe(128) : this.bytes;
    bytes.set(EMPTY);
    this.reset(bytes, EMPTY.length);
  }

  /** Where an offset lies in {@link bytes}. */
  place(offset: number): number {
    return offset < this.#gapStart ? offset : offset + this.#gapSize;
  }

  /** An empty record reads as the end of the data. */
  hasRecordAt(offset: number): boolean {
    return offset < this.length && this.bytes[this.place(offset)] !== RECORD;
  }

  /** The start of the record that holds `offset`; a record's terminator is part of it. */
  startOf(offset: number): number {
    let start = offset;
    while (start > FIRST_RECORD && this.bytes[this.place(start - 1)] !== RECORD) start--;
    return start;
  }

  /** The number of records before the first empty one. */
  get count(): number {
    this.#countAppended();
    return this.#count;
  }

  /** The offset of the last of those records. */
  get last(): number {
    this.#countAppended();
    return this.#last;
  }

  /** The whole content, in place. */
  view(): Buffer {
    this.closeGap();
    return this.bytes.subarray(0, this.length);
  }

  /** Makes the content contiguous. */
  closeGap(): void {
    if (this.#gapSize === 0) return;
    this.#moveGap(this.length);
    this.#gapSize = 0;
    this.version++;
  }

  /** Makes {@link bytes} at least `size` long, keeping all it holds. */
  reserve(size: number): void {
    if (size <= this.bytes.length) return;
    const larger = Buffer.allocUnsafe(Math.max(size, this.bytes.length * 2));
    larger.set(this.bytes);
    this.bytes = larger;
  }

  /** Puts `record` in place of the `size` bytes at `start`, terminators included. An empty one deletes. */
  replace(start: number, size: number, record: Uint8Array): void {
    this.#countAppended();
    this.#moveGap(start);
    const growth = record.length - size;
    if (growth > this.#gapSize) {
      const wider = growth + Math.ceil(this.length / 8);
      this.reserve(this.length + wider);
      this.bytes.copyWithin(start + wider, start + this.#gapSize, this.length + this.#gapSize);
      this.#gapSize = wider;
    }
    this.bytes.set(record, start);
    this.#gapStart += record.length;
    this.#gapSize -= growth;
    this.length += growth;
    this.#counted += growth;
    this.version++;
    if (record.length === 0) this.#count--;
    if (start < this.#last) this.#last += growth;
    else if (record.length === 0) this.#last = this.startOf(start - 1);
  }

  #moveGap(to: number): void {
    const from = this.#gapStart;
    const size = this.#gapSize;
    if (size > 0 && to < from) this.bytes.copyWithin(to + size, to, from);
    else if (size > 0) this.bytes.copyWithin(from, from + size, to + size);
    this.#gapStart = to;
  }

  #countAppended(): void {
    // Appending closes the gap, so with one open there is nothing new.
    if (this.#gapSize > 0) return;
    const { bytes } = this;
    let at = this.#counted;
    for (const end = this.length - 2; at < end; at++) {
      if (bytes[at - 1] !== RECORD) continue;
      if (bytes[at] === RECORD) break;
      this.#count++;
      this.#last = at;
    }
    this.#counted = at;
  }
}
