import { parseBoolean, parseDate, parseNumber } from '../../mwbuffer/values.js';
import { isMembers, quoted } from './paths.js';
import { textOf } from './read.js';
import type { Shape } from './shape.js';

const SINGLE_TYPES = ['string', 'number', 'integer', 'boolean', 'object'];

/**
 * Converts what was written with WriteFields to the types that the operation asks for. What does not fit is left as it is,
 * for the operation's schema to reject by name.
 */
export function coerce(value: unknown, shape: Shape, name = ''): unknown {
  if (Array.isArray(value)) return value.map((item, index) => coerce(item, shape.item(index), name));
  if (shape.allows('array') && !SINGLE_TYPES.some((type) => shape.allows(type))) {
    if (value === '') return coerceText(value, shape);
    return isMembers(value) && Object.keys(value).length === 0 ? [] : [coerce(value, shape.item(0), name)];
  }
  if (typeof value === 'string') return coerceText(value, shape);
  if (Buffer.isBuffer(value)) {
    if (shape.isFile) return { content: value };
    return shape.allows('string', (branch) => !branch['x-bytes']) ? textOf(value, `The blob ${quoted(name)}`) : value;
  }
  if (!isMembers(value)) return value;
  const members = Object.entries(value).map(([key, member]) => [key, coerce(member, shape.member(key), key)]);
  return Object.fromEntries(members.filter(([, member]) => member !== undefined));
}

function coerceText(text: string, shape: Shape): unknown {
  const date = shape.allows('string', ({ format }) => format === 'date-time') ? parseDate(text) : undefined;
  if (date) return date.toISOString();
  const takesText = (branch: Record<string, unknown>): boolean => {
    const choices = 'const' in branch ? [branch.const] : branch.enum;
    if (Array.isArray(choices)) return choices.includes(text);
    if (text !== '') return true;
    return !branch.minLength && !branch.format && new RegExp(String(branch.pattern ?? '')).test('');
  };
  if (shape.allows('string', takesText)) return text;
  // An empty field is how MidWare writes null.
  if (text === '' && shape.allows('null')) return null;
  if (text === '' && [...SINGLE_TYPES, 'array'].some((type) => shape.allows(type))) return undefined;
  const number = shape.allows('number') || shape.allows('integer') ? parseNumber(text.trim()) : undefined;
  return number ?? (shape.allows('boolean') ? parseBoolean(text) : undefined) ?? text;
}
