import { type Command, Option } from 'commander';
import { badArguments } from '../errors.js';
import { isRow } from '../terminal/render.js';
import { type Files, parseJson } from './files.js';
import type { Flag, FlagKind } from './flags.js';
import { parseTime } from './time.js';

/** A flag as it was typed. */
export interface FlagValue {
  name: string;
  value: string;
}

type Input = Record<string, unknown>;

/** What the help calls a flag's value, where that is not the name of its kind. */
const PLACEHOLDERS: Partial<Record<FlagKind, string>> = { body: 'text', 'body-file': 'file', pair: 'name: value' };

/**
 * Declares the flags of several providers on one command, since the account that decides between them is not known yet.
 * The list that it returns fills as the command line is parsed, in the order typed.
 */
export function declareFlags(
  command: Command,
  byProvider: ReadonlyMap<string, readonly Flag[]>,
  heading = 'Input',
): FlagValue[] {
  const given: FlagValue[] = [];
  const all = [...byProvider].flatMap(([provider, flags]) => flags.map((flag) => ({ provider, flag })));
  for (const name of new Set(all.map(({ flag }) => flag.name))) {
    const uses = all.filter(({ flag }) => flag.name === name);
    const flags = uses.map(({ flag }) => flag);
    const valued = flags.find(({ kind }) => kind !== 'switch');
    const isSwitch = flags.some(({ kind }) => kind === 'switch');
    const placeholder = valued && (isSwitch ? ' [value]' : ` <${PLACEHOLDERS[valued.kind] ?? valued.kind}>`);
    const providers = [...new Set(uses.map(({ provider }) => provider))];
    const option = new Option(`--${name}${placeholder ?? ''}`, describe(flags)).helpGroup(
      providers.length === byProvider.size ? `${heading}:` : `${heading} for ${providers.join(', ')}:`,
    );
    command.addOption(option);
    if (isSwitch) command.addOption(new Option(`--no-${name}`).hideHelp());
    command.on(`option:${name}`, (value?: string | null) => given.push({ name, value: value ?? 'true' }));
    if (isSwitch) command.on(`option:no-${name}`, () => given.push({ name, value: 'false' }));
  }
  return given;
}

function describe(flags: readonly Flag[]): string {
  const [first] = flags;
  const choices = [...new Set(flags.flatMap((flag) => flag.choices ?? []))];
  const notes = [choices.join(', '), first?.repeats && !first.fileField && 'repeatable'].filter(Boolean);
  return `${first?.description ?? ''}${notes.length > 0 ? ` (${notes.join('; ')})` : ''}`.trim();
}

/** The parser of a repeatable flag whose values may also be joined by spaces or commas. */
export const collectWords = (value: string, earlier: readonly string[] = []): string[] => [
  ...earlier,
  ...value.split(/[\s,]+/).filter(Boolean),
];

/** Puts what was typed into `input`, by the flags of the provider that `subject` names. */
export async function fillInput(
  input: Input,
  given: readonly FlagValue[],
  flags: readonly Flag[],
  files: Files,
  subject: string,
): Promise<void> {
  const filled = new Set<string>();
  let lastFile: { path: string; file: unknown } | undefined;
  for (const { name, value: text } of given) {
    const named = flags.filter((flag) => flag.name === name);
    const flag = named.find(({ path }) => path.join('.') === lastFile?.path) ?? named[0];
    if (!flag) throw badArguments(`--${name} does not apply to ${subject}`);
    const path = flag.path.join('.');
    if (filled.has(path) && !flag.repeats) throw badArguments(`${path} is given twice`);
    filled.add(path);
    const value = await convert(flag, text, files);
    if (flag.fileField) {
      const file = lastFile?.path === path ? lastFile.file : undefined;
      if (!isRow(file) || flag.fileField in file) throw badArguments(`Each --${name} must follow a file of its own`);
      Object.assign(file, { [flag.fileField]: value });
      continue;
    }
    if (flag.kind === 'file') lastFile = { path, file: value };
    setPath(input, flag.path, (old) => (flag.repeats ? joined(flag, old, value) : value));
  }
}

function setPath(input: Input, [key = '', ...deeper]: readonly string[], change: (old: unknown) => unknown): void {
  if (deeper.length === 0) {
    input[key] = change(input[key]);
    return;
  }
  const inner = isRow(input[key]) ? { ...input[key] } : {};
  setPath(inner, deeper, change);
  input[key] = inner;
}

function joined({ kind, name }: Flag, old: unknown, value: unknown): unknown {
  if (kind !== 'pair') return [old ?? [], value].flat();
  const [, key, item] = /^([^:=]+)[:=] *(.*)$/s.exec(String(value)) ?? [];
  if (key === undefined) throw badArguments(`--${name} takes "Name: value"`);
  const pairs = isRow(old) ? old : {};
  return { ...pairs, [key]: Object.hasOwn(pairs, key) ? [pairs[key], item].flat() : item };
}

async function convert({ kind, name }: Flag, text: string, files: Files): Promise<unknown> {
  switch (kind) {
    case 'switch':
      if (text !== 'true' && text !== 'false') throw badArguments(`--${name} takes no value`);
      return text === 'true';
    case 'number':
      if (!/^-?\d+(\.\d+)?$/.test(text)) throw badArguments(`--${name} takes a number, not ${JSON.stringify(text)}`);
      return Number(text);
    case 'time':
      return parseTime(name, text, { localByDefault: true });
    case 'file':
      return text === '-' ? { content: files.stdin() } : { path: text };
    case 'json':
      return parseJson(`--${name}`, text);
    case 'body-file':
      // Editors and echo end the last line, which is no part of a post.
      return (await files.text(text)).replace(/\n$/, '');
    default:
      return text;
  }
}
