import { byteCount, fitTo, kebab, oneLine, stripControlCodes, widthOf } from './text.js';

type Row = Readonly<Record<string, unknown>>;

const MAX_COLUMNS = 6;
const MAX_CELL_LENGTH = 500;
const MIN_COLUMN_WIDTH = 16;
const GAP = '  ';

export const isRow = (value: unknown): value is Row =>
  typeof value === 'object' && value !== null && Object.getPrototypeOf(value) === Object.prototype;

const isEmpty = (value: unknown): boolean =>
  value === undefined || value === null || value === '' || (Array.isArray(value) && value.length === 0);

const label = (key: string): string => oneLine(kebab(key).replaceAll('-', ' '));

function localTime(date: Date): string {
  const shifted = new Date(date.getTime() - date.getTimezoneOffset() * 60_000);
  return shifted.toISOString().slice(0, 16).replace('T', ' ');
}

function inline(value: unknown): string {
  if (isEmpty(value)) return '';
  if (typeof value === 'boolean') return value ? 'yes' : 'no';
  if (value instanceof Date) return localTime(value);
  if (value instanceof Uint8Array) return byteCount(value.length);
  if (Array.isArray(value)) return value.map(inline).join(', ');
  if (!isRow(value)) return oneLine(String(value));
  const entries = Object.entries(value).filter(([, item]) => !isEmpty(item));
  if (entries.every(([key]) => key === 'name' || key === 'address') && value.address !== undefined) {
    return value.name ? `${inline(value.name)} <${inline(value.address)}>` : inline(value.address);
  }
  if (entries.length <= 2 && 'name' in value && 'value' in value)
    return `${inline(value.name)}: ${inline(value.value)}`;
  return entries.map(([key, item]) => `${label(key)}: ${inline(item)}`).join(', ');
}

/** The first few fields that say something. The id goes last, since it may be long and is never cut. */
function columnsOf(rows: readonly Row[]): string[] {
  const keys = [...new Set(rows.flatMap((row) => Object.keys(row)))].filter((key) =>
    rows.some((row) => !isEmpty(row[key]) && row[key] !== false && !Array.isArray(row[key])),
  );
  const informative = keys.filter((key) => key !== 'id' && !key.endsWith('Id')).slice(0, MAX_COLUMNS - 1);
  return informative.length === 0 ? keys : [...informative, ...keys.filter((key) => key === 'id')];
}

export function table(rows: readonly Row[], maxWidth: number, columns: readonly string[] = columnsOf(rows)): string {
  const cell = (row: Row, key: string): string =>
    row[key] === false ? '' : inline(row[key]).slice(0, key === 'id' ? undefined : MAX_CELL_LENGTH);
  const lines = [
    columns.map((key) => label(key).toUpperCase()),
    ...rows.map((row) => columns.map((key) => cell(row, key))),
  ];
  const widths = columns.map((_, index) => lines.reduce((most, line) => Math.max(most, widthOf(line[index] ?? '')), 0));
  const flexible = columns.flatMap((key, index) => (key === 'id' ? [] : index));
  // An id that takes most of the line wraps anyway, so the rest need not make room for it.
  const idWidth = widths[columns.indexOf('id')] ?? 0;
  let excess =
    widths.reduce((sum, width) => sum + width + GAP.length, -GAP.length) -
    maxWidth -
    (idWidth > maxWidth / 2 ? idWidth : 0);
  for (; excess > 0; excess--) {
    const widest = Math.max(...flexible.map((index) => widths[index] ?? 0));
    if (widest <= MIN_COLUMN_WIDTH) break;
    widths[flexible.find((index) => widths[index] === widest) ?? 0] = widest - 1;
  }
  const fitted = lines.map((line) => line.map((text, index) => fitTo(text, widths[index] ?? 0)).join(GAP));
  return fitted.map((line) => line.trimEnd()).join('\n');
}

function fields(row: Row): string {
  const entries = Object.entries(row).filter(([, value]) => !isEmpty(value));
  const width = Math.max(0, ...entries.map(([key]) => label(key).length)) + GAP.length;
  const isLong = (value: unknown): value is string => typeof value === 'string' && value.includes('\n');
  const short = entries.flatMap(([key, value]) => {
    if (isLong(value)) return [];
    const items = Array.isArray(value) && value.some(isRow) ? value.map(inline) : [inline(value)];
    return items.map((item, index) => (index === 0 ? label(key) : '').padEnd(width) + item);
  });
  // Indented, so that a message's body cannot pass for more fields.
  const long = entries.flatMap(([key, value]) =>
    isLong(value) ? `\n${label(key)}\n${stripControlCodes(value).trimEnd().replace(/^/gm, GAP)}` : [],
  );
  return [...short, ...long].join('\n');
}

/** Any result, for a person to read. */
export function render(value: unknown, maxWidth: number): string {
  if (Array.isArray(value)) return value.every(isRow) ? table(value, maxWidth) : value.map(inline).join('\n');
  return isRow(value) ? fields(value) : inline(value);
}

export { inline as renderLine };
