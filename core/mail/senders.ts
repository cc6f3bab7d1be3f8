import { PosthornError } from '../errors/posthorn-error.js';
import type { OperationContext } from '../plugin/context.js';
import { type Address, wireAddress } from './address.js';
import type { MailBackend } from './backend.js';
import type { MailIdentity } from './contract.js';
import type { OutgoingMail } from './outgoing.js';
import { oneLine } from './thread.js';

export const ownAddress = (backend: MailBackend, { account }: Pick<OperationContext, 'account'>): string | undefined =>
  backend.addressOf?.(account) ?? account.address;

/** The account's address and display name, as far as they are known without a request. */
export function ownIdentity(backend: MailBackend, context: OperationContext): MailIdentity | undefined {
  const [address, name] = [ownAddress(backend, context), backend.nameOf?.(context.account)];
  if (!address) return undefined;
  return name ? { address, name: oneLine(name) } : { address };
}

/** Puts the account's display name in From, unless the message is raw or names its sender. */
export function withOwnName(backend: MailBackend, message: OutgoingMail, context: OperationContext): OutgoingMail {
  const own = message.raw || message.from ? undefined : ownIdentity(backend, context);
  const address = own?.name && wireAddress(own.address);
  return own?.name && address ? { ...message, from: { name: own.name, address } } : message;
}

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
