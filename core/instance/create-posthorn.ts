import { CredentialProvider } from '../accounts/credential-provider.js';
import { toPosthornError } from '../errors/amend.js';
import { PosthornError } from '../errors/posthorn-error.js';
import { parseOrThrow } from '../errors/validation.js';
import { mailOperations } from '../mail/operations.js';
import { bindMethods, providerMember, shapesOf } from '../pipeline/methods.js';
import { CallPipeline } from '../pipeline/pipeline.js';
import { isProvider, orderPlugins } from '../pipeline/registry.js';
import { SharedResources } from '../pipeline/shared-resources.js';
import type { PluginHost } from '../plugin/plugin.js';
import type { Plugin } from '../plugin/provider.js';
import { tokens } from '../plugin/tokens.js';
import { oauthProvider } from './oauth-provider.js';
import { optionsSchema, type PosthornOptions } from './options.js';
import type { Posthorn } from './posthorn.js';
import { createContainer } from './services.js';

type Closer = () => void | Promise<void>;

/**
 * Creates an instance, which holds your accounts and has a member for each plugin. It opens nothing until it is used.
 * Create one for the whole program, and call `close` when the program ends.
 *
 * @example
 * ```ts
 * const horn = createPosthorn({ plugins: [google({ clientId, clientSecret })] });
 * await horn.accounts.login('work', { provider: 'google' });
 * await horn.mail('work').send({ to: 'ada@example.com', subject: 'Hi', text: 'Hello' });
 * await horn.close();
 * ```
 * @throws `invalid-config` if an option is wrong, and `invalid-plugin` if two plugins clash or one is missing.
 */
export function createPosthorn<const Plugins extends readonly Plugin[]>(
  options: PosthornOptions<Plugins>,
): Posthorn<Plugins>;
export function createPosthorn(options: PosthornOptions): object {
  if (!Array.isArray(options?.plugins)) {
    throw new PosthornError('invalid-config', 'createPosthorn needs a list of plugins', {
      hint: 'For example: createPosthorn({ plugins: [google()] }).',
    });
  }
  parseOrThrow(optionsSchema, options, 'invalid-config', 'createPosthorn()');
  const plugins = orderPlugins([...options.plugins, oauthProvider]);
  const closers: Closer[] = [];
  const onClose = (closer: Closer): void => void closers.push(closer);
  const container = createContainer(plugins, options, onClose);
  for (const service of [CredentialProvider, SharedResources, CallPipeline]) {
    onClose(() => container.resolve<{ close(): Promise<void> }>(service).close());
  }

  const members = new Map<string, unknown>();
  const [accounts, operations] = [container.resolve(tokens.accounts), container.resolve(tokens.operations)];
  const host: PluginHost = {
    container,
    accounts,
    operations,
    mailboxes: container.resolve(tokens.mailboxes),
    store: container.resolve(tokens.store),
    vault: container.resolve(tokens.vault),
    http: container.resolve(tokens.http),
    logger: container.resolve(tokens.logger),
    clock: container.resolve(tokens.clock),
    plugin: (id) => members.get(id),
    onClose,
  };
  const pipeline = container.resolve(CallPipeline);
  for (const plugin of plugins) {
    members.set(plugin.id, isProvider(plugin) ? providerMember(plugin, operations, pipeline) : plugin.setup?.(host));
  }
  members.delete(oauthProvider.id);

  const mailShapes = shapesOf(mailOperations({}));
  let closing: Promise<void> | undefined;
  const close = (): Promise<void> => {
    closing ??= closeInOrder(closers.toReversed());
    return closing;
  };
  return {
    ...Object.fromEntries(members),
    accounts,
    operations,
    mail: (account: string) => bindMethods(operations, account, mailShapes, { contract: 'mail' }),
    close,
    [Symbol.asyncDispose]: close,
  };
}

/** One that fails does not keep the rest open. */
async function closeInOrder(closers: Closer[]): Promise<void> {
  const failures: unknown[] = [];
  for (const close of closers) {
    try {
      await close();
    } catch (error) {
      failures.push(error);
    }
  }
  if (failures.length > 0) throw toPosthornError(failures[0]);
}
