import { MWBuffer } from 'posthorn/broker';
import { describe, expect, test } from 'vitest';
import { bufferOf, bytesOf, failureOf, shown } from './fixtures.js';

const where = (buffer) => `${buffer.field(0)}${buffer.bof ? ' bof' : ''}${buffer.eof ? ' eof' : ''}`;
const firsts = (buffer) => [...buffer].map(([field]) => field);

test('a missing field is an empty string field, and a negative index throws', () => {
  const buffer = bufferOf(['', Buffer.from('\0\0')]);
  const facts = (at) => [buffer.field(at), buffer.fieldType(at), buffer.fieldSize(at), buffer.isValidFields(at)];
  expect([0, 1, 2].map(facts)).toEqual([
    ['', 'string', 0, true],
    ['** BLOB **', 'blob', 2, true],
    ['', 'string', 0, false],
  ]);
  expect(buffer.getStreamField(2)).toEqual({ bytes: Buffer.alloc(0), type: 'string' });
  expect(buffer.isValidFields(-1)).toBe(false);
  for (const index of [-1, 0.5]) failureOf(() => buffer.field(index));
});

test('every field of a very wide record is reached', () => {
  const values = Array.from({ length: 70_000 }, (_, index) => String(index));
  const buffer = bufferOf(values, ['next']);
  expect([buffer.fieldCount, buffer.field(69_999), buffer.field(65_536)]).toEqual([70_000, '69999', '65536']);
  expect([...buffer].flat().join()).toBe(`${values},next`);
});

test('the cursor never leaves the records', () => {
  const buffer = bufferOf(['a'], ['b']);
  const moves = ['next', 'next', 'prior', 'prior', 'last', 'first'].map((move) => {
    buffer[move]();
    return where(buffer);
  });
  expect(moves).toEqual(['b', 'b eof', 'a', 'a bof', 'b eof', 'a bof']);
  const empty = bufferOf();
  for (const move of ['first', 'last', 'next', 'prior']) {
    empty[move]();
    expect(where(empty)).toBe(' bof eof');
  }
});

test('iterating returns text and blobs, and leaves the cursor', () => {
  const buffer = bufferOf(['a', Buffer.from('b')], ['é']);
  expect([[...buffer], where(buffer)]).toEqual([[['a', Buffer.from('b')], ['é']], 'a bof']);
});

test('offsets and bookmarks count the header', () => {
  const buffer = bufferOf(['a'], ['b']);
  buffer.headerSize = 10;
  expect([buffer.tell(), buffer.dataBufferCount, shown(buffer)]).toEqual([13, 20, 'a|/b|//']);
  buffer.last();
  const bookmark = buffer.getBookmark();
  buffer.seek(12);
  expect([bookmark, where(buffer)]).toEqual([16, 'a']);
  buffer.freeBookmark(bookmark);
  buffer.gotoBookmark(bookmark);
  expect(where(buffer)).toBe('b');
  for (const offset of [11, 20, Number.NaN]) failureOf(() => buffer.seek(offset));
});

test('delete lands on the next record, or the one before the last', () => {
  const buffer = bufferOf(['a'], ['b'], ['c']);
  buffer.next();
  const steps = [1, 2, 3].map(() => {
    buffer.delete();
    return [where(buffer), buffer.recordCount];
  });
  expect(steps).toEqual([
    ['c', 2],
    ['a', 1],
    [' bof eof', 0],
  ]);
  failureOf(() => new MWBuffer().delete());
});

test.each([
  [[2], ['Alan'], {}, true, '2'],
  [[2], ['alan'], {}, false, '3'],
  [[2], ['aLAN'], { caseInsensitive: true }, true, '2'],
  [[2], ['émile'], { caseInsensitive: true }, false, '3'],
  [[2], ['Al'], { partial: true }, true, '2'],
  [[2, 1], ['A', 2], { partial: true }, true, '2'],
  [[1, 2], [1, 'Alan'], {}, false, '3'],
])('locate(%j, %j, %j) is %s and ends on %s', (keys, values, options, found, record) => {
  const buffer = bufferOf([1, 'Ada'], [2, 'Alan'], [3, 'Émile']);
  buffer.last();
  expect([buffer.locate(keys, values, options), where(buffer)]).toEqual([found, record]);
});

test('locate counts fields from 1', () => {
  expect(failureOf(() => bufferOf(['a']).locate([0], ['a'])).hint).toMatch(/from 1/);
});

test('sort compares bytes up to a NUL, stably, and descending is the reverse', () => {
  const keys = ['a', 'k\0z', '9', '\u{1f642}', 'B', 'k\0a', '\uff21', '10'];
  const sorted = ['10', '9', 'B', 'a', 'k\0z', 'k\0a', '\uff21', '\u{1f642}'];
  const [up, down] = [true, false].map((ascending) => {
    const buffer = bufferOf(...keys.map((key) => [key]));
    buffer.sort(undefined, ascending);
    return buffer;
  });
  expect([firsts(up), firsts(down), where(up)]).toEqual([sorted, sorted.toReversed(), '10 bof']);
  const keyed = bufferOf(['a', 2], ['b', 1]);
  keyed.sort((record) => record.field(1));
  expect(firsts(keyed)).toEqual(['b', 'a']);
});

test('from, assign, toBytes and fieldBytes share no memory', () => {
  const bytes = bytesOf('^|/a|//');
  const from = MWBuffer.from(bytes);
  Object.assign(from, { headerSize: 4, autoExpand: 7 });
  const copy = new MWBuffer();
  copy.assign(from);
  for (const shared of [bytes, from.toBytes(), from.fieldBytes(0)]) shared.fill(0);
  expect(from.field(0)).toBe('a');
  from.setField(0, 'b');
  expect([where(copy), copy.headerSize, copy.autoExpand]).toEqual(['a bof', 4, 7]);
});

describe('what other writers may send', () => {
  test('other delimiters are read, and written back as the usual ones', () => {
    const buffer = MWBuffer.from(Buffer.from('\\,;a\\Fb\\\\,\x12\\L,;\\T1c\\R,;;'));
    expect([...buffer]).toEqual([['a,b\\', '\x12\n'], [Buffer.from('c;')]]);
    expect(shown(buffer)).toBe('a,b\\|^F^L|/^T1c;|//');
  });

  test('a last field needs no terminator, and TS marks a string', () => {
    const buffer = MWBuffer.from(bytesOf('^|/^TSa|b//'));
    buffer.appendFields(['c']);
    expect([...buffer]).toEqual([['a', 'b', 'c']]);
  });
});

describe('damage', () => {
  test.each([
    ['', 0],
    ['^|//', 4],
    ['^|/a|/', 6],
    ['^|/abc|', 7],
    ['^^/a//', 0],
  ])('to the frame of "%s" is reported at offset %i', (text, offset) => {
    const error = failureOf(() => MWBuffer.from(bytesOf(text)));
    expect(error).toMatchObject({ code: 'invalid-input', details: { offset } });
    expect(error.message).toContain(`offset ${offset}`);
  });

  test.each([
    ['x^', 7, /cut short/],
    ['x^?', 7, /unexpected escape 0x3f/],
    ['^T2', 6, /type marker/],
    ['x^T1', 7, /unexpected escape/],
    ['x^Aopen', 7, /never closed/],
    ['^Aa^b', 9, /unexpected escape/],
  ])('within the field "%s" is reported at offset %i when it is read', (field, offset, message) => {
    const buffer = MWBuffer.from(bytesOf(`^|/ok|${field}|/next|//`));
    expect([buffer.field(0), buffer.recordCount]).toEqual(['ok', 2]);
    for (const read of [() => buffer.field(1), () => buffer.fieldBytes(1), () => [...buffer]]) {
      expect(failureOf(read)).toMatchObject({ details: { offset }, message: expect.stringMatching(message) });
    }
  });
});
