import { ByteSource } from '../../content/byte-source.js';
import type { MWBuffer } from '../../mwbuffer/mwbuffer.js';
import type { FieldValue } from '../../mwbuffer/values.js';
import { badLayout, isMembers, KIND, MAX_DEPTH, memberPath, quoted } from './paths.js';

/** A stream has to be in memory to become a field. This is above the largest message that any service takes. */
const MAX_STREAM_BYTES = 192 * 1024 * 1024;

interface Field {
  readonly value: FieldValue;
  readonly kind?: string;
}

/** Adds a value to a buffer as records. Streams in it are read to their end. */
export async function writeValue(buffer: MWBuffer, root: unknown, signal?: AbortSignal): Promise<void> {
  const name = (text: string, kind: string | undefined, newRecord: boolean): void => {
    buffer.writeFields(newRecord, [text]);
    if (kind) buffer.appendMetaData(KIND, kind);
  };
  const pair = async (text: string, value: unknown, newRecord: boolean): Promise<void> => {
    const field = isStream(value) ? { value: await bytesOf(value, signal), kind: 'stream' } : fieldOf(value);
    name(text, field.kind, newRecord);
    buffer.appendFields([field.value]);
  };
  const write = async (path: string, given: unknown, depth: number): Promise<void> => {
    if (depth > MAX_DEPTH) throw badLayout(`${quoted(path)} is circular, or more than ${MAX_DEPTH} levels deep`);
    const value = plain(given);
    if (Array.isArray(value)) {
      // A list that is itself an item has to be begun, or its items would join the one before.
      if (value.length === 0 || path.endsWith('[]')) name(path, 'list', true);
      for (const item of value) await write(`${path}[]`, item, depth + 1);
    } else if (isMembers(value)) {
      const members = Object.entries(value).filter(([, member]) => member !== undefined);
      // The members of the whole value each have a record, which is easier to write and read by hand.
      const inline = (member: unknown): boolean => depth > 0 && !Array.isArray(member) && !isMembers(member);
      if (depth > 0 || members.length === 0) name(path, undefined, true);
      for (const [key, member] of members) if (inline(member)) await pair(key, member, false);
      for (const [key, member] of members) if (!inline(member)) await write(memberPath(path, key), member, depth + 1);
    } else {
      await pair(path, value, true);
    }
  };
  if (root !== undefined) await write('', root, 0);
}

/** Reads a file or a stream into memory, with the errors that an operation would throw for it. */
export async function bytesOf(
  origin: { path: string } | AsyncIterable<unknown> | ByteSource,
  signal: AbortSignal | undefined,
): Promise<Buffer> {
  const source = origin instanceof ByteSource ? origin : new ByteSource(origin, { maxBytes: MAX_STREAM_BYTES });
  try {
    await source.open({ signal });
    return await source.bytes();
  } finally {
    await source.close();
  }
}

const isStream = (value: unknown): value is AsyncIterable<unknown> =>
  typeof value === 'object' && value !== null && Symbol.asyncIterator in value;

/** What JSON would make of an object such as a URL. */
const plain = (value: unknown): unknown =>
  isMembers(value) && typeof value.toJSON === 'function' ? value.toJSON() : value;

function fieldOf(value: unknown): Field {
  if (typeof value === 'string' || value instanceof Uint8Array) return { value };
  if (typeof value === 'number' || typeof value === 'bigint') return { value: String(value), kind: typeof value };
  if (typeof value === 'boolean') return { value, kind: 'boolean' };
  if (value instanceof Date) return { value: Number.isNaN(value.getTime()) ? null : value, kind: 'date' };
  if (value === null || value === undefined) return { value, kind: String(value) };
  throw badLayout(`A ${typeof value} cannot be sent over MidWare`, 'Pass data only.');
}
