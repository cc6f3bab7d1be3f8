import { PosthornError } from '../errors/posthorn-error.js';
import type { HttpClient } from '../http/types.js';
import type { Client } from '../oauth/client.js';
import type { AuthorizeParams } from '../oauth/options.js';
import { RestOAuth } from '../oauth/rest-oauth.js';
import { type RestOAuthOptions, resolveOptions } from '../oauth/rest-oauth-options.js';
import type { Clock } from '../runtime/clock.js';
import type { Logger } from '../runtime/logger.js';
import type { AccountKind, OAuthSetup } from './account.js';
import { type AccountRecord, toAccount } from './record.js';

export interface ClientServices {
  http: HttpClient;
  logger: Logger;
  clock: Clock;
  openBrowser: ((url: string) => void | Promise<void>) | undefined;
}

/** Joins what a provider says of its OAuth with the app that an account was signed in with. */
export class OAuthClientFactory {
  readonly #kinds: ReadonlyMap<string, AccountKind>;
  readonly #services: ClientServices;

  constructor(kinds: ReadonlyMap<string, AccountKind>, services: ClientServices) {
    this.#kinds = kinds;
    this.#services = services;
  }

  kind(provider: string): AccountKind {
    return findProvider(this.#kinds, provider);
  }

  setup(name: string, record: AccountRecord): OAuthSetup | undefined {
    const setup = this.kind(record.provider).oauth?.(toAccount(name, record));
    if (!setup) return undefined;
    const redirectUri = record.redirectUri ?? setup.redirectUri;
    // Tokens belong to the app that got them. For the same app the plugin's secret wins, so that it can be replaced.
    const sameApp = record.clientId === undefined || record.clientId === setup.clientId;
    const { clientSecret, certificate } = sameApp && (setup.clientSecret || setup.certificate) ? setup : record;
    return { ...setup, clientId: record.clientId ?? setup.clientId, clientSecret, certificate, redirectUri };
  }

  create(record: AccountRecord, setup: OAuthSetup, params?: AuthorizeParams): RestOAuth {
    return new RestOAuth({ ...this.#options(record, setup), params });
  }

  /** A client for single token requests. It holds no tokens. */
  tokenClient(record: AccountRecord, setup: OAuthSetup): Client {
    return resolveOptions(this.#options(record, setup)).client;
  }

  #options(record: AccountRecord, setup: OAuthSetup): RestOAuthOptions {
    const { preset, clientSecret, certificate, redirectUri, scopes } = setup;
    const clientId = setup.clientId || record.serviceAccount?.email;
    if (!clientId) {
      const where = preset.consoleUrl ? ` Register an app at ${preset.consoleUrl} to get one.` : '';
      throw new PosthornError('invalid-config', `There is no client id for ${preset.name}`, {
        hint: `Pass clientId to the ${record.provider} plugin or to the account, or --client-id to the command.${where}`,
      });
    }
    return { ...this.#services, preset, clientId, clientSecret, certificate, redirectUri, scopes };
  }
}

export function findProvider<Kind>(providers: ReadonlyMap<string, Kind>, id: string): Kind {
  const provider = providers.get(id);
  if (provider) return provider;
  throw new PosthornError('provider-not-found', `No provider named ${JSON.stringify(id)} is installed`, {
    hint: `Add its plugin to the plugins list. Installed: ${[...providers.keys()].join(', ')}.`,
  });
}
