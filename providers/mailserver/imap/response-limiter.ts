import type { Socket } from 'node:net';
import type { ImapFlow } from 'imapflow';
import type { Connection } from '../connection/connection.js';
import { tooLarge } from '../connection/failures.js';

// LIST takes a line a folder. Messages are fetched a few hundred at a time.
const MAX_LINES = 100_000;
// A search's reply is one line, of about eight bytes a message.
const MAX_BYTES = 32 * 1024 * 1024;
// When another program marks or removes a whole folder, the server tells of each message in a short line.
const MAX_NOTICES = 1_000_000;
const NOTICE_BYTES = 256;
// Enough of a line's start to tell its kind, and of its end to find a literal's size.
const EDGE = 32;
const LF = 10;

/**
 * Bounds the reply to each command. Short lines cost far more time and memory than their bytes, and imapflow counts
 * neither them nor the pieces of one response.
 */
export class ResponseLimiter {
  readonly #connection: Connection;
  readonly #client: ImapFlow;
  #left = { lines: MAX_LINES, bytes: MAX_BYTES, notices: 0 };
  #written = 0;
  #line = { edges: '', bytes: 0 };
  #literalBytes = 0;
  /** The response under way, once its first line has ended in a literal. */
  #response: 'message' | 'other' | undefined;

  constructor(connection: Connection, client: ImapFlow) {
    this.#connection = connection;
    this.#client = client;
  }

  watch(socket: Socket): Socket {
    // Unlike `on`, this does not start the flow before imapflow listens.
    return socket.prependListener('data', (chunk: Buffer) => {
      // Signing in counts as one command, since imapflow answers any number of challenges.
      if (this.#client.usable && socket.bytesWritten !== this.#written) this.#beginCommand(socket.bytesWritten);
      this.#count(chunk);
      const { lines, bytes } = this.#left;
      if (lines >= 0 && bytes >= 0) return;
      const excess = lines < 0 ? `${MAX_LINES} lines` : `${MAX_BYTES} bytes`;
      this.#connection.end(tooLarge(this.#connection.endpoint, `over ${excess} in reply to one command`));
    });
  }

  #beginCommand(written: number): void {
    const { mailbox } = this.#client;
    this.#written = written;
    this.#left = { lines: MAX_LINES, bytes: MAX_BYTES, notices: mailbox ? Math.min(mailbox.exists, MAX_NOTICES) : 0 };
  }

  #count(chunk: Buffer): void {
    for (let at = 0, end = 0; at < chunk.length; at = end) {
      if (this.#literalBytes > 0) {
        end = Math.min(chunk.length, at + this.#literalBytes);
        this.#literalBytes -= end - at;
        if (this.#response !== 'message') this.#left.bytes -= end - at;
        continue;
      }
      end = chunk.indexOf(LF, at) + 1 || chunk.length;
      const text = this.#line.edges + chunk.toString('latin1', at, end);
      const edges = text.length > 2 * EDGE ? text.slice(0, EDGE) + text.slice(-EDGE) : text;
      this.#line = { edges, bytes: this.#line.bytes + end - at };
      this.#left.bytes -= end - at;
      if (chunk[end - 1] === LF) this.#endLine();
    }
  }

  #endLine(): void {
    const { edges, bytes } = this.#line;
    const literal = /\{(\d+)\}\r?\n$/.exec(edges)?.[1];
    const response = this.#response ?? (/^\* \d/.test(edges) ? 'message' : 'other');
    const isNotice = response === 'message' && !this.#response && !literal && bytes <= NOTICE_BYTES;
    if (isNotice && this.#left.notices-- > 0) this.#left.bytes += bytes;
    else this.#left.lines--;
    this.#line = { edges: '', bytes: 0 };
    this.#literalBytes = Number(literal ?? 0);
    this.#response = literal ? response : undefined;
  }
}
