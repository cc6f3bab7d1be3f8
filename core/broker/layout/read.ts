import { isUtf8 } from 'node:buffer';
import { Readable } from 'node:stream';
import { PosthornError } from '../../errors/posthorn-error.js';
import type { MWBuffer } from '../../mwbuffer/mwbuffer.js';
import { parseBoolean, parseDate } from '../../mwbuffer/values.js';
import { badLayout, ITEM, isMembers, KIND, parsePath, quoted, type Step } from './paths.js';

type Members = Record<string, unknown>;

const ROOT = 'root';

/** Reads the records from the cursor on as one value; undefined if there are none. */
export function readValue(buffer: MWBuffer, maxFields = Number.POSITIVE_INFINITY): unknown {
  const top: Members = {};
  let fields = 0;
  for (; !buffer.eof; buffer.next()) {
    fields += buffer.fieldCount;
    if (fields > maxFields) {
      throw new PosthornError('too-large', `The request has more than ${maxFields} fields`, { hint: 'Send less.' });
    }
    const path = textOf(buffer.fieldBytes(0), 'A name');
    setPath(top, [ROOT, ...parsePath(path)], recordValue(buffer, path), path);
  }
  return top[ROOT];
}

/** Text in another code page would otherwise be sent on with its letters replaced. */
export function textOf(bytes: Buffer, subject: string): string {
  if (isUtf8(bytes)) return bytes.toString();
  throw badLayout(`${subject} is not UTF-8`, 'Convert text with UTF8Encode, and write other bytes as a blob.');
}

function recordValue(buffer: MWBuffer, path: string): unknown {
  const count = buffer.fieldCount;
  if (count === 2) return fieldValue(buffer, 1, path);
  if (count === 1 && buffer.metaData(0, KIND) === 'list') return [];
  if (count % 2 === 0) {
    const hint =
      'Write a path and one value, or a path and pairs of a name and a value. A list takes a record an item.';
    throw badLayout(`The record ${quoted(path)} has ${count} fields`, hint);
  }
  const members: Members = {};
  for (let at = 1; at < count; at += 2) {
    const name = textOf(buffer.fieldBytes(at), `A name in ${quoted(path)}`);
    add(members, name, fieldValue(buffer, at + 1, name));
  }
  return members;
}

function fieldValue(buffer: MWBuffer, index: number, name: string): unknown {
  const kind = buffer.metaData(index - 1, KIND);
  const { bytes, type } = buffer.getStreamField(index);
  if (type === 'blob') return kind === 'stream' ? Readable.from([bytes], { objectMode: false }) : bytes;
  const text = textOf(bytes, `The value of ${quoted(name)}`);
  if (kind === '') return text;
  if (kind === 'null') return null;
  if (kind === 'undefined') return undefined;
  const value = parse(kind, text);
  if (value === undefined) throw badLayout(`The value of ${quoted(name)} is not of the kind ${quoted(kind)}`);
  return value;
}

function parse(kind: string, text: string): unknown {
  if (kind === 'boolean') return parseBoolean(text);
  if (kind === 'date') return text === '' ? new Date(Number.NaN) : parseDate(text);
  if (kind === 'bigint') return /^-?\d{1,1000}$/.test(text) ? BigInt(text) : undefined;
  const number = Number(text.replace(',', '.'));
  return kind === 'number' && (text === 'NaN' || (text !== '' && !Number.isNaN(number))) ? number : undefined;
}

function setPath(top: Members, steps: readonly Step[], value: unknown, path: string): void {
  let node: unknown = top;
  for (const [depth, step] of steps.entries()) {
    const isLast = depth === steps.length - 1;
    const child = isLast ? value : steps[depth + 1] === ITEM ? [] : {};
    // A path that goes through a list means its last item, with or without [].
    const holder: unknown = step !== ITEM && Array.isArray(node) ? node.at(-1) : node;
    if (step === ITEM && Array.isArray(holder)) {
      if (isLast || holder.length === 0) holder.push(child);
      node = holder.at(-1);
    } else if (step !== ITEM && isMembers(holder)) {
      if (isLast || !Object.hasOwn(holder, step)) add(holder, step, child);
      node = holder[step];
    } else {
      throw badLayout(`The record ${quoted(path)} does not fit what an earlier record made of that name`);
    }
  }
}

/** A name that is given again makes a list. Defined, not assigned, so that `__proto__` is a name like any other. */
function add(members: Members, name: string, given: unknown): void {
  const repeated = Object.hasOwn(members, name);
  const earlier = members[name];
  if (repeated && Array.isArray(earlier)) {
    earlier.push(given);
    return;
  }
  const value = repeated ? [earlier, given] : given;
  Object.defineProperty(members, name, { value, enumerable: true, writable: true, configurable: true });
}
