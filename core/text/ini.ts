import { PosthornError } from '../errors/posthorn-error.js';
import { type DecodeTextOptions, decodeText } from './decode.js';

/** Options of {@link parseIni}. */
export interface ParseIniOptions extends DecodeTextOptions {
  /** What messages call the input, usually its path. Default: `INI file`. */
  source?: string | undefined;
}

/** One `key=value` line. The key is spelled as in the file. */
export interface IniEntry {
  /** The key, as the file spells it. */
  readonly key: string;
  /** The value, without its surrounding quotes. */
  readonly value: string;
  /** The number of the entry's line, from 1. */
  readonly line: number;
}

/** One `[section]`. */
export interface IniSection {
  /** The name between the brackets. */
  readonly name: string;
  /** The number of the heading's line, from 1. */
  readonly line: number;
  /** The section's entries, in the file's order. */
  readonly entries: readonly IniEntry[];
  /** The value of a key, in any letter case. */
  get(key: string): string | undefined;
}

/** A parsed INI file. */
export interface IniFile {
  /** The sections, in the file's order. */
  readonly sections: readonly IniSection[];
  /** Things to tell the user: a repeated key that was passed over, a guessed code page. They hold no values. */
  readonly warnings: readonly string[];
  /** A section by name, in any letter case. */
  section(name: string): IniSection | undefined;
}

const maxBytes = 16 * 1024 * 1024;
const maxLines = 200_000;

interface OpenSection {
  readonly name: string;
  readonly line: number;
  readonly entries: Map<string, IniEntry>;
}

/**
 * Reads an INI file as Delphi's TIniFile does: names in any letter case, the first of repeated keys, one pair of
 * quotes removed, and comments only on lines of their own. Up to 16 MiB and 200,000 lines.
 */
export function parseIni(input: Uint8Array | string, options: ParseIniOptions = {}): IniFile {
  const source = options.source ?? 'INI file';
  const warnings: string[] = [];
  const sections = new Map<string, OpenSection>();
  let current: OpenSection | undefined;

  for (const [index, raw] of readLines(input, source, options, warnings).entries()) {
    const line = index + 1;
    const text = raw.trim();
    if (text === '' || /^(;|#|\/\/)/.test(text)) continue;
    // The line itself is never quoted, since it may hold a secret.
    const fault = (problem: string, hint: string): PosthornError =>
      new PosthornError('invalid-config', `${source}, line ${line}: ${problem}`, { hint, details: { line } });
    if (text.includes('\0')) throw fault('it holds a zero byte', 'This is not a text file, or it is damaged.');

    if (text.startsWith('[')) {
      const end = text.indexOf(']');
      const name = text.slice(1, end).trim();
      if (end < 0 || name === '') throw fault('the section name is incomplete', 'Write it as [Name].');
      if (!/^\s*($|;|#|\/\/)/.test(text.slice(end + 1))) {
        throw fault('there is text after the section name', 'Put each key on a line of its own.');
      }
      current = sections.get(name.toLowerCase()) ?? { name, line, entries: new Map() };
      sections.set(name.toLowerCase(), current);
      continue;
    }

    const equals = text.indexOf('=');
    if (equals < 1) throw fault('expected key=value', 'Keep each value on one line, and start comments with ";".');
    if (!current) throw fault('a key comes before any section', 'Add a [Section] line above it.');
    const entry = { key: text.slice(0, equals).trim(), value: unquote(text.slice(equals + 1).trim()), line };
    const first = current.entries.get(entry.key.toLowerCase());
    if (!first) current.entries.set(entry.key.toLowerCase(), entry);
    else if (first.value !== entry.value) {
      warnings.push(`${source}, line ${line}: ${JSON.stringify(entry.key)} is repeated; line ${first.line} is used`);
    }
  }

  const byName = new Map([...sections].map(([key, section]) => [key, closeSection(section)]));
  return { sections: [...byName.values()], warnings, section: (name) => byName.get(name.toLowerCase()) };
}

function readLines(
  input: Uint8Array | string,
  source: string,
  options: DecodeTextOptions,
  warnings: string[],
): string[] {
  const tooLarge = (limit: string): PosthornError =>
    new PosthornError('too-large', `${source} has more than ${limit}`, { hint: 'Check that this is the right file.' });
  if (input.length > maxBytes) throw tooLarge('16 MiB');
  const { text, guessed } = typeof input === 'string' ? { text: input, guessed: false } : decodeText(input, options);
  if (guessed)
    warnings.push(`${source} is not Unicode and was read as Windows-1252; save it as UTF-8 if that is wrong`);
  // DOS-era editors end a file with Ctrl-Z.
  const lines = (text.endsWith('\x1a') ? text.slice(0, -1) : text).split(/\r\n|\r|\n/, maxLines + 1);
  if (lines.length > maxLines) throw tooLarge('200,000 lines');
  return lines;
}

function unquote(value: string): string {
  const quote = value.charAt(0);
  return value.length > 1 && (quote === '"' || quote === "'") && value.endsWith(quote) ? value.slice(1, -1) : value;
}

function closeSection({ name, line, entries }: OpenSection): IniSection {
  return { name, line, entries: [...entries.values()], get: (key) => entries.get(key.toLowerCase())?.value };
}
