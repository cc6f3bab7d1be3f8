import { readdirSync, readFileSync } from 'node:fs';
import { hasErrorCode, PosthornError } from 'posthorn';
import { expect, test } from 'vitest';

const CODES_FILE = 'core/errors/codes.ts';
const read = (file: string): string => readFileSync(file, 'utf8');
const captures = (text: string, pattern: RegExp): string[] => [...text.matchAll(pattern)].map((match) => `${match[1]}`);

const union = captures(read(CODES_FILE), /\| '(.+)'/g);
const source = ['core', 'providers', 'plugins', 'cli']
  .flatMap((folder) => readdirSync(folder, { recursive: true, encoding: 'utf8' }).map((file) => `${folder}/${file}`))
  // The sandbox speaks in the vendors' codes.
  .filter((file) => file.endsWith('.ts') && file !== CODES_FILE && !file.startsWith('plugins/sandbox/'))
  .map(read)
  .join('\n');

test('ErrorCode has exactly the codes in the tables of docs/errors.md', () => {
  const [, tables = ''] = read('docs/errors.md').split('## Your input or set-up');
  const cells = [...captures(tables, /^\| (`.*?)\|/gm), ...captures(tables, /^\| \[.*?\|(.*)/gm)];
  expect(union.toSorted()).toEqual(captures(cells.join(), /`(.+?)`/g).toSorted());
});

test('ErrorCode has every code that the source throws or lists in a table of errors', () => {
  const firstArguments = captures(source, /new PosthornError\(([^,]+),/g).join('\n');
  const thrown = [
    ...captures(firstArguments, /(?:^\s*|[?:] )'([a-z-]+)'/gm),
    ...captures(source, /\bcode: '([a-z]+(?:-[a-z]+)+)'/g),
  ];
  expect(thrown).toContain('duplicate-post');
  expect(thrown.filter((code) => !union.includes(code))).toEqual([]);
});

test('the source uses every ErrorCode', () => {
  expect(union.filter((code) => !source.includes(`'${code}'`))).toEqual([]);
});

test('hasErrorCode accepts only a PosthornError with one of the codes', () => {
  const error = new PosthornError('timeout', 'Too slow');
  expect(hasErrorCode(error, 'network', 'timeout')).toBe(true);
  expect(hasErrorCode(error, 'network')).toBe(false);
  expect(hasErrorCode(Object.assign(new Error(), { code: 'timeout' }), 'timeout')).toBe(false);
  expect(hasErrorCode(null, 'timeout')).toBe(false);
});

test('a subclass matches only its own instances, which are PosthornErrors too', () => {
  class QuotaError extends PosthornError {}
  class DailyQuotaError extends QuotaError {}
  expect(new PosthornError('quota', 'Used up')).not.toBeInstanceOf(QuotaError);
  expect(new QuotaError('quota', 'Used up')).not.toBeInstanceOf(DailyQuotaError);
  expect(new DailyQuotaError('quota', 'Used up')).toBeInstanceOf(QuotaError);
  expect(new DailyQuotaError('quota', 'Used up')).toBeInstanceOf(PosthornError);
});

test('an error from another copy of the package is a PosthornError', () => {
  const foreign = Object.assign(new Error(), { [Symbol.for('posthorn.error')]: true });
  expect(foreign).toBeInstanceOf(PosthornError);
});
