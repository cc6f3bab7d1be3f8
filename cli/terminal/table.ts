import stringWidth from 'string-width';
import { GAP, isEmpty, label, type Row, renderLine } from './render.js';

const MAX_COLUMNS = 6;
const MAX_CELL_LENGTH = 500;
const MIN_COLUMN_WIDTH = 16;

const segmenter = new Intl.Segmenter();

/** string-width splits even ASCII into graphemes, which is slow for a long table. */
const widthOf = (text: string): number => (/^[ -~]*$/.test(text) ? text.length : stringWidth(text));

/** Truncates or pads text to exactly this many terminal columns. */
function fitTo(text: string, columns: number): string {
  const width = widthOf(text);
  if (width <= columns) return text + ' '.repeat(columns - width);
  let kept = '';
  let free = columns - 1;
  for (const { segment } of segmenter.segment(text)) {
    if (widthOf(segment) > free) break;
    kept += segment;
    free -= widthOf(segment);
  }
  return `${kept}…${' '.repeat(free)}`;
}

/** The first few fields that have a value. The id goes last, since it may be long and is never truncated. */
function columnsOf(rows: readonly Row[]): string[] {
  const keys = [...new Set(rows.flatMap((row) => Object.keys(row)))].filter((key) =>
    rows.some((row) => !isEmpty(row[key]) && row[key] !== false && !Array.isArray(row[key])),
  );
  const informative = keys.filter((key) => key !== 'id' && !key.endsWith('Id')).slice(0, MAX_COLUMNS - 1);
  return informative.length === 0 ? keys : [...informative, ...keys.filter((key) => key === 'id')];
}

export function table(rows: readonly Row[], maxWidth: number, columns: readonly string[] = columnsOf(rows)): string {
  const cell = (row: Row, key: string): string =>
    row[key] === false ? '' : renderLine(row[key]).slice(0, key === 'id' ? undefined : MAX_CELL_LENGTH);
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
