// tsyringe throws on import without this polyfill, although we use no decorators.
import 'reflect-metadata/lite';
import { type DependencyContainer, instanceCachingFactory, container as rootContainer } from 'tsyringe';
import type { ClientServices } from '../accounts/oauth-client-factory.js';
import { toHttpClient } from '../http/client.js';
import type { HttpClient } from '../http/types.js';
import { type Clock, systemClock } from '../runtime/clock.js';
import { type Logger, silentLogger } from '../runtime/logger.js';
import { sqliteStore } from '../store/sqlite-store.js';
import type { Store } from '../store/store.js';
import type { PosthornOptions } from './options.js';

export interface Services extends ClientServices {
  store: Store;
  close(): Promise<void>;
}

/** Each service is the option given, else what the application registered with tsyringe as `posthorn.<name>`, else ours. */
export function resolveServices(options: PosthornOptions): Services {
  const container = rootContainer.createChildContainer();
  const provide = <T>(name: string, given: T | undefined, fallback: (container: DependencyContainer) => T): T => {
    const token = `posthorn.${name}`;
    if (given !== undefined) container.register(token, { useValue: given });
    else if (!container.isRegistered(token, true))
      container.register(token, { useFactory: instanceCachingFactory(fallback) });
    return container.resolve<T>(token);
  };

  let ownHttp: HttpClient | undefined;
  const makeHttp = (logger: Logger): HttpClient => {
    const client = toHttpClient(options.http, logger);
    if (client !== options.http) ownHttp = client;
    return client;
  };
  const logger = provide<Logger>('logger', options.logger, () => silentLogger);
  const store = provide<Store>('store', options.store, () => sqliteStore());
  return {
    logger,
    store,
    clock: provide<Clock>('clock', options.clock, () => systemClock),
    http: provide<HttpClient>('http', options.http && makeHttp(logger), () => makeHttp(logger)),
    openBrowser: provide<Services['openBrowser']>('openBrowser', options.openBrowser, () => undefined),
    async close() {
      await ownHttp?.close();
      await store.close();
    },
  };
}
