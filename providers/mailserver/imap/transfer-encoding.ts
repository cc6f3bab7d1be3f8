import { randomUUID } from 'node:crypto';
import { buffer } from 'node:stream/consumers';
import { parseMail } from '../../../core/plugin-entry.js';

interface Decoder {
  /** Splits text into what can be decoded now and what must wait for more. */
  split(text: string): [ready: string, rest: string];
  decode(text: string): Buffer;
}

const splitAt = (text: string, index: number): [string, string] => [text.slice(0, index), text.slice(index)];

// RFC 2045 §6.8 and §6.7.
const DECODERS: Readonly<Record<string, Decoder>> = {
  base64: {
    split(text) {
      const clean = text.replace(/[^A-Za-z0-9+/=]+/g, '');
      return splitAt(clean, clean.length - ((clean.length - clean.lastIndexOf('=') - 1) % 4));
    },
    // Some mailers pad every line.
    decode: (text) => Buffer.concat(text.split(/=+/).map((run) => Buffer.from(run, 'base64'))),
  },
  'quoted-printable': {
    split: (text) => splitAt(text, text.lastIndexOf('\n') + 1),
    decode: (text) =>
      Buffer.from(
        text.replace(/=(?:([0-9A-F]{2})|[ \t]{0,76}(?:\r?\n|$))/gi, (_, hex?: string) =>
          hex ? String.fromCharCode(Number.parseInt(hex, 16)) : '',
        ),
        'latin1',
      ),
  },
};

/** A rare encoding, such as uuencode, is left to the parser, which takes the part whole. */
async function* decodeWhole(chunks: AsyncIterable<Buffer>, encoding: string): AsyncGenerator<Buffer> {
  const boundary = randomUUID();
  const head = `Content-Type: multipart/mixed; boundary=${boundary}\r\n\r\n--${boundary}\r\n`;
  const fields = `Content-Type: application/octet-stream\r\nContent-Transfer-Encoding: ${encoding}\r\n\r\n`;
  const raw = Buffer.concat([Buffer.from(head + fields), await buffer(chunks), Buffer.from(`\r\n--${boundary}--\r\n`)]);
  for (const { content } of (await parseMail(raw)).attachments) yield content;
}

/** Undoes a part's Content-Transfer-Encoding, wherever its chunks were cut. */
export async function* decodeTransfer(chunks: AsyncIterable<Buffer>, encoding: string): AsyncGenerator<Buffer> {
  const decoder = Object.hasOwn(DECODERS, encoding) ? DECODERS[encoding] : undefined;
  if (!decoder) return yield* /^(?:[78]bit|binary|)$/.test(encoding) ? chunks : decodeWhole(chunks, encoding);
  let held = '';
  for await (const chunk of chunks) {
    const [ready, rest] = decoder.split(held + chunk.toString('latin1'));
    held = rest;
    yield decoder.decode(ready);
  }
  yield decoder.decode(held);
}
