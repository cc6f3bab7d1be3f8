import { z } from 'zod';
import { type CallOptions, type Operations, PosthornError, parseOrThrow } from '../../core/plugin-entry.js';
import type { AddOptions, Outbox, ProviderMember, QueuingClient } from './api.js';

/** Makes `outbox.for`: each of the client's methods turns its arguments into an input for `add`. */
export function queuingClient<Client>(
  through: { operations: Operations; add: Outbox['add'] },
  ...target: [member: ProviderMember<Client>, account: string, options?: AddOptions | undefined]
): QueuingClient<Client>;
export function queuingClient(
  { operations, add }: { operations: Operations; add: Outbox['add'] },
  member: ProviderMember<unknown>,
  account: string,
  options: AddOptions = {},
): object {
  if (typeof member !== 'function' || typeof account !== 'string') {
    throw new PosthornError('invalid-input', 'outbox.for needs a provider and the name of an account', {
      hint: "For example: horn.outbox.for(horn.mail, 'work').",
    });
  }
  const client = member(account);
  const queue = async (name: string, args: unknown[]): Promise<unknown> => {
    const { argument } = await operations.find(account, name, { mailbox: options.mailbox });
    // Another provider's operation of the same name has other types.
    if (!(await client.supports(name))) {
      throw new PosthornError('unsupported', `The account ${JSON.stringify(account)} belongs to another provider`);
    }
    const parts = argument === undefined ? args : [...args.slice(1), { [argument]: args[0] }];
    const fields = parseOrThrow(z.array(z.looseObject({}).default({})), parts, 'invalid-input', 'Cannot queue');
    const merged: CallOptions = Object.assign({}, ...fields);
    const { signal = options.signal, onProgress: _, ...input } = merged;
    return add(account, name, input, { ...options, signal });
  };
  return Object.fromEntries(Object.keys(client).map((name) => [name, (...args: unknown[]) => queue(name, args)]));
}
