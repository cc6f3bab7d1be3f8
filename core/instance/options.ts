import { z } from 'zod';
import type { HttpClient, HttpOptions } from '../http/types.js';
import type { RetryOptions } from '../pipeline/retry-options.js';
import type { Plugin } from '../plugin/provider.js';
import type { Clock } from '../runtime/clock.js';
import type { Container } from '../runtime/container.js';
import type { Logger } from '../runtime/logger.js';
import type { Store } from '../store/store.js';

/** Options of {@link createPosthorn}. */
export interface PosthornOptions<Plugins extends readonly Plugin[] = readonly Plugin[]> {
  /** The providers and other plugins to install, such as `[google(), outbox()]`. */
  plugins: Plugins;
  /** Supplies the services that no option names. Defaults to the root `container` of `posthorn/plugin`. */
  container?: Container | undefined;
  /** Where accounts and jobs are kept. Defaults to `sqliteStore()`, a file in the user's home folder. */
  store?: Store | undefined;
  /** Where to log; pino and `console` fit. Nothing is logged by default. */
  logger?: Logger | undefined;
  /** Options for the built-in HTTP client, or a client of your own, which Posthorn does not close. */
  http?: HttpOptions | HttpClient | undefined;
  /** The time and the waiting that Posthorn goes by. Replace it to test expiry and back-off without waiting. */
  clock?: Clock | undefined;
  /** Shows a sign-in page. Only `accounts.login` calls it. Defaults to the system's browser. */
  openBrowser?: ((url: string) => void | Promise<void>) | undefined;
  /** How requests are retried after a temporary failure. `false` turns retries off. */
  retry?: RetryOptions | false | undefined;
  /**
   * Renews the token of an account in use before any call has to wait for it, by default 5 minutes ahead. An account
   * that has not been used since its last refresh has no timer.
   */
  backgroundRefresh?:
    | boolean
    | {
        /** How long before a token expires it is renewed. */
        aheadMs: number;
      }
    | undefined;
}

const unchecked = z.unknown().optional();
const amount = z.custom((value) => typeof value === 'number' && value >= 0, 'must be a number, 0 or more').optional();
const has =
  (method: string) =>
  (value: unknown): boolean =>
    typeof value === 'object' && value !== null && method in value;

/** A misspelt `store` must not pass: the tokens would go to the default one. */
export const optionsSchema = z.strictObject({
  plugins: unchecked,
  container: z.custom(has('createChildContainer'), 'must be a tsyringe container').optional(),
  store: z.custom(has('swap'), 'must be a store, such as memoryStore() or sqliteStore({ path })').optional(),
  logger: unchecked,
  http: unchecked,
  clock: unchecked,
  openBrowser: z.custom((value) => typeof value === 'function', 'must be a function').optional(),
  retry: z
    .union([z.strictObject({ attempts: amount, baseDelayMs: amount, maxWaitMs: amount }), z.literal(false)])
    .optional(),
  backgroundRefresh: z.union([z.boolean(), z.strictObject({ aheadMs: amount })]).optional(),
} satisfies Record<keyof PosthornOptions, z.ZodType>);
