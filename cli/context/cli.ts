import { setImmediate as nextTick } from 'node:timers/promises';
import type { Command } from 'commander';
import { systemCodeOf } from '../../core/errors/redact.js';
import { EXIT, reportFailure } from '../exit.js';
import { Output } from '../terminal/output.js';
import { type CommandContext, type ContextOptions, openContext, type SharedFlags } from './command-context.js';

export const SHARED_FLAGS = ['json', 'sandbox', 'config', 'verbose', 'help'];

export function addSharedFlags(command: Command): void {
  command.option('--json', 'Write results and errors as JSON');
  command.option('--sandbox', 'Use local mock services and separate accounts; nothing leaves this machine');
  command.option('--config <file>', 'The configuration file (default: ./posthorn.config.mjs)');
  command.option('--verbose', 'Log each request, and show stack traces');
}

/** Finishes declaring a command only if it runs or its help is shown: making every schema would slow each start. */
export function declareLazily(command: Command, declare: () => void): void {
  command.parent?.hook('preSubcommand', (_, chosen) => {
    if (chosen === command) declare();
  });
}

/** What a command has even with no instance. */
export type Invocation = Pick<CommandContext, 'output' | 'signal'>;

/** Runs a command's work: with its shared flags, until it ends or is interrupted, and to an exit code. */
export class Cli {
  exitCode: number = EXIT.ok;

  /** Makes `work` the command's action. It may return an exit code. */
  action(command: Command, work: (context: CommandContext) => Promise<unknown>, options: ContextOptions = {}): void {
    this.bareAction(command, async (invocation, flags) => {
      const context = await openContext(invocation, flags, options);
      try {
        return await work(context);
      } finally {
        // The outcome is decided, and a failure here must not make a sent message look unsent.
        await context.close().catch((error: unknown) => reportFailure(error, invocation.output, false));
      }
    });
  }

  bareAction(command: Command, work: (invocation: Invocation, flags: SharedFlags) => Promise<unknown>): void {
    addSharedFlags(command);
    command.action(async () => {
      const flags = command.optsWithGlobals<SharedFlags>();
      const output = new Output(flags.json === true);
      const stop = new AbortController();
      // Once only, so that a second Ctrl-C ends the process at once.
      for (const name of ['SIGINT', 'SIGTERM']) process.once(name, () => stop.abort());
      let lost: Error | undefined;
      process.stdout.on('error', (error) => {
        // After EPIPE a reader such as head has seen enough. Anything else, such as a full disk, loses output.
        if (systemCodeOf(error) !== 'EPIPE') lost = error;
        stop.abort();
      });
      process.stderr.on('error', () => {});
      try {
        const code = await work({ output, signal: stop.signal }, flags);
        // A failed write is reported a tick later.
        await nextTick();
        if (lost) output.note(`posthorn: The output could not be written: ${lost.message}`);
        if (typeof code === 'number') this.exitCode = code;
        else if (lost) this.exitCode = EXIT.failed;
      } catch (error) {
        this.exitCode = reportFailure(error, output, flags.verbose === true);
      }
    });
  }
}

export const interrupted = (signal: AbortSignal): Promise<void> =>
  new Promise((resolve) => (signal.aborted ? resolve() : signal.addEventListener('abort', () => resolve())));
