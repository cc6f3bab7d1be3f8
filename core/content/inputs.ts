import { Readable } from 'node:stream';
import { PosthornError } from '../errors/posthorn-error.js';
import { ByteSource } from './byte-source.js';

// Deeper than any operation's input; it keeps a long chain of objects from overflowing the stack.
const MAX_DEPTH = 12;

function visit(value: unknown, onInstance: (instance: object) => void, depth = 0, seen = new Set<object>()): void {
  if (typeof value !== 'object' || value === null || depth > MAX_DEPTH || seen.has(value)) return;
  seen.add(value);
  if (value instanceof ByteSource || Symbol.asyncIterator in value) onInstance(value);
  else if (!ArrayBuffer.isView(value))
    for (const item of Object.values(value)) visit(item, onInstance, depth + 1, seen);
}

/** A stream for a missing file fails before anyone reads it, which would end the process. Its reader reports it. */
export function holdStreamErrors(input: unknown): void {
  visit(input, (instance) => instance instanceof Readable && instance.once('error', () => {}));
}

/** Opens every file and stream of a validated input, and returns the function that closes them. */
export async function openInput(
  input: unknown,
  options: { remote?: boolean | undefined; signal?: AbortSignal | undefined },
): Promise<() => Promise<void>> {
  const sources: ByteSource[] = [];
  visit(input, (instance) => instance instanceof ByteSource && sources.push(instance));
  if (options.remote && sources.some((source) => source.path !== undefined)) {
    throw new PosthornError('forbidden', 'A remote caller cannot name a file on the server', {
      hint: 'Send the bytes as content instead of a path.',
    });
  }
  const opened: ByteSource[] = [];
  const close = async (): Promise<void> => {
    // A file that will not close must not turn a delivery into a failure.
    for (const source of opened) await source.close().catch(() => {});
  };
  try {
    for (const source of sources) {
      opened.push(source);
      await source.open(options);
    }
    return close;
  } catch (error) {
    await close();
    throw error;
  }
}
