import { EMPTY, ESCAPE } from '../../mwbuffer/format.js';
import { MWBuffer } from '../../mwbuffer/mwbuffer.js';
import type { Datagram } from '../objects/server-object.js';

export const DEFAULT_PORT = 2106;
export const LOOPBACK = '127.0.0.1';
export const KEEP_ALIVE_MS = 60_000;

const SPACE = 0x20;
const CARET = 0x5e;
const LINE_END = Buffer.from('\r\n');
/** No code, status or datagram type is this long; it bounds the text that is made of a line with no space. */
const LONGEST_WORD = 4096;

const LETTER_OF = new Map([
  [0x0d, 0x43],
  [0x0a, 0x4c],
  [0x00, 0x4e],
  [ESCAPE, ESCAPE],
]);
const BYTE_OF = new Map([...LETTER_OF].filter(([byte]) => byte !== ESCAPE).map(([byte, letter]) => [letter, byte]));

export const isDatagram = (line: Buffer): boolean => line[0] === CARET;

export function isBlank(line: Buffer): boolean {
  return line.every((byte) => byte === SPACE || byte === 0x09 || byte === 0x0d);
}

/** A request (`word` is its code) or a response (`word` is its status). */
export function encodeMessage(word: string, buffer: MWBuffer): Buffer {
  const bytes = buffer.toBytes();
  const line = Buffer.allocUnsafe(word.length + bytes.length + 3);
  for (let at = 0; at < word.length; at++) line[at] = word.charCodeAt(at);
  line[word.length] = SPACE;
  line.set(bytes, word.length + 1);
  line.set(LINE_END, line.length - 2);
  return line;
}

export function splitMessage(line: Buffer): { word: string; body: Buffer } {
  const { word, end } = firstWord(line);
  let start = end;
  while (line[start] === SPACE) start++;
  return { word, body: line.subarray(start) };
}

export const decodeBody = (body: Buffer): MWBuffer => MWBuffer.from(body.length === 0 ? EMPTY : body);

export function encodeDatagram(type: string, data: Uint8Array): Buffer {
  const line = Buffer.allocUnsafe(type.length + data.length * 2 + 5);
  let size = line.write(`^${type} `, 'latin1');
  line[size++] = ESCAPE;
  for (const byte of data) {
    const letter = LETTER_OF.get(byte);
    if (letter !== undefined) line[size++] = ESCAPE;
    line[size++] = letter ?? byte;
  }
  line.set(LINE_END, size);
  return line.subarray(0, size + 2);
}

/** Undefined if the line is malformed. */
export function decodeDatagram(line: Buffer): Datagram | undefined {
  const { word, end } = firstWord(line);
  if (!/^\^\w+$/.test(word)) return undefined;
  const declared = line[end + 1];
  const data = Buffer.allocUnsafe(line.length - end);
  let size = 0;
  for (let at = end + 2; at < line.length; at++) {
    let byte = line[at];
    if (byte === declared) byte = line[++at] === declared ? declared : BYTE_OF.get(line[at] ?? 0);
    if (byte === undefined) return undefined;
    data[size++] = byte;
  }
  return { type: word.slice(1), data: data.subarray(0, size) };
}

function firstWord(line: Buffer): { word: string; end: number } {
  const space = line.indexOf(SPACE);
  const end = space < 0 ? line.length : space;
  return { word: line.toString('utf8', 0, Math.min(end, LONGEST_WORD)), end };
}
