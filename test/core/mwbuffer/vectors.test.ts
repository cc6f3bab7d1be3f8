import { readFileSync } from 'node:fs';
import { MWBuffer } from 'posthorn/broker';
import { describe, expect, test } from 'vitest';

const vectors = JSON.parse(readFileSync(new URL('../../vectors/mwbuffer.json', import.meta.url), 'utf8'));
const dataOf = ({ text, hex }) => (text === undefined ? Buffer.from(hex, 'hex') : Buffer.from(text));

function writeField(buffer, field) {
  const metaData = (where) => {
    for (const { letter, text, at } of field.meta ?? []) if (at === where) buffer.appendMetaData(letter, text);
  };
  metaData('before');
  if (field.text === undefined) buffer.appendBinaryField(dataOf(field), field.type);
  else buffer.writeFields(false, [field.text]);
  metaData('after');
}

describe.each<{ name; records; hex; readable }>(vectors)('$name', ({ records, hex, readable = records.length }) => {
  test('is written as the original writes it', () => {
    const buffer = new MWBuffer();
    for (const [index, record] of records.entries()) {
      if (index > 0) buffer.writeRecordMarker();
      for (const field of record) writeField(buffer, field);
    }
    expect(buffer.toBytes().toString('hex')).toBe(hex);
  });

  test('is read as the original reads it', () => {
    const buffer = MWBuffer.from(Buffer.from(hex, 'hex'));
    expect(buffer.recordCount).toBe(readable);
    for (const record of records.slice(0, readable)) {
      expect([buffer.eof, buffer.fieldCount]).toEqual([false, record.length]);
      for (const [index, field] of record.entries()) {
        const bytes = dataOf(field);
        expect(buffer.getStreamField(index)).toEqual({ bytes, type: field.type ?? 'string' });
        expect(buffer.field(index)).toBe(field.type === 'blob' ? '** BLOB **' : bytes.toString());
        for (const { letter, text } of field.meta ?? []) expect(buffer.metaData(index, letter)).toBe(text);
      }
      buffer.next();
    }
    expect(buffer.eof).toBe(true);
    expect(buffer.toBytes().toString('hex')).toBe(hex);
  });
});
