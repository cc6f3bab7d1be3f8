import { deflateRawSync, inflateRawSync } from 'node:zlib';
import type { z } from 'zod';
import { type Json, PosthornError } from '../../../core/plugin-entry.js';

// Programs store cursors, so the first characters name the format.
const FORMAT = '1.';
const MAX_BYTES = 64 * 1024 * 1024;

export const writeCursor = (state: Json): string =>
  FORMAT + deflateRawSync(JSON.stringify(state)).toString('base64url');

export function readCursor<T>(cursor: string, schema: z.ZodType<T>): T {
  try {
    const packed = Buffer.from(cursor.startsWith(FORMAT) ? cursor.slice(FORMAT.length) : '', 'base64url');
    return schema.parse(JSON.parse(inflateRawSync(packed, { maxOutputLength: MAX_BYTES }).toString()));
  } catch {
    throw foreignCursor();
  }
}

export const foreignCursor = (): PosthornError =>
  new PosthornError('invalid-input', 'cursor did not come from this call on this folder', {
    hint: 'Pass it back unchanged, with the same query.',
  });

export const cursorExpired = (): PosthornError =>
  new PosthornError('cursor-expired', 'The server has renumbered the folder since this cursor was given', {
    hint: 'List the folder again, and go on from a new cursor.',
  });
