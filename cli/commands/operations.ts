import type { Command } from 'commander';
import { type OperationInfo, PosthornError } from '../../core/index.js';
import { type Cli, declareLazily, SHARED_FLAGS } from '../context/cli.js';
import type { CommandContext } from '../context/command-context.js';
import { badArguments } from '../errors.js';
import { EXIT } from '../exit.js';
import { declareFlags, type FlagValue, fillInput } from '../input/arguments.js';
import { Files } from '../input/files.js';
import { flagsOf, hasKeyword } from '../input/flags.js';
import { assignPositionals, type Positional, positionalFlags, positionalsOf } from '../input/positionals.js';
import { parseTime } from '../input/time.js';
import { download } from '../terminal/download.js';
import type { Output } from '../terminal/output.js';
import { noteRefusedRecipients } from '../terminal/receipt.js';
import { isRow } from '../terminal/render.js';
import { kebab } from '../terminal/text.js';

interface CommandFlags {
  input?: string;
  encoding?: string;
  dryRun?: boolean;
  queue?: boolean;
  at?: string;
  key?: string;
  page?: boolean;
  output?: string;
}

const RESERVED_FLAGS = [...SHARED_FLAGS, 'input', 'encoding', 'dry-run', 'queue', 'at', 'key', 'page', 'output'];
const DEFAULT_LIMIT = 20;

/** One command for each operation's name, whichever providers have it. */
export function addOperations(program: Command, cli: Cli, operations: readonly OperationInfo[]): void {
  const builtIn = [...program.commands.map((command) => command.name()), 'help'];
  const byCommand = new Map<string, OperationInfo[]>();
  for (const operation of operations) {
    const { name, provider } = operation;
    const command = builtIn.includes(kebab(name)) ? kebab(`${provider}-${name}`) : kebab(name);
    byCommand.set(command, [...(byCommand.get(command) ?? []), operation]);
  }
  for (const [name, variants] of byCommand) {
    const summaries = new Set(variants.map(({ summary }) => summary));
    const providers = variants.map(({ provider }) => provider).join(', ');
    const command = program.command(name).description([...summaries].join(' / '));
    command.helpGroup(`Commands for ${providers} accounts:`).usage('<account> [flags]');
    declareLazily(command, () => declare(command, cli, variants));
  }
}

function declare(command: Command, cli: Cli, variants: readonly OperationInfo[]): void {
  const flags = new Map(variants.map(({ provider, input }) => [provider, flagsOf(input, RESERVED_FLAGS)]));
  const any = (test: (operation: OperationInfo) => boolean): boolean => variants.some(test);
  const usages = variants.map((operation) =>
    positionalFlags(operation, flags.get(operation.provider) ?? [])
      .map(({ name, repeats }) => ` [${name}${repeats ? '...' : ''}]`)
      .join(''),
  );
  command.argument('<account>', "The account's name, as listed by 'posthorn accounts'");
  command.argument('[values...]', 'The other arguments in the usage line; each is also a flag');
  command.usage(`<account>${usages.reduce((one, other) => (other.length > one.length ? other : one))} [flags]`);
  const given = declareFlags(command, flags);
  command.option('--input <file>', 'Read the input from a JSON file, or - for stdin; flags add to it');
  command.option('--encoding <name>', 'The encoding of text files (default: detected)');
  if (any(({ effect }) => effect !== 'read'))
    command.option('--dry-run', 'Validate the input without making a request');
  if (any(({ effect }) => effect === 'deliver')) {
    command.option('--queue', 'Add it to the outbox, for "posthorn outbox run" to send');
    command.option('--at <time>', 'Queue it for a time, such as 2027-01-31T09:00+01:00 or +2h');
    command.option('--key <text>', 'Queue it under an idempotency key: the same key never sends twice');
  }
  if (any(({ kind }) => kind === 'list')) command.option('--page', 'Return one page and the next cursor');
  if (any(({ kind, output }) => kind === 'call' && ['x-bytes', 'x-stream'].some((key) => hasKeyword(output, key)))) {
    command.option('-o, --output <file>', 'Save the content to this file');
  }

  cli.action(command, async (context) => {
    const [account = ''] = command.args;
    const values = positionalsOf(command).slice(1);
    const own = command.opts<CommandFlags>();
    await context.sandbox?.ensureAccount(context.horn.accounts, account, variants[0]?.provider ?? '');
    const operation = await context.horn.operations.find(account, variants[0]?.name ?? '');
    const files = new Files(context, own.encoding);
    const input = await readInput(operation, { own, given, values }, files);
    await perform(context, account, operation, input, own);
    const takesBody = flags.get(operation.provider)?.some(({ kind }) => kind === 'body');
    if (takesBody) await files.warnOfUnreadInput();
    // Explicit, so that output that cannot be written does not make a delivery look unsent.
    return operation.effect === 'deliver' ? EXIT.ok : undefined;
  });
}

async function readInput(
  operation: OperationInfo,
  { own, given, values }: { own: CommandFlags; given: readonly FlagValue[]; values: readonly Positional[] },
  files: Files,
): Promise<Record<string, unknown>> {
  const flags = flagsOf(operation.input, RESERVED_FLAGS);
  const subject = `${kebab(operation.name)} on ${operation.provider}`;
  const base = own.input === undefined ? {} : await files.json(own.input);
  if (!isRow(base)) throw badArguments('--input must hold a JSON object');

  const slots = positionalFlags(operation, flags).filter((flag) => !given.some(({ name }) => name === flag.name));
  const byPosition = assignPositionals(values, { slots, flags, subject });
  const input = { ...base };
  await fillInput(input, [...byPosition, ...given], flags, files, subject);

  const bodies = flags.filter(({ kind }) => kind === 'body-file');
  // A lone file, such as a raw message, is the content already. An invitation goes beside a body.
  const loneFiles = flags.filter(({ kind, repeats, name }) => kind === 'file' && !repeats && name !== 'ical-event');
  const hasContent = [...bodies, ...loneFiles].some(({ path }) => (input[path[0] ?? ''] ?? null) !== null);
  const [body] = bodies;
  if (body && !hasContent && (await files.hasPipedInput())) {
    const piped: Record<string, unknown> = {};
    await fillInput(piped, [{ name: body.name, value: '-' }], flags, files, subject);
    if (!Object.values(piped).includes('')) Object.assign(input, piped);
  }
  return input;
}

async function perform(
  context: CommandContext,
  account: string,
  { name, kind, effect, input: schema }: OperationInfo,
  input: Record<string, unknown>,
  own: CommandFlags,
): Promise<void> {
  const { horn, output, signal } = context;
  const at = own.at === undefined ? undefined : parseTime('at', own.at, { localByDefault: false });
  if (own.dryRun) {
    await horn.operations.validate(account, name, input, { signal });
    output.result({ valid: true }, 'It passes every check that needs no request. Nothing was sent.');
  } else if (own.queue || at || own.key !== undefined) {
    if (effect !== 'deliver') throw badArguments(`${kebab(name)} sends nothing, so it cannot be queued`);
    const job = await horn.outbox.add(account, name, input, { at, key: own.key });
    output.result(job, `Job ${job.id} is ${job.state}.`);
    if (job.state === 'queued') output.note('"posthorn outbox run" sends what is due.');
  } else if (kind === 'stream') {
    try {
      for await (const event of horn.operations.iterate(account, name, input, { signal })) output.event(event);
    } catch (error) {
      if (!(signal.aborted && error instanceof PosthornError && error.code === 'aborted')) throw error;
    }
  } else if (kind === 'list' && !own.page) {
    const limited = input.limit === undefined && schema.properties?.limit !== undefined;
    const query = limited ? { ...input, limit: DEFAULT_LIMIT } : input;
    const items: unknown[] = [];
    for await (const item of horn.operations.iterate(account, name, query, { signal })) items.push(item);
    await print(items, output);
    if (limited && items.length === DEFAULT_LIMIT)
      output.note(`These are the first ${DEFAULT_LIMIT}; raise --limit for more.`);
  } else {
    const onProgress = output.progress.bind(output);
    const result = await horn.operations.call(account, name, input, { signal, onProgress });
    if (await download(result, own.output, output)) return;
    if (own.output !== undefined) throw badArguments('--output saves bytes, and this result has none of its own');
    await print(result, output);
    noteRefusedRecipients(result, output);
  }
}

async function print(result: unknown, output: Output): Promise<void> {
  if (Array.isArray(result) && result.every(isRow)) await output.table(result, 'Nothing found.');
  else output.result(result, result === undefined ? 'Done.' : undefined);
}
