import { PosthornError } from '../errors/posthorn-error.js';
import { type ByteReader, bufferReader, fileReader, type OpenLimits, streamReader, tooLarge } from './backing.js';

const brand = Symbol.for('posthorn.byte-source');

type Origin = Record<'path', string> | Uint8Array | AsyncIterable<unknown> | ByteReader;

/**
 * The bytes of a file, Buffer or stream in an operation's input. By the time an operation runs they have been opened,
 * their size is known, and they can be read any number of times. It serves as an HTTP request's body as it is.
 */
export class ByteSource {
  /** The local file that it reads, if any. */
  readonly path: string | undefined;
  readonly #origin: Origin;
  readonly #maxBytes: number;
  #reader: ByteReader | undefined;
  #opening: Promise<ByteReader> | undefined;
  #users = 0;

  constructor(origin: Origin, { maxBytes = Number.POSITIVE_INFINITY }: Partial<Pick<OpenLimits, 'maxBytes'>> = {}) {
    this.#origin = origin;
    this.#maxBytes = maxBytes;
    if (origin instanceof Uint8Array) {
      this.#reader = bufferReader(Buffer.from(origin.buffer, origin.byteOffset, origin.length));
    } else if (Symbol.asyncIterator in origin) this.#reader = undefined;
    else if ('read' in origin) this.#reader = origin;
    else this.path = origin.path;
  }

  /** A plugin may bring its own copy of this package, so `instanceof` goes by a brand. */
  static [Symbol.hasInstance](value: unknown): boolean {
    return typeof value === 'object' && value !== null && brand in value;
  }

  /** In bytes. */
  get size(): number {
    return this.#opened().size;
  }

  /** Reads a range piece by piece; `end` is exclusive. */
  stream(start = 0, end: number = this.size): AsyncIterable<Buffer> {
    return this.#opened().read(start, Math.min(end, this.size));
  }

  /** Reads a range into memory; `end` is exclusive. */
  async bytes(start = 0, end: number = this.size): Promise<Buffer> {
    const chunks: Buffer[] = [];
    for await (const chunk of this.stream(start, end)) chunks.push(chunk);
    return Buffer.concat(chunks);
  }

  /** A range of the same bytes, for one chunk of an upload. */
  slice(start: number, end: number = this.size): ByteSource {
    const size = Math.max(0, Math.min(end, this.size) - start);
    return new ByteSource({ size, read: (from, to) => this.stream(start + from, start + to) });
  }

  /** Opens the file or reads the stream. Posthorn does this for an operation's input. Pair it with `close`, even if it fails. */
  async open({ signal }: Partial<Pick<OpenLimits, 'signal'>> = {}): Promise<void> {
    this.#users++;
    if (!this.#reader) {
      this.#opening ??= this.#load({ maxBytes: this.#maxBytes, signal });
      this.#reader = await this.#opening;
    }
    if (this.size > this.#maxBytes) throw tooLarge(this.path ?? 'The content', this.#maxBytes);
  }

  /** Frees what `open` took. */
  async close(): Promise<void> {
    if (--this.#users > 0 || !this.#opening) return;
    const reader = this.#reader;
    this.#reader = this.#opening = undefined;
    await reader?.close?.();
  }

  #load(limits: OpenLimits): Promise<ByteReader> {
    if (Symbol.asyncIterator in this.#origin) return streamReader(this.#origin, limits);
    return fileReader(this.path ?? '', limits);
  }

  #opened(): ByteReader {
    if (this.#reader) return this.#reader;
    throw new PosthornError('internal', 'A file or stream was read outside the call that opened it');
  }
}

Object.defineProperty(ByteSource.prototype, brand, { value: true });
