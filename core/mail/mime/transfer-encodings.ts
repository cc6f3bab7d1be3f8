const [TAB, LF, CR, SPACE, EQUALS] = [9, 10, 13, 32, 61];

/** Some mailers pad each line or chunk, and `Buffer.from` would stop at the first padding. */
export function decodeBase64(text: string): Buffer {
  const pieces: Buffer[] = [];
  // No pattern matches a whole piece: once V8 stops optimizing patterns, a match of many megabytes overflows its stack.
  for (let start = 0; start < text.length; ) {
    const padding = text.indexOf('=', start);
    const piece = text.slice(start, padding < 0 ? undefined : padding);
    start += piece.length + 1;
    if (piece === '') continue;
    // Node would also take base64url's two letters, which RFC 2045 §6.8 says to skip.
    const bytes = Buffer.from(/[-_]/.test(piece) ? piece.replace(/[-_]/g, '') : piece, 'base64');
    if (bytes.length > 0) pieces.push(bytes);
  }
  return pieces.length === 1 && pieces[0] ? pieces[0] : Buffer.concat(pieces);
}

function hexDigit(byte = 0): number {
  const letter = byte | 0x20;
  if (byte >= 0x30 && byte <= 0x39) return byte - 0x30;
  return letter >= 0x61 && letter <= 0x66 ? letter - 0x57 : Number.NaN;
}

/** RFC 2045 §6.7. An `=` that starts no escape stays as it is. */
export function decodeQuotedPrintable(bytes: Buffer): Buffer {
  const out = Buffer.alloc(bytes.length);
  let size = 0;
  for (let at = 0; at < bytes.length; at++) {
    let byte = bytes[at] ?? 0;
    if (byte === EQUALS) {
      const escaped = hexDigit(bytes[at + 1]) * 16 + hexDigit(bytes[at + 2]);
      let next = at + 1;
      while (bytes[next] === SPACE || bytes[next] === TAB || bytes[next] === CR) next++;
      if (next === bytes.length || bytes[next] === LF) {
        at = next;
        continue;
      }
      if (!Number.isNaN(escaped)) [byte, at] = [escaped, at + 2];
    }
    out[size++] = byte;
  }
  return out.subarray(0, size);
}

/** Each line starts with its count of bytes, because relays strip the spaces that may end it. */
function decodeUuencode(bytes: Buffer): Buffer {
  const text = bytes.toString('latin1');
  const begin = /^begin [0-7]{3,4}\b.*/m.exec(text);
  const out = Buffer.alloc(bytes.length + 64);
  let size = 0;
  for (const [line] of text.slice(begin ? begin.index + begin[0].length : 0).matchAll(/[^\r\n]+/g)) {
    if (line.trim() === 'end') break;
    const sixBits = (at: number): number => (at < line.length ? (line.charCodeAt(at) - SPACE) & 0x3f : 0);
    for (let index = 0; index < sixBits(0) && size < out.length; index++) {
      const [at, shift] = [1 + Math.floor((index * 4) / 3), 2 * (index % 3) + 2];
      out[size++] = (sixBits(at) << shift) | (sixBits(at + 1) >> (6 - shift));
    }
  }
  return out.subarray(0, size);
}

/** A part's bytes, by its Content-Transfer-Encoding. They never share memory with `body`. */
export function decodeTransfer(body: Buffer, encoding = ''): Buffer {
  const name = /[a-z\d][\w-]*/i.exec(encoding.replace(/\([^()]*\)/g, ''))?.[0].toLowerCase() ?? '';
  if (name === 'base64') return decodeBase64(body.toString('latin1'));
  if (name === 'quoted-printable') return decodeQuotedPrintable(body);
  return /^(?:x-)?uue(?:ncode)?$/.test(name) ? decodeUuencode(body) : Buffer.from(body);
}
