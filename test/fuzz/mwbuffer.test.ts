import fc from 'fast-check';
import { PosthornError } from 'posthorn';
import { MWBuffer } from 'posthorn/broker';
import { expect, test } from 'vitest';
import { bufferOf } from '../core/mwbuffer/fixtures.js';

const runs = { numRuns: Number(process.env.FUZZ_RUNS ?? 500), seed: Number(process.env.FUZZ_SEED ?? 1) };

const awkward = fc.constantFrom(...'\x7f\x12\x14\r\n\0FRCLNT1SAaé日🙂\ufeff');
const text = fc.oneof(fc.string({ unit: awkward }), fc.string({ unit: 'binary' }), fc.string({ size: '+1' }));
const value = fc.oneof(
  text,
  fc.uint8Array().map((bytes) => Buffer.from(bytes)),
);
const record = fc.array(value, { minLength: 1, maxLength: 4 });
const records = fc.array(record, { maxLength: 8 });

test('records read back unchanged, from one line', () => {
  fc.assert(
    fc.property(fc.array(record, { maxLength: 60, size: 'max' }), (rows) => {
      const bytes = bufferOf(...rows).toBytes();
      expect(bytes.some((byte) => byte === 0 || byte === 10 || byte === 13)).toBe(false);
      expect([...MWBuffer.from(bytes)]).toEqual(rows);
    }),
    { ...runs, numRuns: runs.numRuns / 5 },
  );
});

test('numbers, dates and record text read back unchanged', () => {
  const number = fc.double({ noNaN: true, noDefaultInfinity: true }).map((n) => n + 0);
  fc.assert(
    fc.property(number, fc.date({ noInvalidDate: true }), fc.array(text, { minLength: 1 }), (n, date, fields) => {
      const buffer = bufferOf([n, date]);
      expect([buffer.fieldNumber(0), buffer.fieldDate(1)]).toEqual([n, date]);
      buffer.rewrite();
      buffer.stringToRecord(bufferOf(fields).recordToString());
      expect([...buffer]).toEqual([fields]);
    }),
    runs,
  );
});

test('any run of edits and moves does what it would to an array', () => {
  const acts = fc.constantFrom('write', 'append', 'set', 'delete', 'next', 'prior', 'first', 'last', 'bytes');
  fc.assert(
    fc.property(records, fc.array(fc.tuple(acts, record), { maxLength: 40, size: 'max' }), (start, steps) => {
      const rows = start.map((row) => [...row]);
      const buffer = bufferOf(...rows);
      let at = 0;
      for (const [act, fields] of steps) {
        if (act === 'write' || (act === 'append' && rows.length === 0)) rows.push([...fields]);
        else if (act === 'append') rows.at(-1)?.push(...fields);
        else if (act === 'set') rows[at]?.splice(0, 1, ...fields.slice(0, 1));
        else if (act === 'delete') rows.splice(at, 1);
        const moved = { next: at + 1, prior: at - 1, first: 0, last: rows.length }[act] ?? at;
        at = Math.max(0, Math.min(moved, rows.length - 1));

        if (act === 'write' || act === 'append') buffer.writeFields(act === 'write', fields);
        else if (act === 'bytes') expect(buffer.toBytes().equals(bufferOf(...rows).toBytes())).toBe(true);
        else if (act !== 'set') buffer[act]();
        else if (rows.length > 0) buffer.setField(0, fields[0]);

        const current = Array.from({ length: buffer.fieldCount }, (_, index) =>
          buffer.fieldType(index) === 'blob' ? buffer.fieldBytes(index) : buffer.field(index),
        );
        expect([buffer.recordCount, current]).toEqual([rows.length, rows[at] ?? []]);
      }
      expect([...buffer]).toEqual(rows);
    }),
    { ...runs, numRuns: runs.numRuns / 2 },
  );
});

test('damaged bytes are read, or refused with an offset that lies within them', () => {
  const byte = fc.oneof(fc.constantFrom(0x7f, 0x12, 0x14, 0x0a, 0x41, 0x54, 0x61), fc.nat(255));
  const edits = fc.array(fc.tuple(fc.nat(), fc.nat(2), fc.array(byte, { maxLength: 2 })), { maxLength: 4 });
  fc.assert(
    fc.property(records, edits, (rows, changes) => {
      const bytes = [...bufferOf(...rows).toBytes()];
      for (const [at, drop, added] of changes) bytes.splice(at % (bytes.length + 1), drop, ...added);
      try {
        const buffer = MWBuffer.from(Uint8Array.from(bytes));
        const read = [...buffer];
        expect(buffer.recordCount).toBe(read.length);
        expect(buffer.toBytes().includes(0x0a)).toBe(false);
        expect([...MWBuffer.from(buffer.toBytes())]).toEqual(read);
      } catch (error) {
        if (!(error instanceof PosthornError)) throw error;
        // The offset is into the buffer as it is held, where a raw line feed or delimiter takes two bytes.
        expect(error.details?.offset).toBeLessThanOrEqual(bytes.length * 2);
      }
    }),
    { ...runs, numRuns: runs.numRuns * 2 },
  );
});
