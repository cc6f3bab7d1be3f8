import type { Hash } from 'node:crypto';
import { setImmediate } from 'node:timers/promises';
import { abortError, ByteSource, PosthornError, type Vault } from '../../core/plugin-entry.js';
import type { Part, Queue } from './queue/queue.js';
import { canonical, decode, encode } from './values.js';

/** Part of the stored format. A job's files are laid end to end and cut into parts of this size. */
const PART_BYTES = 256 * 1024;

const label = (id: string, number: number): string => `outbox/${id}/${number}`;

/** Keeps jobs' input and files, encrypted, with about one part in memory at a time. */
export class PayloadStore {
  readonly #queue: Queue;
  readonly #vault: Vault;

  constructor(queue: Queue, vault: Vault) {
    this.#queue = queue;
    this.#vault = vault;
  }

  /** Stores the full parts, and returns the others, to be inserted with the job. `hash` is fed all of the content. */
  async write(id: string, input: unknown, hash: Hash | undefined, signal: AbortSignal | undefined): Promise<Part[]> {
    const files: ByteSource[] = [];
    let total = 0;
    const encoded = encode(input, (file) => {
      files.push(file);
      total += file.size;
      return total - file.size;
    });
    hash?.update(canonical(encoded));
    const parts = [await this.#seal(id, 0, Buffer.from(JSON.stringify(encoded)))];
    const buffer = Buffer.allocUnsafe(Math.min(total, PART_BYTES));
    let number = 1;
    let filled = 0;
    for (const file of files) {
      for await (const chunk of file.stream()) {
        for (let at = 0; at < chunk.length; ) {
          if (signal?.aborted) throw abortError(signal);
          const copied = chunk.copy(buffer, filled, at);
          hash?.update(chunk.subarray(at, at + copied));
          at += copied;
          filled += copied;
          if (copied === 0) throw new PosthornError('file-unreadable', 'A file gave more bytes than its size');
          if (filled < PART_BYTES) continue;
          await this.#queue.putPart(id, await this.#seal(id, number++, buffer));
          filled = 0;
        }
      }
    }
    if (filled > 0) parts.push(await this.#seal(id, number, buffer.subarray(0, filled)));
    return parts;
  }

  /** The input as it was validated. Its files read from the queue as they are sent. */
  async read(id: string): Promise<unknown> {
    let last: { number: number; bytes: Buffer } | undefined;
    const part = async (number: number): Promise<Buffer> => {
      const found = last?.number === number ? last : { number, bytes: await this.#open(id, number) };
      last = found;
      return found.bytes;
    };
    async function* range(start: number, end: number): AsyncIterable<Buffer> {
      for (let at = start; at < end; ) {
        const offset = at % PART_BYTES;
        const piece = (await part(1 + Math.floor(at / PART_BYTES))).subarray(offset, offset + end - at);
        if (piece.length === 0) throw missing(id);
        at += piece.length;
        yield piece;
      }
    }
    return decode(
      JSON.parse((await this.#open(id, 0)).toString()),
      (start, size) => new ByteSource({ size, read: (from, to) => range(start + from, start + to) }),
    );
  }

  async #seal(id: string, number: number, bytes: Buffer): Promise<Part> {
    return [number, await this.#vault.seal(bytes, label(id, number))];
  }

  async #open(id: string, number: number): Promise<Buffer> {
    // SQLite answers at once, so a fast receiver would keep timers, and the renewal of the lease, from running.
    if (number > 1) await setImmediate();
    const sealed = await this.#queue.getPart(id, number);
    if (!sealed) throw missing(id);
    return this.#vault.unseal(sealed, label(id, number));
  }
}

const missing = (id: string): PosthornError =>
  new PosthornError('store-damaged', `Some of the content of job ${id} is missing`, { hint: 'Add the job again.' });
