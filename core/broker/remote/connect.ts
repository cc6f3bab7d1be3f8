import type { z } from 'zod';
import type { NamedClient, ProviderClient } from '../../instance/posthorn.js';
import type { MailClient } from '../../mail/client.js';
import type { Provider } from '../../plugin/provider.js';
import type { ConnectOptions } from './options.js';

type Made<P> = P extends (...options: never[]) => infer Result ? Result : P;

/** A provider's client without the members that exist only in-process. */
type RemoteClient<P> =
  P extends Provider<string, infer Table, z.ZodType, infer Extras>
    ? '~client' extends keyof P
      ? Omit<NamedClient<P, ProviderClient<Table>>, keyof Extras>
      : ProviderClient<Table>
    : never;

/** A server's accounts. `Providers` is a union of providers or their factories, as in `typeof google | typeof twitter`. */
export type RemotePosthorn<Providers = never> = AsyncDisposable & {
  /** Returns the mailbox of an account of any mail provider. */
  mail(account: string): MailClient;
  /** Lets deliveries finish, ends other calls, and closes the connections. */
  close(): Promise<void>;
} & {
  readonly [P in Made<Providers> as P extends Provider ? P['id'] : never]: (account: string) => RemoteClient<P>;
};

/**
 * Connects to a MidWare host of a Posthorn server, and returns its providers' methods as they are in-process.
 *
 * @example
 * const remote = await connectPosthorn<typeof twitter>({ port: 2106, key });
 * await remote.twitter('bot').post({ text: 'Hello' });
 * @throws `invalid-config` if the key is missing or would be sent without TLS, `unauthorized` if the server rejects
 * it, and `network` or `timeout` if the server cannot be reached.
 */
export function connectPosthorn<Providers = never>(options: ConnectOptions): Promise<RemotePosthorn<Providers>>;
export async function connectPosthorn(options: ConnectOptions): Promise<object> {
  // A program that needs only the buffer or the wire does not load the schemas.
  const { openRemote } = await import('./members.js');
  return openRemote(options);
}
