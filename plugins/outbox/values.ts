import { z } from 'zod';
import { ByteSource, PosthornError } from '../../core/plugin-entry.js';

// The pipeline opens no file that lies deeper, and it ends a circular object.
const MAX_DEPTH = 12;

/** What JSON lacks is written as an object with one key, `$`. An object that has such a key itself is tagged too. */
const tagged = z.union([
  z.tuple([z.literal('file'), z.number(), z.number()]),
  z.tuple([z.literal('object'), z.array(z.tuple([z.string(), z.unknown()]))]),
  z.tuple([z.enum(['date', 'bytes', 'number', 'bigint', 'url', 'undefined']), z.string()]),
]);

/** Turns a validated input or an output into JSON. `offsetOf` says where a file's bytes will start. */
export function encode(value: unknown, offsetOf?: (file: ByteSource) => number, path: string[] = []): unknown {
  if (typeof value === 'string' || typeof value === 'boolean' || value === null) return value;
  if (typeof value === 'number') return Number.isFinite(value) ? value : { $: ['number', String(value)] };
  if (typeof value === 'bigint' || value === undefined) return { $: [typeof value, String(value)] };
  if (value instanceof Date) return { $: ['date', String(value.getTime())] };
  if (value instanceof URL) return { $: ['url', value.href] };
  if (value instanceof Uint8Array) return { $: ['bytes', Buffer.from(value).toString('base64')] };
  if (value instanceof ByteSource && offsetOf) return { $: ['file', offsetOf(value), value.size] };
  if (path.length <= MAX_DEPTH) {
    if (Array.isArray(value)) return value.map((item, index) => encode(item, offsetOf, [...path, String(index)]));
    if (isPlain(value)) {
      const entries = Object.entries(value)
        .filter(([, item]) => item !== undefined)
        .map(([key, item]) => [key, encode(item, offsetOf, [...path, key])]);
      return '$' in value ? { $: ['object', entries] } : Object.fromEntries(entries);
    }
  }
  throw new PosthornError('invalid-input', `${path.join('.') || 'The value'} cannot be stored in the outbox`, {
    hint: `It keeps JSON, dates, URLs, bytes and files, up to ${MAX_DEPTH} levels deep.`,
  });
}

export function decode(value: unknown, file?: (start: number, size: number) => ByteSource): unknown {
  if (typeof value !== 'object' || value === null) return value;
  if (Array.isArray(value)) return value.map((item) => decode(item, file));
  const tag = '$' in value ? tagged.parse(value.$) : (['object', Object.entries(value)] as const);
  switch (tag[0]) {
    case 'object':
      return Object.fromEntries(tag[1].map(([key, item]) => [key, decode(item, file)]));
    case 'file':
      return file?.(tag[1], tag[2]);
    case 'date':
      return new Date(Number(tag[1]));
    case 'bytes':
      return Buffer.from(tag[1], 'base64');
    case 'number':
      return Number(tag[1]);
    case 'bigint':
      return BigInt(tag[1]);
    case 'url':
      return new URL(tag[1]);
    case 'undefined':
      return undefined;
  }
}

/** The same text whatever order an object's keys were given in. */
export const canonical = (encoded: unknown): string =>
  JSON.stringify(encoded, (_, value: unknown) =>
    isPlain(value) ? Object.fromEntries(Object.entries(value).sort(([a], [b]) => (a < b ? -1 : 1))) : value,
  );

const isPlain = (value: unknown): value is object =>
  typeof value === 'object' && value !== null && [Object.prototype, null].includes(Object.getPrototypeOf(value));
