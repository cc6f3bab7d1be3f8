import { randomUUID } from 'node:crypto';
import { detectMimeType } from 'nodemailer/lib/mime-funcs';
import type { HttpBody } from '../http/types.js';
import { ByteSource } from './byte-source.js';
import type { FileValue } from './fields.js';

const literal = (text: string): ByteSource => new ByteSource(Buffer.from(text));

// The escapes that browsers use (RFC 7578 §2), and the backslash, which some parsers take as one.
const quoted = (name: string): string => `"${name.replace(/["\\\r\n]/g, encodeURIComponent)}"`;

/**
 * The `headers` and `body` of a `multipart/form-data` request. Files are streamed; one without a `contentType` gets
 * that of its name. A field that is `undefined` is left out.
 */
export function multipart(fields: Readonly<Record<string, string | FileValue | undefined>>): {
  /** The request's `content-type`, which names the boundary. */
  headers: Record<'content-type', string>;
  /** The request's body, which can be read again for a retry. */
  body: HttpBody;
} {
  const boundary = `posthorn-${randomUUID()}`;
  const pieces = Object.entries(fields).flatMap(([name, value]) => {
    if (value === undefined) return [];
    const head = `--${boundary}\r\nContent-Disposition: form-data; name=${quoted(name)}`;
    if (typeof value === 'string') return [literal(`${head}\r\n\r\n${value}\r\n`)];
    const { content, filename = 'blob', contentType = detectMimeType(filename) } = value;
    const fileHead = `${head}; filename=${quoted(filename)}\r\nContent-Type: ${contentType}\r\n\r\n`;
    return [literal(fileHead), content, literal('\r\n')];
  });
  pieces.push(literal(`--${boundary}--\r\n`));
  return {
    headers: { 'content-type': `multipart/form-data; boundary=${boundary}` },
    body: {
      size: pieces.reduce((sum, { size }) => sum + size, 0),
      async *stream() {
        for (const piece of pieces) yield* piece.stream();
      },
    },
  };
}
