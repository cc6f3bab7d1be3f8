import { byteCount, kebab, oneLine, stripControlCodes } from './text.js';

export type Row = Readonly<Record<string, unknown>>;

export const GAP = '  ';

export const isRow = (value: unknown): value is Row =>
  typeof value === 'object' && value !== null && Object.getPrototypeOf(value) === Object.prototype;

export const isEmpty = (value: unknown): boolean =>
  value === undefined || value === null || value === '' || (Array.isArray(value) && value.length === 0);

export const label = (key: string): string => oneLine(kebab(key).replaceAll('-', ' '));

function localTime(date: Date): string {
  const shifted = new Date(date.getTime() - date.getTimezoneOffset() * 60_000);
  return shifted.toISOString().slice(0, 16).replace('T', ' ');
}

export function renderLine(value: unknown): string {
  if (isEmpty(value)) return '';
  if (typeof value === 'boolean') return value ? 'yes' : 'no';
  if (value instanceof Date) return localTime(value);
  if (value instanceof Uint8Array) return byteCount(value.length);
  if (Array.isArray(value)) return value.map(renderLine).join(', ');
  if (!isRow(value)) return oneLine(String(value));
  const entries = Object.entries(value).filter(([, item]) => !isEmpty(item));
  if (entries.every(([key]) => key === 'name' || key === 'address') && value.address !== undefined) {
    return value.name ? `${renderLine(value.name)} <${renderLine(value.address)}>` : renderLine(value.address);
  }
  if (entries.length <= 2 && 'name' in value && 'value' in value)
    return `${renderLine(value.name)}: ${renderLine(value.value)}`;
  return entries.map(([key, item]) => `${label(key)}: ${renderLine(item)}`).join(', ');
}

function fields(row: Row): string {
  const entries = Object.entries(row).filter(([, value]) => !isEmpty(value));
  const width = Math.max(0, ...entries.map(([key]) => label(key).length)) + GAP.length;
  const isLong = (value: unknown): value is string => typeof value === 'string' && value.includes('\n');
  const short = entries.flatMap(([key, value]) => {
    if (isLong(value)) return [];
    const items = Array.isArray(value) && value.some(isRow) ? value.map(renderLine) : [renderLine(value)];
    return items.map((item, index) => (index === 0 ? label(key) : '').padEnd(width) + item);
  });
  // Indented, so that a message's body cannot pass for more fields.
  const long = entries.flatMap(([key, value]) =>
    isLong(value) ? `\n${label(key)}\n${stripControlCodes(value).trimEnd().replace(/^/gm, GAP)}` : [],
  );
  return [...short, ...long].join('\n');
}

/** Renders any result but a table, for a person to read. */
export function render(value: unknown): string {
  if (Array.isArray(value)) return value.map(renderLine).join('\n');
  return isRow(value) ? fields(value) : renderLine(value);
}
