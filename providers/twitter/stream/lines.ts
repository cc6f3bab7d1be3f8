import { on } from 'node:events';
import type { Readable } from 'node:stream';
import { PosthornError } from '../../../core/plugin-entry.js';

// A post of 25,000 characters with its entities and author is under a third of this.
const MAX_LINE_BYTES = 1024 * 1024;
// Read ahead of a busy consumer, since a paused socket looks stalled and X drops a client that falls behind.
const MAX_WAITING_CHUNKS = 1000;
// A Buffer costs some 200 bytes beside its own, so a line that comes a byte at a time is joined as it goes.
const MAX_PIECES = 4096;
const LINE_FEED = 0x0a;

/** The whole lines of a body, which is destroyed afterwards. What arrived before a failure is yielded before it is thrown. */
export async function* linesOf(body: Readable): AsyncGenerator<string, void> {
  if (body.destroyed) return;
  let pieces: Buffer[] = [];
  let size = 0;
  const add = (piece: Buffer): void => {
    size += piece.length;
    if (pieces.length === MAX_PIECES) pieces = [Buffer.concat(pieces)];
    if (size <= MAX_LINE_BYTES) return void pieces.push(piece);
    throw new PosthornError('too-large', `A line of X's stream is over the limit of ${MAX_LINE_BYTES} bytes`, {
      hint: 'Check endpoints.api, and any proxy in between.',
    });
  };
  try {
    const chunks: AsyncIterable<Buffer[]> = on(body, 'data', {
      close: ['end', 'close'],
      highWaterMark: MAX_WAITING_CHUNKS,
    });
    for await (let [rest = Buffer.alloc(0)] of chunks) {
      for (let end = rest.indexOf(LINE_FEED); end >= 0; end = rest.indexOf(LINE_FEED)) {
        add(rest.subarray(0, end));
        const line = Buffer.concat(pieces).toString().trim();
        [pieces, size, rest] = [[], 0, rest.subarray(end + 1)];
        yield line;
      }
      add(rest);
    }
  } catch (error) {
    throw error instanceof PosthornError ? error : lost('it was cut', error);
  } finally {
    body.destroy();
  }
}

export const lost = (how: string, cause?: unknown): PosthornError =>
  new PosthornError('network', `X's stream was lost: ${how}`, { retryable: true, cause });
