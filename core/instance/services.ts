import { CredentialProvider } from '../accounts/credential-provider.js';
import { AccountEmitter } from '../accounts/events.js';
import { MailboxIdentities } from '../accounts/mailbox.js';
import { OAuthClientFactory } from '../accounts/oauth-client-factory.js';
import { AccountRepository } from '../accounts/repository.js';
import { SignIn } from '../accounts/sign-in.js';
import { createAccounts } from '../accounts-api/accounts.js';
import { stagingArea } from '../accounts-api/sign-in-check.js';
import { toHttpClient } from '../http/client.js';
import { mailOperations } from '../mail/operations.js';
import { ContextFactory } from '../pipeline/context.js';
import { Dispatcher } from '../pipeline/dispatcher.js';
import { CallPipeline } from '../pipeline/pipeline.js';
import { RateLimiter } from '../pipeline/rate-limiter.js';
import { isProvider } from '../pipeline/registry.js';
import { SharedResources } from '../pipeline/shared-resources.js';
import { StepRunner } from '../pipeline/step-runner.js';
import type { Plugin } from '../plugin/provider.js';
import { tokens } from '../plugin/tokens.js';
import { systemClock } from '../runtime/clock.js';
import { type Container, registerOnce, container as rootContainer, type Token } from '../runtime/container.js';
import { silentLogger } from '../runtime/logger.js';
import { memoryStore } from '../store/memory-store.js';
import { sqliteStore } from '../store/sqlite-store.js';
import { StoreVault } from '../store/vault.js';
import type { PosthornOptions } from './options.js';

const BACKGROUND_AHEAD_MS = 5 * 60_000;

/** Makes an instance's own container. `onClose` is told of each connection that the instance must close. */
export function createContainer(
  plugins: readonly Plugin[],
  options: PosthornOptions,
  onClose: (close: () => Promise<void>) => void,
): Container {
  const services = (options.container ?? rootContainer).createChildContainer();
  const resolve: Container['resolve'] = (key) => services.resolve(key);
  for (const plugin of plugins) plugin.provide?.(services);

  /** The option wins over what the application or a plugin has registered, and that over our default. */
  function choose<Service>(token: Token<Service>, option: Service | undefined, makeDefault: () => Service): void {
    const service = option ?? (services.isRegistered(token, true) ? resolve(token) : makeDefault());
    registerOnce(services, token, () => service);
  }
  const makeHttp = (): ReturnType<typeof toHttpClient> => {
    const client = toHttpClient(options.http, resolve(tokens.logger));
    if (client !== options.http) onClose(() => client.close());
    return client;
  };
  choose(tokens.logger, options.logger, () => silentLogger);
  choose(tokens.clock, options.clock, () => systemClock);
  choose(tokens.openBrowser, options.openBrowser, () => undefined);
  choose(tokens.store, options.store, sqliteStore);
  onClose(() => resolve(tokens.store).close());
  choose(tokens.http, options.http && makeHttp(), makeHttp);
  resolve(tokens.store).provide?.(services);

  registerOnce(services, SharedResources, () => new SharedResources());
  registerOnce(services, RateLimiter, () => new RateLimiter(resolve(tokens.store), resolve(tokens.clock)));
  registerOnce(services, OAuthClientFactory, () => {
    const providers = new Map(plugins.filter(isProvider).map((provider) => [provider.id, provider]));
    return new OAuthClientFactory(providers, {
      http: resolve(tokens.http),
      logger: resolve(tokens.logger),
      clock: resolve(tokens.clock),
      openBrowser: resolve(tokens.openBrowser),
    });
  });
  registerAccountServices(services, options);
  registerOnce(services, MailboxIdentities, () => new MailboxIdentities(resolve(AccountRepository)));
  registerOnce(
    services,
    SignIn,
    () =>
      new SignIn(resolve(AccountRepository), resolve(OAuthClientFactory), resolve(StoreVault), resolve(tokens.clock)),
  );
  registerOnce(
    services,
    CallPipeline,
    () =>
      new CallPipeline(
        plugins,
        resolve(AccountRepository),
        resolve(MailboxIdentities),
        resolve(ContextFactory),
        resolve(tokens.logger),
      ),
  );
  registerOnce(
    services,
    tokens.operations,
    () => new Dispatcher(resolve(CallPipeline), resolve(ContextFactory), mailOperations({})),
  );
  registerOnce(services, tokens.accounts, () => createAccounts(services));
  services.register(tokens.vault, { useFactory: () => resolve(StoreVault) });
  services.register(tokens.mailboxes, { useFactory: () => resolve(MailboxIdentities) });
  services.register(stagingArea, {
    useFactory() {
      const staging = services.createChildContainer();
      staging.register(tokens.store, { useValue: memoryStore() });
      registerAccountServices(staging, { retry: options.retry });
      return staging;
    },
  });
  return services;
}

/** The services that read and write the accounts of one store, and make requests with them. */
function registerAccountServices(
  services: Container,
  { retry = {}, backgroundRefresh }: Pick<PosthornOptions, 'retry' | 'backgroundRefresh'>,
): void {
  const resolve: Container['resolve'] = (key) => services.resolve(key);
  const [clock, logger] = [resolve(tokens.clock), resolve(tokens.logger)];
  const backgroundAheadMs =
    backgroundRefresh === true ? BACKGROUND_AHEAD_MS : (backgroundRefresh || undefined)?.aheadMs;
  registerOnce(services, StoreVault, () => new StoreVault(resolve(tokens.store)));
  registerOnce(services, AccountRepository, () => new AccountRepository(resolve(StoreVault)));
  registerOnce(services, AccountEmitter, () => new AccountEmitter(logger));
  registerOnce(services, CredentialProvider, () => {
    const options = { clock, logger, backgroundAheadMs };
    return new CredentialProvider(
      resolve(AccountRepository),
      resolve(OAuthClientFactory),
      resolve(AccountEmitter),
      options,
    );
  });
  registerOnce(
    services,
    StepRunner,
    () =>
      new StepRunner(
        resolve(AccountRepository),
        resolve(CredentialProvider),
        resolve(MailboxIdentities),
        resolve(RateLimiter),
        clock,
        logger,
        retry,
      ),
  );
  registerOnce(
    services,
    ContextFactory,
    () => new ContextFactory(resolve(StepRunner), resolve(tokens.http), resolve(SharedResources), clock, logger),
  );
}
