const CR = 0x0d;
const LF = 0x0a;
const NOTHING = Buffer.alloc(0);
/** A smaller piece is copied into a block with room for more, since a Buffer for each would cost more than its bytes. */
const SMALL_BYTES = 8 * 1024;
const BLOCK_BYTES = 1024 * 1024;

/** Cuts a byte stream into lines, in time and memory proportional to the bytes however small the chunks are. */
export class LineReader {
  /** A line is longer than the limit. Nothing more is read. */
  overflowed = false;
  readonly #maxBytes: number;
  #unread: Buffer = NOTHING;
  #at = 0;
  /** The unfinished line, in blocks: one buffer would be there twice each time it grew. */
  #blocks: Buffer[] = [];
  /** What is unused of the last block. */
  #spareBytes = 0;
  #partialSize = 0;

  /** The limit does not count the line end. */
  constructor(maxBytes: number) {
    this.#maxBytes = maxBytes;
  }

  /** The bytes of the line that has begun but not ended. */
  get pendingBytes(): number {
    return this.#partialSize;
  }

  push(chunk: Buffer): void {
    if (this.overflowed) return;
    this.#unread = this.#at < this.#unread.length ? Buffer.concat([this.#unread.subarray(this.#at), chunk]) : chunk;
    this.#at = 0;
  }

  /** The next whole line without its CR LF or LF. */
  next(): Buffer | undefined {
    const unread = this.#unread;
    const start = this.#at;
    if (start >= unread.length) return undefined;
    const end = unread.indexOf(LF, start);
    this.#at = end + 1;
    if (end < 0 || this.#at === unread.length) this.#unread = NOTHING;
    let line = unread.subarray(start, end < 0 ? unread.length : end);
    // One byte of grace, for a CR whose LF is yet to come.
    if (this.#partialSize + line.length > this.#maxBytes + 1) return this.overflow();
    if (end < 0 || this.#partialSize > 0) {
      this.#keep(line);
      if (end < 0) return undefined;
      line = Buffer.concat(this.#blocks, this.#partialSize);
      this.#dropPartial();
    }
    if (line[line.length - 1] === CR) line = line.subarray(0, -1);
    return line.length > this.#maxBytes ? this.overflow() : line;
  }

  /** Drops all that it holds. */
  overflow(): undefined {
    this.overflowed = true;
    this.#unread = NOTHING;
    this.#dropPartial();
    return undefined;
  }

  #keep(piece: Buffer): void {
    const last = this.#blocks.at(-1) ?? NOTHING;
    const fitted = piece.copy(last, last.length - this.#spareBytes);
    this.#spareBytes -= fitted;
    this.#partialSize += piece.length;
    if (fitted === piece.length) return;
    const rest = piece.subarray(fitted);
    const block = rest.length < SMALL_BYTES ? Buffer.allocUnsafe(Math.min(this.#partialSize, BLOCK_BYTES)) : rest;
    this.#spareBytes = block === rest ? 0 : block.length - rest.copy(block);
    this.#blocks.push(block);
  }

  #dropPartial(): void {
    this.#blocks = [];
    this.#partialSize = this.#spareBytes = 0;
  }
}
