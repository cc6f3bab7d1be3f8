import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { PassThrough, Readable } from 'node:stream';
import { MWBuffer } from 'posthorn/broker';
import { expect, test } from 'vitest';
import { tempDir } from '../../support/process.js';
import { bufferOf, bytesOf } from './fixtures.js';

async function load(stream, options = {}) {
  const buffer = new MWBuffer();
  await buffer.loadFromStream(stream, options);
  return buffer;
}
const streamOf = (text) => Readable.from([bytesOf(text)], { objectMode: false });

test('a file has the prefix, the count, a zeroed header and CR LF', async () => {
  const path = join(tempDir(), 'a.mwb');
  const [saved, loaded] = [bufferOf(['a']), new MWBuffer()];
  saved.headerSize = loaded.headerSize = 2;
  await saved.saveToFile(path);
  expect(readFileSync(path)).toEqual(bytesOf('MWBUFFER100000009\0\0^|/a|//\r\n'));
  await loaded.loadFromFile(path);
  expect([[...loaded], loaded.recordCount, loaded.bof, loaded.eof]).toEqual([[['a']], 1, true, false]);
});

test('buffers follow each other on a stream, a never-written one among them, however it is cut', async () => {
  const out = new PassThrough();
  for (const buffer of [bufferOf(['a']), new MWBuffer(), bufferOf(['b'])]) await buffer.saveToStream(out);
  const bytes = Buffer.concat(await out.end().toArray());
  for (const chunks of [[bytes], [...bytes].map((byte) => Buffer.of(byte))]) {
    const stream = Readable.from(chunks, { objectMode: false });
    const [a, none, b] = [await load(stream), await load(stream), await load(stream)];
    expect([a.field(0), none.hasData, b.field(0)]).toEqual(['a', false, 'b']);
  }
});

test('from 100,000,000 bytes the version is 2, with ten digits', async () => {
  const buffer = bufferOf();
  buffer.headerSize = 100_000_000 - 5;
  const out = new PassThrough();
  const saving = buffer.saveToStream(out);
  expect(out.read().toString('latin1', 0, 19)).toBe('MWBUFFER20100000000');
  await saving;
  expect((await load(streamOf('MWBUFFER20000000007^|/a|//\r\n'))).field(0)).toBe('a');
});

test.each([
  ['MWBUFFEX100000007^|/a|//\r\n', 0],
  ['MWBUFFER300000007^|/a|//\r\n', 8],
  ['MWBUFFER10000000x^|/a|//\r\n', 9],
  ['MWBUFFER29999999999^|/a|//\r\n', 28],
  ['MWBUFFER100000007^|/a|//\n\n', 24],
  ['MWBUFFER100000007^|/a|//', 24],
  ['MWBUFFER100000006^|/a|/\r\n', 23],
  ['MWB', 3],
])('%j is refused at offset %i, and the buffer keeps what it had', async (text, offset) => {
  const buffer = bufferOf(['kept']);
  await expect(buffer.loadFromStream(streamOf(text))).rejects.toMatchObject({ details: { offset } });
  expect(buffer.field(0)).toBe('kept');
});

test('a file that cannot be used and an abort have their own codes', async () => {
  const dir = tempDir();
  const buffer = bufferOf(['a']);
  await expect(buffer.loadFromFile(join(dir, 'none'))).rejects.toMatchObject({ code: 'file-not-found' });
  await expect(buffer.loadFromFile(dir)).rejects.toMatchObject({ code: 'file-unreadable' });
  await expect(buffer.saveToFile(dir)).rejects.toMatchObject({ code: 'file-unwritable' });
  const controller = new AbortController();
  const loading = load(new PassThrough(), { signal: controller.signal });
  controller.abort();
  await expect(loading).rejects.toMatchObject({ code: 'aborted' });
});
