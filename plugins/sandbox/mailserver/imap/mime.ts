/** A MIME entity as it lies in the message, undecoded, in Latin-1. */
export interface Part {
  /** With the blank line that ends it. */
  readonly head: string;
  readonly body: string;
  readonly type: Parameterised;
  readonly children: readonly Part[];
  /** What a message/rfc822 part holds. */
  readonly message?: Part;
}

export interface Parameterised {
  readonly value: string;
  readonly parameters: readonly (readonly [string, string])[];
}

const maxDepth = 50;

/** Each field of a header block, with its folding and line end. */
export const fieldsOf = (head: string): string[] => head.match(/^\S.*(?:\r?\n[ \t].*)*(?:\r?\n)?/gm) ?? [];

export const nameOf = (field: string): string => field.slice(0, field.indexOf(':')).trim().toLowerCase();

export function headerValues(head: string, name: string): string[] {
  return fieldsOf(head)
    .filter((field) => nameOf(field) === name)
    .map((field) => field.slice(field.indexOf(':') + 1).replace(/^\s+|\r?\n/g, ''));
}

export function parameterised(text: string): Parameterised {
  const pairs = text.matchAll(/;\s*([^\s=;]+)\s*=\s*(?:"((?:[^"\\]|\\.)*)"|([^\s;]*))/g);
  return {
    value: text.replace(/[\s;(].*/s, '').toLowerCase(),
    parameters: Array.from(pairs, ([, name = '', quoted, plain = '']) => [
      name.toLowerCase(),
      quoted?.replace(/\\(.)/g, '$1') ?? plain,
    ]),
  };
}

/** RFC 2046 §5.1.1: the line end before a boundary belongs to the boundary. */
function splitAt(boundary: string, body: string): string[] {
  const mark = `(?:^|\\r?\\n)--${boundary.replace(/\W/g, '\\$&')}`;
  const [inside = ''] = body.split(new RegExp(`${mark}--[ \\t]*(?:\\r?\\n|$)`));
  return inside.split(new RegExp(`${mark}[ \\t]*\\r?\\n`)).slice(1);
}

export function parsePart(source: string, depth = 0, defaultType = 'text/plain; charset=us-ascii'): Part {
  const blank = /(?:^|\n)\r?\n/.exec(source);
  const head = blank ? source.slice(0, blank.index + blank[0].length) : source;
  const body = source.slice(head.length);
  const declared = headerValues(head, 'content-type').find((value) => value.includes('/'));
  const type = parameterised(declared ?? defaultType);
  const boundary = type.parameters.find(([name]) => name === 'boundary')?.[1];
  const part = { head, body, type, children: [] };
  if (depth >= maxDepth) return part;
  if (type.value === 'message/rfc822') return { ...part, message: parsePart(body, depth + 1) };
  if (!type.value.startsWith('multipart/') || !boundary) return part;
  // RFC 2046 §5.1.5.
  const childType = type.value === 'multipart/digest' ? 'message/rfc822' : undefined;
  return { ...part, children: splitAt(boundary, body).map((child) => parsePart(child, depth + 1, childType)) };
}
