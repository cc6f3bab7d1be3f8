import type { AddAccountOptions, Provider } from '../../../core/plugin-entry.js';

/** A provider, and an account at a mock for its service, for one check of {@link providerSuite}. */
export interface ProviderFixture {
  /** The provider under test. */
  provider: Provider;
  /** The options of `accounts.add`, without `provider`. */
  account: AddAccountOptions & { [setting: string]: unknown };
  /**
   * The operations to try, each with a function that gives its input. A delivery's input must carry `mark`, a unique
   * word. A list must have from 2 to 500 items once three deliveries have been made.
   */
  calls: Readonly<Record<string, (mark: string) => unknown>>;
  /** How many deliveries with this mark the service has made. Ask the mock, not the provider. */
  delivered?: ((mark: string) => number | Promise<number>) | undefined;
  /** What must stay secret beside the account's credentials, such as the client secret. */
  secrets?: readonly string[] | undefined;
  /** How long an aborted call may take to end. @defaultValue 5000 */
  waitMs?: number | undefined;
  /** Called at the end of the check. */
  close?: (() => unknown) | undefined;
}

/** What {@link providerSuite} gives to the function that makes a fixture. */
export interface ProviderTools {
  /**
   * Returns a port on 127.0.0.1 that leads to this server. Point the account at it if the provider opens connections of
   * its own, so that the suite can break them. Requests through `context.request` need no relay.
   */
  relay(server: {
    /** The name or address of the server. */
    host: string;
    /** The port of the server. */
    port: number;
  }): Promise<number>;
}
