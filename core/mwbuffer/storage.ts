import { once } from 'node:events';
import type { Readable } from 'node:stream';
import { abortError } from '../errors/abort.js';
import { PosthornError } from '../errors/posthorn-error.js';
import { messageOf, systemCodeOf } from '../errors/redact.js';
import { damaged } from './format.js';

const PREFIX = 'MWBUFFER';
const LINE_END = '\r\n';
const DIGITS_BY_VERSION = new Map([
  ['1', 8],
  ['2', 10],
]);

/** Options of the methods that read or write a file or a stream. */
export interface StorageOptions {
  /** Aborts the read or write. */
  signal?: AbortSignal;
}

/** A buffer as it is saved. */
export function frame(headerSize: number, content: Uint8Array): Buffer {
  const count = String(headerSize + content.length);
  const label = count.length > 8 ? `2${count.padStart(10, '0')}` : `1${count.padStart(8, '0')}`;
  return Buffer.concat([Buffer.from(PREFIX + label), Buffer.alloc(headerSize), content, Buffer.from(LINE_END)]);
}

/** Names the failure of a file or a stream. */
export function storageFailure(
  cause: unknown,
  act: 'read' | 'written',
  signal?: AbortSignal,
  subject = 'The buffer',
): PosthornError {
  if (signal?.aborted) return abortError(signal);
  if (cause instanceof PosthornError) return cause;
  const unread = systemCodeOf(cause) === 'ENOENT' ? 'file-not-found' : 'file-unreadable';
  const message = `${subject} cannot be ${act}: ${messageOf(cause)}`;
  return new PosthornError(act === 'read' ? unread : 'file-unwritable', message, {
    hint: 'Check the path and its permissions.',
    cause,
  });
}

/** Takes one saved buffer off the stream and leaves what follows it. `offset` is where its bytes began. */
export async function readFrame(stream: Readable, signal?: AbortSignal): Promise<{ bytes: Buffer; offset: number }> {
  let position = 0;
  const take = async (count: number, what: string): Promise<Buffer> => {
    const bytes = await read(stream, count, signal);
    position += bytes.length;
    if (bytes.length < count) throw damaged(`it ends within ${what}`, position);
    return bytes;
  };
  if (String(await take(PREFIX.length, 'the prefix')) !== PREFIX) throw damaged(`it does not start with ${PREFIX}`, 0);
  const digits = DIGITS_BY_VERSION.get(String(await take(1, 'the version')));
  if (!digits) throw damaged('its version is neither 1 nor 2', PREFIX.length);
  const count = String(await take(digits, 'the length'));
  if (!/^\d+$/.test(count)) throw damaged('its length is not a number', position - digits);
  const offset = position;
  const bytes = await take(Number(count), `the ${Number(count)} bytes that it announces`);
  if (String(await take(2, 'the closing CR LF')) !== LINE_END) throw damaged('CR LF does not follow it', position - 2);
  return { bytes, offset };
}

/** Returns fewer bytes only at the end of the stream. Memory grows with what arrives, not with what is asked for. */
async function read(stream: Readable, count: number, signal: AbortSignal | undefined): Promise<Buffer> {
  const chunks: Uint8Array[] = [];
  for (let missing = count; missing > 0; ) {
    signal?.throwIfAborted();
    const chunk: unknown = stream.read();
    if (chunk instanceof Uint8Array) {
      if (chunk.length > missing) stream.unshift(chunk.subarray(missing));
      chunks.push(chunk.subarray(0, missing));
      missing -= chunk.length;
    } else if (chunk !== null) {
      throw damaged('the stream yields text or objects, not bytes', 0);
    } else if (stream.errored) {
      throw stream.errored;
    } else if (stream.readableEnded || stream.destroyed) {
      break;
    } else {
      await change(stream, signal);
    }
  }
  return Buffer.concat(chunks);
}

async function change(stream: Readable, signal: AbortSignal | undefined): Promise<void> {
  const done = new AbortController();
  const options = { signal: signal ? AbortSignal.any([signal, done.signal]) : done.signal };
  try {
    await Promise.race(['readable', 'end', 'close'].map((event) => once(stream, event, options)));
  } finally {
    done.abort();
  }
}
