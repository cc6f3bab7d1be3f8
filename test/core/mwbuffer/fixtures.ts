import { PosthornError } from 'posthorn';
import { MWBuffer } from 'posthorn/broker';
import { expect } from 'vitest';

/** A buffer of these records, on its first. */
export function bufferOf(...records) {
  const buffer = new MWBuffer();
  buffer.rewrite();
  for (const record of records) buffer.writeRecord(record);
  buffer.first();
  return buffer;
}

/** Bytes from text in which ^ is the escape, | ends a field and / a record. */
export const bytesOf = (text) =>
  Buffer.from(text.replaceAll('^', '\x7f').replaceAll('|', '\x12').replaceAll('/', '\x14'), 'latin1');

/** The reverse of `bytesOf`, without the three opening delimiters. */
export const shown = (buffer) =>
  buffer.toBytes().toString('latin1', 3).replaceAll('\x7f', '^').replaceAll('\x12', '|').replaceAll('\x14', '/');

export function failureOf(act) {
  try {
    act();
  } catch (error) {
    expect(error).toBeInstanceOf(PosthornError);
    return error as PosthornError;
  }
  throw new Error('It did not throw');
}
