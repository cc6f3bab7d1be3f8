import {
  createPosthorn,
  type Logger,
  type Plugin,
  type PosthornBase,
  PosthornError,
  type PosthornOptions,
} from '../../core/index.js';
import type { Outbox } from '../../plugins/outbox/index.js';
import type { Output } from '../terminal/output.js';
import { loadConfig } from './config.js';
import type { SandboxConnection } from './sandbox-connection.js';

export interface SharedFlags {
  json?: boolean;
  sandbox?: boolean;
  config?: string;
  verbose?: boolean;
}

export interface ContextOptions {
  /** The lowest level logged without `--verbose`. */
  logLevel?: keyof Logger;
  /** Changes the plugins that the configuration lists. */
  plugins?(configured: readonly Plugin[]): Promise<readonly Plugin[]>;
}

/** What a command works with. */
export interface CommandContext {
  readonly horn: PosthornBase & { outbox: Outbox };
  readonly config: PosthornOptions;
  readonly output: Output;
  /** Aborted by Ctrl-C. */
  readonly signal: AbortSignal;
  readonly sandbox: SandboxConnection | undefined;
  close(): Promise<void>;
}

/** Whether the plugin with this id added to the instance the API of the built-in one, which has `member`. */
export const hasPlugin = <Api>(horn: object, id: keyof Api & string, member: string): horn is Api & object => {
  const api: unknown = Reflect.get(horn, id);
  return typeof api === 'object' && api !== null && member in api;
};

export const notBuiltIn = (id: string): PosthornError =>
  new PosthornError('invalid-config', `The configuration has a plugin "${id}" that is not posthorn/${id}`);

export async function openContext(
  { output, signal }: Pick<CommandContext, 'output' | 'signal'>,
  flags: SharedFlags,
  { logLevel = 'warn', plugins }: ContextOptions,
): Promise<CommandContext> {
  const loaded = await loadConfig(flags.config);
  const own = { ...loaded, plugins: (await plugins?.(loaded.plugins)) ?? loaded.plugins };
  const sandbox = flags.sandbox ? await (await import('./sandbox-connection.js')).connectSandbox(output) : undefined;
  let horn: PosthornBase | undefined;
  const close = async (): Promise<void> => {
    await Promise.resolve(horn?.close()).finally(() => sandbox?.temporary?.close());
  };
  try {
    const config = (await sandbox?.redirect(own)) ?? own;
    const logger = flags.verbose ? output.logger('debug') : (config.logger ?? output.logger(logLevel));
    horn = createPosthorn({ ...config, logger });
    if (!hasPlugin<{ outbox: Outbox }>(horn, 'outbox', 'drain')) throw notBuiltIn('outbox');
    await sandbox?.refreshAccounts(horn.accounts);
    return { horn, config, output, signal, sandbox, close };
  } catch (error) {
    await close();
    throw error;
  }
}
