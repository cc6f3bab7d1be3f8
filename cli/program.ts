import { createRequire } from 'node:module';
import { Command, CommanderError } from 'commander';
import { z } from 'zod';
import { oauthProvider } from '../core/instance/oauth-provider.js';
import { describeOperation, isProvider, orderPlugins } from '../core/pipeline/registry.js';
import { addAccounts } from './commands/accounts.js';
import { addInbox } from './commands/inbox.js';
import { addLogin } from './commands/login.js';
import { addMcp } from './commands/mcp.js';
import { addOperations } from './commands/operations.js';
import { addOutbox } from './commands/outbox.js';
import { addSandbox } from './commands/sandbox.js';
import { addServer } from './commands/server.js';
import { addStore } from './commands/store.js';
import { addSharedFlags, Cli } from './context/cli.js';
import { configFlagIn, loadConfig } from './context/config.js';
import { EXIT, EXIT_HELP, reportFailure } from './exit.js';
import { Output } from './terminal/output.js';
import { stripControlCodes, terminalJson } from './terminal/text.js';

const EXAMPLES = `Examples:
  posthorn login work --provider google --client-id ID --client-secret-file secret.txt
  posthorn send work --to ada@example.com --subject Hi --attach report.pdf
  posthorn post bot "Hello"
Add --sandbox to try any of them with no credentials.`;

async function buildProgram(cli: Cli, args: readonly string[]): Promise<Command> {
  const { version } = z.object({ version: z.string() }).parse(createRequire(import.meta.url)('posthorn/package.json'));
  const program = new Command('posthorn')
    .description('Send and read cloud mail, and post to X.')
    .version(version)
    // Or a subject that reads like one of the program's own flags would be taken for it.
    .enablePositionalOptions()
    .exitOverride()
    .helpCommand(false)
    .configureOutput({ outputError: (text, write) => write(usageError(text, args.includes('--json'))) })
    .addHelpText('after', `\n${EXAMPLES}\n\n${EXIT_HELP}`);
  addSharedFlags(program);

  const { plugins } = await loadConfig(configFlagIn(args));
  // Nobody signs in to a webhook endpoint or posts to one by hand.
  const providers = orderPlugins([...plugins, oauthProvider])
    .filter(isProvider)
    .filter(({ id }) => id !== 'webhooks');
  addLogin(program, cli, providers);
  for (const add of [addAccounts, addInbox, addOutbox, addServer, addStore, addSandbox]) add(program, cli);
  addMcp(program, cli, version);
  const operations = providers.flatMap(({ id, operations: table }) =>
    Object.entries(table).map(([name, operation]) => describeOperation(id, name, operation)),
  );
  addOperations(program, cli, operations);
  return program;
}

function usageError(text: string, json: boolean): string {
  // A mistyped --client-secret=… must not be echoed.
  const message = stripControlCodes(text.replace(/^error: /, '').replace(/('--[\w-]+)=.*'/s, "$1'")).trim();
  const hint = 'Add --help to see the commands and flags.';
  if (json) return `${terminalJson({ error: { code: 'invalid-input', message, hint, retryable: false } })}\n`;
  return `posthorn: ${message.replaceAll('\n', '\n  ')}\n  ${hint}\n`;
}

/** Runs one command line and returns its exit code. */
export async function runCli(args: readonly string[]): Promise<number> {
  const cli = new Cli();
  try {
    // "help X" would show X before its flags are declared.
    const line = args.length === 0 || args[0] === 'help' ? [...args.slice(1), '--help'] : args;
    await (await buildProgram(cli, args)).parseAsync(line, { from: 'user' });
    return cli.exitCode;
  } catch (error) {
    if (error instanceof CommanderError) return error.exitCode === 0 ? EXIT.ok : EXIT.usage;
    return reportFailure(error, new Output(args.includes('--json')), args.includes('--verbose'));
  }
}
