import { CredentialProvider } from '../accounts/credential-provider.js';
import { AccountEmitter } from '../accounts/events.js';
import { MailboxIdentities } from '../accounts/mailbox.js';
import { OAuthClientFactory } from '../accounts/oauth-client-factory.js';
import { AccountRepository } from '../accounts/repository.js';
import { SignIn } from '../accounts/sign-in.js';
import { toPosthornError } from '../errors/amend.js';
import { PosthornError } from '../errors/posthorn-error.js';
import { parseOrThrow } from '../errors/validation.js';
import { mailOperations } from '../mail/operations.js';
import { Dispatcher } from '../pipeline/dispatcher.js';
import { bindMethods, providerMember, shapesOf } from '../pipeline/methods.js';
import { CallPipeline } from '../pipeline/pipeline.js';
import { RateLimiter } from '../pipeline/rate-limiter.js';
import { isProvider, orderPlugins } from '../pipeline/registry.js';
import { SharedResources } from '../pipeline/shared-resources.js';
import type { PluginHost } from '../plugin/plugin.js';
import type { Plugin, Provider } from '../plugin/provider.js';
import { StoreVault } from '../store/vault.js';
import { type AccountServices, accountsService } from './accounts-service.js';
import { oauthProvider } from './oauth-provider.js';
import { optionsSchema, type PosthornOptions } from './options.js';
import type { Posthorn } from './posthorn.js';
import { resolveServices, type Services } from './services.js';

const BACKGROUND_AHEAD_MS = 5 * 60_000;

type Closer = () => void | Promise<void>;

/** Makes an instance. It opens nothing until it is used. */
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
  const base = resolveServices(options);
  const resources = new SharedResources();
  const services = assemble(base, plugins.filter(isProvider), resources, options);
  const pipeline = new CallPipeline(plugins, services);
  const mailContract = mailOperations({});
  const operations = new Dispatcher(pipeline, mailContract);
  const accounts = accountsService(pipeline, services);

  const closers: Closer[] = [
    base.close,
    () => services.credentials.close(),
    () => resources.close(),
    () => pipeline.close(),
  ];
  const members = new Map<string, unknown>();
  const { store, http, logger, clock } = base;
  const host: PluginHost = {
    ...{ accounts, operations, store, http, logger, clock, vault: services.vault },
    mailboxes: services.mailboxes,
    plugin: (id) => members.get(id),
    onClose: (close) => void closers.push(close),
  };
  for (const plugin of plugins) {
    members.set(plugin.id, isProvider(plugin) ? providerMember(plugin, operations, pipeline) : plugin.setup?.(host));
  }
  members.delete(oauthProvider.id);

  const mailShapes = shapesOf(mailContract);
  let closing: Promise<void> | undefined;
  const close = (): Promise<void> => {
    closing ??= closeInTurn(closers.toReversed());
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

function assemble(
  base: Services,
  providers: Provider[],
  resources: SharedResources,
  options: PosthornOptions,
): AccountServices {
  const { store, http, logger, clock, openBrowser } = base;
  const { retry = {}, backgroundRefresh } = options;
  const vault = new StoreVault(store);
  const repository = new AccountRepository(vault);
  const events = new AccountEmitter(logger);
  const clients = new OAuthClientFactory(new Map(providers.map((provider) => [provider.id, provider])), {
    http,
    logger,
    clock,
    openBrowser,
  });
  const backgroundAheadMs =
    backgroundRefresh === true ? BACKGROUND_AHEAD_MS : (backgroundRefresh || undefined)?.aheadMs;
  return {
    ...{ http, logger, clock, retry, vault, repository, events, clients },
    credentials: new CredentialProvider(repository, clients, events, {
      clock,
      logger,
      backgroundAheadMs,
    }),
    mailboxes: new MailboxIdentities(repository),
    signIn: new SignIn(repository, clients, vault, clock),
    limiter: new RateLimiter(store, clock),
    shared: (type) => resources.get(type),
  };
}

/** One that fails does not keep the rest open. */
async function closeInTurn(closers: Closer[]): Promise<void> {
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
