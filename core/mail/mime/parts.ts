import { PosthornError } from '../../errors/posthorn-error.js';
import { MAX_HEADER_BYTES } from '../raw-message.js';
import { parameterBytes, readStructured, type StructuredValue } from './parameters.js';
import { decodeTransfer } from './transfer-encodings.js';

const MAX_DEPTH = 64;
const MAX_PARTS = 5000;
const [TAB, LF, CR, SPACE, DASH] = [9, 10, 13, 32, 45];

/** A header, unfolded. Its name is in lower case, and its value has one character a byte. */
export interface Field {
  name: string;
  value: string;
}

/** A MIME entity. One that has no `children` has a `body`, which is still in its transfer encoding. */
export interface Part {
  fields: Field[];
  type: StructuredValue;
  disposition: StructuredValue;
  body: Buffer;
  children: Part[];
}

export const fieldOf = (fields: readonly Field[], name: string): string | undefined =>
  fields.find((field) => field.name === name)?.value;

export const contentOf = ({ body, fields }: Pick<Part, 'body' | 'fields'>): Buffer =>
  decodeTransfer(body, fieldOf(fields, 'content-transfer-encoding'));

const tooLarge = (problem: string): PosthornError =>
  new PosthornError('too-large', `The message cannot be read: it has ${problem}`, {
    hint: "Its bytes are still there: get it with format: 'raw'.",
  });

/** What is left of the limits, which hold for all the parts together. */
interface Budget {
  headerBytes: number;
  parts: number;
}

const FIELD_START = /^([!-9;-~]+)[ \t]*:/;
const LOOK_AHEAD_BYTES = 8192;

/** Whether a line that is no header is a badly folded one, and not the body after a forgotten blank line. */
function headersGoOn(bytes: Buffer, at: number, fields: readonly Field[]): boolean {
  const [block = ''] = bytes.toString('latin1', at, at + LOOK_AHEAD_BYTES).split(/\n\r?\n|(?:^|\n)--/, 1);
  const later = block.toLowerCase().match(/^(?:content-[a-z-]+|mime-version|message-id|subject|from|to|date)(?=:)/gm);
  return fields.length > 0 && (later ?? []).some((name) => fieldOf(fields, name) === undefined);
}

// Not trim(), which would take the byte 0xA0 from the end of a UTF-8 character.
function trimmed(text: string): string {
  let end = text.length;
  while (end > 0 && text.charCodeAt(end - 1) <= SPACE) end--;
  return text.slice(0, end).replace(/^[ \t]+/, '');
}

function splitHeaders(bytes: Buffer, budget: Budget): Pick<Part, 'fields' | 'body'> {
  const fields: Field[] = [];
  let at = 0;
  for (let badFolds = 0; at < bytes.length; ) {
    const end = bytes.indexOf(LF, at) + 1 || bytes.length;
    const line = bytes
      .toString('latin1', at, Math.min(end, at + MAX_HEADER_BYTES))
      .replace(/[\r\n]+/g, (run, index, all) => (index + run.length < all.length ? ' ' : ''));
    if (line === '') {
      at = end;
      break;
    }
    const [start, name] = FIELD_START.exec(line) ?? [];
    const last = fields.at(-1);
    if (start && name) fields.push({ name: name.toLowerCase(), value: line.slice(start.length) });
    else if (last && /^[ \t]/.test(line)) last.value += line;
    else if (last && badFolds++ < 20 && headersGoOn(bytes, at, fields)) last.value += ` ${line}`;
    else break;
    budget.headerBytes -= end - at;
    if (budget.headerBytes < 0) throw tooLarge(`over ${MAX_HEADER_BYTES} bytes of headers`);
    at = end;
  }
  return { fields: fields.map(({ name, value }) => ({ name, value: trimmed(value) })), body: bytes.subarray(at) };
}

/** The parts between the delimiter lines (RFC 2046 §5.1.1). The last may be cut short. */
function* partsBetween(body: Buffer, boundary: string): Generator<Buffer> {
  const delimiter = Buffer.from(`\n--${boundary}`, 'latin1');
  const opensBody = body.subarray(0, delimiter.length - 1).equals(delimiter.subarray(1));
  let start: number | undefined;
  for (let at = opensBody ? -1 : body.indexOf(delimiter), found = opensBody || at >= 0; found; found = at >= 0) {
    let end = at + delimiter.length;
    const closes = body[end] === DASH && body[end + 1] === DASH;
    if (closes) end += 2;
    while (body[end] === SPACE || body[end] === TAB || body[end] === CR) end++;
    if (end >= body.length || body[end] === LF) {
      if (start !== undefined) yield body.subarray(start, Math.max(start, body[at - 1] === CR ? at - 1 : at));
      if (closes) return;
      start = end + 1;
    }
    at = body.indexOf(delimiter, end);
  }
  if (start !== undefined && start < body.length) yield body.subarray(start);
}

function readPart(bytes: Buffer, defaultType: string, depth: number, budget: Budget): Part {
  if (--budget.parts < 0) throw tooLarge(`over ${MAX_PARTS} parts`);
  if (depth > MAX_DEPTH) throw tooLarge(`over ${MAX_DEPTH} levels of nesting`);
  const { fields, body } = splitHeaders(bytes, budget);
  const type = readStructured(fieldOf(fields, 'content-type') || defaultType);
  const children: Part[] = [];
  const boundary =
    type.value.startsWith('multipart/') && trimmed(parameterBytes(type, 'boundary').bytes.toString('latin1'));
  if (boundary) {
    const childType = type.value === 'multipart/digest' ? 'message/rfc822' : 'text/plain';
    // RFC 2045 §6.4 forbids encoding a multipart, so the label is believed only if the delimiter cannot be seen.
    const content = depth > 1 || body.includes(`--${boundary}`, 0, 'latin1') ? body : contentOf({ body, fields });
    for (const child of partsBetween(content, boundary)) children.push(readPart(child, childType, depth + 1, budget));
  }
  return { fields, type, disposition: readStructured(fieldOf(fields, 'content-disposition')), body, children };
}

/** Splits a message into its tree of parts. An enclosed message is a leaf. */
export const readParts = (bytes: Buffer): Part =>
  readPart(bytes, 'text/plain', 0, { headerBytes: MAX_HEADER_BYTES, parts: MAX_PARTS });
