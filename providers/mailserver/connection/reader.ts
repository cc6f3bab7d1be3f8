import type { Readable } from 'node:stream';
import type { Connection } from './connection.js';
import { tooLarge } from './failures.js';

/** RFC 1939 allows 512, but a SASL challenge may be longer. */
const MAX_STATUS_BYTES = 16 * 1024;
const LF = 10;
const CR = 13;
const DOT = 46;
const EMPTY = Buffer.alloc(0);

/** Reads replies from a socket, taking from it only as fast as they are consumed. */
export class ReplyReader {
  readonly #socket: Readable;
  readonly #connection: Connection;
  #unread: Buffer = EMPTY;

  constructor(socket: Readable, connection: Connection) {
    this.#socket = socket;
    this.#connection = connection;
  }

  get hasUnread(): boolean {
    return this.#unread.length > 0 || this.#socket.readableLength > 0;
  }

  /** A status line, without its end. */
  async line(): Promise<string> {
    for (let searched = 0; ; await this.#more()) {
      const end = this.#unread.indexOf(LF, searched);
      searched = this.#unread.length;
      if ((end < 0 ? searched : end) > MAX_STATUS_BYTES) this.#refuse(`a line of over ${MAX_STATUS_BYTES} bytes`);
      if (end >= 0)
        return this.#take(end + 1)
          .toString()
          .replace(/\r?\n$/, '');
    }
  }

  /** POP3's lines up to the one that holds only a dot, less the dot that was put before any other (RFC 1939 §3). */
  async *block(maxBytes: number): AsyncGenerator<Buffer> {
    let size = 0;
    for (let atLineStart = true, ended = false; !ended; ) {
      const pieces: Buffer[] = [];
      while (this.#unread.length > 0) {
        if (atLineStart && this.#unread[0] === DOT) {
          const lineEnd = this.#unread[1] === CR ? 2 : 1;
          if (this.#unread.length <= lineEnd) break;
          ended = this.#unread[lineEnd] === LF;
          this.#take(ended ? lineEnd + 1 : 1);
          if (ended) break;
        }
        const beforeDot = this.#unread.indexOf('\n.');
        const piece = this.#take(beforeDot < 0 ? this.#unread.length : beforeDot + 1);
        atLineStart = piece.at(-1) === LF;
        pieces.push(piece);
      }
      const chunk = Buffer.concat(pieces);
      size += chunk.length;
      if (size > maxBytes) this.#refuse(`a reply of over ${maxBytes} bytes`);
      yield chunk;
      if (!ended) await this.#more();
    }
  }

  #take(length: number): Buffer {
    const taken = this.#unread.subarray(0, length);
    this.#unread = this.#unread.subarray(length);
    return taken;
  }

  async #more(): Promise<void> {
    let chunk: unknown = this.#socket.read();
    for (; !Buffer.isBuffer(chunk); chunk = this.#socket.read()) {
      await this.#connection.wait((resolve) => this.#socket.once('readable', resolve));
    }
    this.#unread = this.#unread.length === 0 ? chunk : Buffer.concat([this.#unread, chunk]);
  }

  #refuse(what: string): never {
    const error = tooLarge(this.#connection.endpoint, what);
    this.#connection.end(error);
    throw error;
  }
}
