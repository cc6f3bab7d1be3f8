import { PosthornError } from '../errors/posthorn-error.js';
import type { OperationContext } from '../plugin/context.js';
import { type Address, wireAddress } from './address.js';
import type { MailBackend } from './backend.js';
import { oneLine } from './thread.js';

export const ownAddress = (backend: MailBackend, { account }: OperationContext): string | undefined =>
  backend.addressOf?.(account) ?? account.address;

/**
 * The addresses that the transport says the mailbox may send as. A service that refuses to tell names none. A passing
 * fault is thrown, or a reply would go out from the wrong address.
 */
export async function knownSenders(backend: MailBackend, context: OperationContext): Promise<Address[]> {
  try {
    return ((await backend.senders?.(context)) ?? []).flatMap(({ name = '', address }) => {
      const wire = wireAddress(address);
      return wire ? [{ name: oneLine(name), address: wire }] : [];
    });
  } catch (error) {
    if (context.signal.aborted || !(error instanceof PosthornError) || error.retryable) throw error;
    context.logger.warn({ account: context.account.name, code: error.code }, "the mailbox's aliases are not known");
    return [];
  }
}
