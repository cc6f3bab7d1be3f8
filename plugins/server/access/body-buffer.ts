const blockBytes = 64 * 1024;

/** Gathers a body. The client chooses the size of its chunks, and a Buffer for each byte would take a hundred times the limit. */
export class BodyBuffer {
  readonly #blocks: Buffer[] = [];
  #size = 0;
  #filled = 0;

  add(chunk: Buffer): void {
    const last = this.#blocks.at(-1);
    const copied = last ? chunk.copy(last, this.#filled) : 0;
    this.#size += chunk.length;
    this.#filled += copied;
    if (copied === chunk.length) return;
    const block = Buffer.allocUnsafe(Math.max(chunk.length - copied, Math.min(this.#size, blockBytes)));
    this.#filled = chunk.copy(block, 0, copied);
    this.#blocks.push(block);
  }

  /** The whole body, once. */
  take(): Buffer {
    return Buffer.concat(this.#blocks.splice(0), this.#size);
  }
}
