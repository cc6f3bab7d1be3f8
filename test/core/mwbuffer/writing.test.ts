import { createReadStream } from 'node:fs';
import { join } from 'node:path';
import { PassThrough, Readable } from 'node:stream';
import { MWBuffer } from 'posthorn/broker';
import { describe, expect, test } from 'vitest';
import { tempDir } from '../../support/process.js';
import { bufferOf, bytesOf, failureOf, shown } from './fixtures.js';

test('a new buffer has no data, and a rewritten one the five empty bytes', () => {
  const buffer = new MWBuffer();
  const state = () => [buffer.hasData, buffer.dataBufferCount, buffer.recordCount, buffer.fieldCount];
  expect([...state(), buffer.bof, buffer.eof]).toEqual([false, 0, 0, 0, true, true]);
  expect(failureOf(() => buffer.field(0)).message).toMatch(/no data/);
  buffer.rewrite();
  expect([...state(), buffer.bof, buffer.eof]).toEqual([true, 5, 0, 0, true, true]);
  expect(buffer.field(0)).toBe('');
});

test('writes go to the last record, keep the counts true and leave the cursor', () => {
  const buffer = new MWBuffer();
  buffer.writeFields(true, ['a']);
  buffer.writeFields(false, ['b']);
  expect([buffer.eof, buffer.fieldCount]).toEqual([true, 2]);
  buffer.first();
  buffer.writeRecord(['c']);
  buffer.appendFields(['d']);
  buffer.writeDataBuffer(Buffer.from('e\0'));
  buffer.appendBinaryField(Buffer.from('f'));
  expect(shown(buffer)).toBe('a|b|/c|d|e^N|^T1f|//');
  expect([buffer.field(0), buffer.recordCount, buffer.eof]).toEqual(['a', 2, false]);
});

describe('values', () => {
  test.each([
    [-12, '-12'],
    [0.1, '0.1'],
    [1e21, '1e+21'],
    [1790000000000000123n, '1790000000000000123'],
    [true, '1'],
    [false, '0'],
    [null, ''],
    [undefined, ''],
    [new Date(0), '0;719163'],
    [new Date('0001-01-01T00:00:01Z'), '1000;1'],
    [new Date(-1), '86399999;719162'],
    ['\ud800', '\ufffd'],
  ])('%s is written as "%s"', (value, text) => expect(bufferOf([value]).field(0)).toBe(text));

  test.each([Number.NaN, Number.POSITIVE_INFINITY, new Date(Number.NaN), {}, Symbol('s')])(
    '%s is refused, and the write adds nothing',
    (value) => {
      const buffer = bufferOf(['a']);
      expect(failureOf(() => buffer.writeRecord(['b', value as string])).code).toBe('invalid-input');
      expect(shown(buffer)).toBe('a|//');
    },
  );

  test('are read back, with either decimal separator and an empty field as null', () => {
    const buffer = bufferOf(['1,5', '-2.5E-3', '1', '0', '1000;719164', '', 'x']);
    expect([0, 1, 5].map((at) => buffer.fieldNumber(at))).toEqual([1.5, -0.0025, null]);
    expect([2, 3, 5].map((at) => buffer.fieldBoolean(at))).toEqual([true, false, null]);
    expect([4, 5].map((at) => buffer.fieldDate(at))).toEqual([new Date('1970-01-02T00:00:01Z'), null]);
    expect(failureOf(() => buffer.fieldNumber(6)).message).toBe('Field 6, at offset 32, is not a number');
    expect(failureOf(() => buffer.fieldDate(0)).message).toMatch(/not a date-time/);
    expect(failureOf(() => buffer.fieldBoolean(0)).message).toMatch(/not a boolean/);
  });

  test('can be in a code page, which refuses what it cannot hold', () => {
    const buffer = new MWBuffer();
    buffer.encoding = 'cp1252';
    buffer.writeRecord(['€é’']);
    expect([buffer.fieldBytes(0).toString('hex'), buffer.field(0)]).toEqual(['80e992', '€é’']);
    expect(failureOf(() => buffer.writeRecord(['日'])).message).toMatch(/cannot hold/);
    for (const label of ['utf-16le', 'shift_jis', 'klingon']) failureOf(() => (buffer.encoding = label));
  });
});

test('a stream becomes one field, from its position on', async () => {
  const buffer = bufferOf(['a']);
  await buffer.writeStreamField(true, 'blob', Readable.from([Buffer.from('x\r'), Buffer.from('\ny')]));
  await buffer.appendStreamField('string', Readable.from(['z']));
  expect([shown(buffer), buffer.recordCount]).toEqual(['a|/^T1x^C^Ly|z|//', 2]);
  const aborted = buffer.appendStreamField('blob', Readable.from(['z']), { signal: AbortSignal.abort() });
  await expect(aborted).rejects.toMatchObject({ code: 'aborted' });
});

test('a stream that fails, or is aborted while it is silent, is named and adds nothing', async () => {
  const buffer = bufferOf(['a']);
  const dir = tempDir();
  const append = (stream, signal = undefined) => buffer.appendStreamField('blob', stream, { signal });
  await expect(append(createReadStream(join(dir, 'none')))).rejects.toMatchObject({ code: 'file-not-found' });
  await expect(append(createReadStream(dir))).rejects.toMatchObject({ code: 'file-unreadable' });
  await expect(append(new PassThrough(), AbortSignal.timeout(10))).rejects.toMatchObject({ code: 'timeout' });
  expect(shown(buffer)).toBe('a|//');
});

test('a record marker lets an append start a record, and a new record leave an empty one', () => {
  const [appended, written, none] = [bufferOf(['a']), bufferOf(['a']), bufferOf()];
  appended.writeRecordMarker();
  appended.appendFields(['b']);
  written.writeFields(true, []);
  written.writeRecord(['b']);
  none.writeFields(true, []);
  expect([appended, written, none].map(shown)).toEqual(['a|/b|//', 'a|//b|//', '//']);
  expect([appended.recordCount, written.recordCount]).toEqual([2, 1]);
});

test('appendRecord copies a record with its types and metadata, from the same buffer too', () => {
  const from = MWBuffer.from(bytesOf('^|/^Ax^aa|^T1b|//'));
  from.appendRecord(from);
  expect(shown(from)).toBe('^Ax^aa|^T1b|/^Ax^aa|^T1b|//');
  failureOf(() => from.appendRecord(bufferOf()));
});

describe('metadata', () => {
  test('leads the next field of an empty record, else follows the last', () => {
    const buffer = new MWBuffer();
    buffer.appendMetaData('A', 'one\n');
    buffer.appendFields(['x']);
    buffer.appendMetaData('B', 'two');
    expect(shown(buffer)).toBe('^Aone^L^ax^Btwo^b|//');
    expect(['A', 'B', 'D'].map((letter) => buffer.metaData(0, letter))).toEqual(['one\n', 'two', '']);
    expect([buffer.field(0), buffer.fieldSize(0), buffer.metaData(5, 'A')]).toEqual(['x', 1, '']);
  });

  test.each([...'CFLNRTa1', '', 'AB'])('cannot have the letter "%s"', (letter) => {
    failureOf(() => bufferOf().appendMetaData(letter, 'x'));
    failureOf(() => bufferOf(['a']).metaData(0, letter));
  });

  test('holds the session id after a rewrite, and counts as something written', () => {
    const buffer = new MWBuffer();
    buffer.sessionId = 's1';
    buffer.rewrite();
    buffer.writeRecord(['a']);
    expect(shown(buffer)).toBe('^Is1^i/a|//');
  });

  test('holds the layout once, and names fields whatever their case', () => {
    const layout = 'LAYOUT:Id;INTEGER;4;Name;STRING;20';
    const writer = new MWBuffer();
    writer.setMetaDataLayout(layout);
    writer.writeRecord([1, 'Ada']);
    writer.writeRecord([2, 'Alan']);
    expect(shown(writer)).toBe(`^M${layout}^m1|Ada|/2|Alan|//`);
    const reader = MWBuffer.from(writer.toBytes());
    expect(failureOf(() => reader.fieldByName('name')).hint).toMatch(/setMetaDataLayout/);
    reader.setMetaDataLayout(reader.metaData(0, 'M'));
    expect(reader.fieldByName('NAME')).toBe('Ada');
    failureOf(() => reader.fieldByName('age'));
    failureOf(() => reader.setMetaDataLayout('LAYOUT:a;b'));
  });
});

test('setField replaces a whole field, and refuses a missing one', () => {
  const buffer = MWBuffer.from(bytesOf('^|/^Ax^a^T1a|b|/c|//'));
  buffer.setField(0, 'long\n');
  expect(shown(buffer)).toBe('long^L|b|/c|//');
  for (const index of [2, -1]) failureOf(() => buffer.setField(index, 'x'));
});

describe('record text', () => {
  test('is written with every field quoted', () => {
    expect(bufferOf(["it's", '', 'a,b']).recordToString()).toBe("'it''s','','a,b'");
  });

  test.each([
    [`'it''s', "say ""hi""" ,  bare one ,`, [["it's", 'say "hi"', 'bare one ']]],
    [
      "a;b,'c';'d',,e",
      [
        ['a;b', 'c'],
        ['d', '', 'e'],
      ],
    ],
    ['  ', []],
  ])('%s is read', (text, records) => {
    const buffer = bufferOf(['first']);
    buffer.stringToRecords(text);
    expect([...buffer]).toEqual([['first'], ...records]);
  });

  test('stringToRecord takes one record and returns the rest', () => {
    const buffer = bufferOf(['a']);
    expect([buffer.stringToRecord("'b';'c'"), shown(buffer)]).toEqual(["'c'", 'a|/b|//']);
  });

  test.each([
    ["'a';'b'x", 7],
    ["a,'b", 2],
  ])('%s is refused with its offset, and adds nothing', (text, offset) => {
    const buffer = bufferOf();
    expect(failureOf(() => buffer.stringToRecords(text)).details).toEqual({ offset });
    expect(buffer.recordCount).toBe(0);
  });
});

describe('capacity', () => {
  test('grows by at least autoExpand, and setting it clears the buffer', () => {
    const buffer = bufferOf(['a']);
    expect([buffer.dataBufferSize, buffer.autoExpand]).toEqual([256, 256]);
    expect([buffer.expandBuffer(250), buffer.dataBufferSize]).toEqual([true, 512]);
    buffer.dataBufferSize = 20;
    expect([buffer.hasData, buffer.eof]).toEqual([false, true]);
    failureOf(() => (buffer.autoExpand = -1));
  });

  test('is a limit when autoExpand is 0', () => {
    const buffer = new MWBuffer();
    buffer.dataBufferSize = 20;
    buffer.autoExpand = 0;
    buffer.writeRecord(['fits']);
    const long = 'x'.repeat(20);
    const writes = [
      () => buffer.writeRecord([long]),
      () => buffer.setField(0, long),
      () => buffer.appendMetaData('A', long),
    ];
    for (const write of writes) expect(failureOf(write).code).toBe('too-large');
    expect([buffer.expandBuffer(100), shown(buffer)]).toEqual([false, 'fits|//']);
  });
});
