import { existsSync, statSync } from 'node:fs';
import type { Command } from 'commander';
import type { OperationInfo, PosthornError } from '../../core/index.js';
import { badArguments } from '../errors.js';
import type { FlagValue } from './arguments.js';
import type { Flag } from './flags.js';

/** An argument that is no flag and no flag's value. */
export interface Positional {
  value: string;
  /** It came after `--`, so it means what it says. */
  literal?: boolean;
  /** The flag that was typed right before it, with its value unless it is a switch. */
  after?: { name: string; value: string | undefined } | undefined;
}

/** The flags that can be given by position: the operation's own argument, then its body. */
export const positionalFlags = ({ argument }: OperationInfo, flags: readonly Flag[]): Flag[] => [
  ...new Set([
    ...flags.filter(({ path, fileField }) => path.join('.') === argument && !fileField).slice(0, 1),
    ...flags.filter(({ kind }) => kind === 'body').slice(0, 1),
  ]),
];

/** The positional arguments of a command that has been parsed. Commander does not keep where each one stood. */
export function positionalsOf(command: Command): Positional[] {
  const words = command.parent?.args.slice(1) ?? [];
  const found: Positional[] = [];
  let after: Positional['after'];
  for (let word = words.shift(); word !== undefined && word !== '--'; word = words.shift()) {
    const [, spelling, attached] = /^(--[^=]+|-[^-])(?:=?(.+)|=)?$/s.exec(word) ?? [];
    const option = command.options.find(({ long, short }) => spelling && (spelling === long || spelling === short));
    if (!option) {
      found.push({ value: word, after });
      after = undefined;
      continue;
    }
    const takesNext = word === spelling && (option.required || (option.optional && !/^-\D/.test(words[0] ?? '')));
    after = { name: option.name(), value: takesNext ? words.shift() : attached };
  }
  return [...found, ...words.map((value) => ({ value, literal: true }))];
}

/** Maps each argument to its flag, and throws for one that may be an unquoted part of the flag before it. */
export function assignPositionals(
  positionals: readonly Positional[],
  { slots, flags, subject }: { slots: readonly Flag[]; flags: readonly Flag[]; subject: string },
): FlagValue[] {
  return positionals.map(({ value, after, literal }, index) => {
    const slot = slots[index] ?? slots.slice(-1).find(({ repeats }) => repeats);
    const fromStdin = slot?.kind === 'body' && value === '-';
    if (after && !fromStdin) {
      const list = flags.find(({ name, repeats, fileField }) => name === after.name && repeats && !fileField);
      if (isAmbiguous(value, after.value, list, slot)) throw ambiguousArgument(value, after, list, slot);
    }
    if (!slot) throw badArguments(`${subject} has no place for ${JSON.stringify(value)}; quote text that has spaces`);
    if (slot.kind === 'body' && !literal && !fromStdin && isAddressOrFile(value)) {
      const hint = `Write its flag before it, or --${slot.name} if it is the ${slot.name}.`;
      throw badArguments(`${JSON.stringify(value)} looks like an address or a file, not the ${slot.name}`, hint);
    }
    return { name: fromStdin ? `${slot.name}-file` : slot.name, value };
  });
}

const isAddressOrFile = (word: string): boolean =>
  /^[^\s@/]+@[^\s@/.]+\.[^\s@/]+$/.test(word) || (existsSync(word) && statSync(word).isFile());

function isAmbiguous(word: string, before: string | undefined, list?: Flag, slot?: Flag): boolean {
  const isBody = slot?.kind === 'body';
  if (before === undefined) return isBody && /^(true|false|yes|no)$/.test(word);
  // Only text with a space in it shows that it was quoted, and so meant as an argument of its own.
  if (!slot || (isBody && !/\s/.test(word))) return true;
  if (!list) return false;
  if (list.kind === 'file') return existsSync(word) || (isBody && /\S\.[a-z\d]{1,5}$/i.test(word));
  return before.includes('@') ? word.includes('@') : isBody;
}

function ambiguousArgument(
  word: string,
  after: NonNullable<Positional['after']>,
  list?: Flag,
  slot?: Flag,
): PosthornError {
  const flag = `--${after.name}`;
  const asPart =
    after.value === undefined
      ? `${flag} takes no value.`
      : list
        ? `${flag} takes one value, so repeat it before each.`
        : `If it belongs to ${flag}, quote the whole value.`;
  const hint = slot ? `${asPart} If it is the ${slot.name}, write --${slot.name} before it.` : asPart;
  return badArguments(`It is not clear what ${JSON.stringify(word)} after ${flag} is`, hint);
}
