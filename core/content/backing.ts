import { randomUUID } from 'node:crypto';
import { type FileHandle, open, unlink } from 'node:fs/promises';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { Readable } from 'node:stream';
import { untilAborted } from '../errors/abort.js';
import { PosthornError } from '../errors/posthorn-error.js';
import { messageOf, systemCodeOf } from '../errors/redact.js';

/** Bytes of a known size, any range of which can be read. `end` is exclusive. */
export interface ByteReader {
  /** The number of bytes. */
  readonly size: number;
  /** Returns the bytes from `start` up to, but not including, `end`. */
  read(start: number, end: number): AsyncIterable<Buffer>;
  /** Frees whatever holds the bytes. */
  close?(): Promise<void>;
}

export interface OpenLimits {
  /** The largest size allowed, in bytes. Larger content throws `too-large`. */
  maxBytes: number;
  /** Aborts the reading. */
  signal: AbortSignal | undefined;
}

// A multiple of 57, the bytes in one line of MIME base64, so that encoders carry nothing over between chunks.
const CHUNK_BYTES = 57 * 1024;
const SPOOL_AFTER_BYTES = 1024 * 1024;

export const tooLarge = (name: string, maxBytes: number): PosthornError =>
  new PosthornError('too-large', `${name} is over the limit of ${maxBytes} bytes`, {
    hint: 'Send a smaller file, or a link to it.',
  });

export const bufferReader = (buffer: Buffer): ByteReader => ({
  size: buffer.length,
  async *read(start, end) {
    for (let at = start; at < end; at += CHUNK_BYTES) yield buffer.subarray(at, Math.min(end, at + CHUNK_BYTES));
  },
});

const handleReader = (handle: FileHandle, size: number, name: string): ByteReader => ({
  size,
  async *read(start, end) {
    for (let at = start; at < end; ) {
      const buffer = Buffer.allocUnsafe(Math.min(CHUNK_BYTES, end - at));
      const { bytesRead } = await handle.read(buffer, 0, buffer.length, at).catch((error: unknown) => {
        throw unreadable(name, error);
      });
      if (bytesRead === 0) throw unreadable(name, 'it became shorter while it was being sent');
      at += bytesRead;
      yield buffer.subarray(0, bytesRead);
    }
  },
  close: () => handle.close(),
});

export async function fileReader(path: string, limits: OpenLimits): Promise<ByteReader> {
  let handle: FileHandle | undefined;
  try {
    handle = await open(path);
    const stats = await handle.stat();
    if (stats.isDirectory()) throw new Error('it is a folder');
    if (stats.isFile() && stats.size > 0) return handleReader(handle, stats.size, path);
    // Pipes, devices and /proc tell no size and can be read only once.
    return await streamReader(handle.createReadStream(), limits, path);
  } catch (error) {
    await handle?.close().catch(() => {});
    throw unreadable(path, error);
  }
}

/** Keeps a stream's bytes, since their size is needed first and a refused request is sent again. */
export async function streamReader(
  stream: AsyncIterable<unknown>,
  { maxBytes, signal }: OpenLimits,
  name = 'A stream',
): Promise<ByteReader> {
  const held: Buffer[] = [];
  let spool: FileHandle | undefined;
  let chunks: AsyncIterator<unknown> | undefined;
  let size = 0;
  try {
    if (stream instanceof Readable && (stream.readableEnded || stream.destroyed)) {
      throw stream.errored ?? new Error('it has already been read; make a new one for each call');
    }
    chunks = stream[Symbol.asyncIterator]();
    for (;;) {
      const { done, value } = await untilAborted(chunks.next(), signal);
      if (done) break;
      if (typeof value !== 'string' && !(value instanceof Uint8Array))
        throw new Error('it gave neither bytes nor text');
      // Copied, because a producer may fill the same buffer again.
      const chunk = Buffer.from(value);
      size += chunk.length;
      if (size > maxBytes) throw tooLarge(name, maxBytes);
      held.push(chunk);
      if (size <= SPOOL_AFTER_BYTES) continue;
      spool ??= await openSpool().catch(unspooled);
      await spool.appendFile(Buffer.concat(held.splice(0))).catch(unspooled);
    }
    return spool ? handleReader(spool, size, name) : bufferReader(Buffer.concat(held));
  } catch (error) {
    if (stream instanceof Readable) stream.destroy();
    // A generator or a web stream frees its file or socket only when told. Not awaited: it may be stuck in a read.
    else new Promise((resolve) => resolve(chunks?.return?.())).catch(() => {});
    await spool?.close();
    throw unreadable(name, error);
  }
}

async function openSpool(): Promise<FileHandle> {
  const path = join(tmpdir(), `posthorn-${randomUUID()}`);
  const handle = await open(path, 'wx+', 0o600);
  // Nameless from here on, so that not even a killed process leaves it behind.
  await unlink(path);
  return handle;
}

function unspooled(cause: unknown): never {
  throw new PosthornError('file-unwritable', `A long stream cannot be kept in ${tmpdir()}: ${messageOf(cause)}`, {
    hint: 'Set TMPDIR to a folder that can be written to and has room, or pass a path or a Buffer.',
    cause,
  });
}

function unreadable(name: string, error: unknown): PosthornError {
  if (error instanceof PosthornError) return error;
  if (systemCodeOf(error) !== 'ENOENT') {
    return new PosthornError('file-unreadable', `${name} cannot be read: ${messageOf(error)}`, { cause: error });
  }
  const path = error instanceof Error && 'path' in error ? String(error.path) : name;
  return new PosthornError('file-not-found', `The file ${path} does not exist`, {
    hint: /^https?:/i.test(path)
      ? 'Posthorn fetches no URL: pass the bytes as content.'
      : 'A relative path starts from the working directory.',
  });
}
