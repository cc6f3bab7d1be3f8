import type { Operation } from '../plugin/operation.js';
import type { MailBackend } from './backend.js';
import type { AnyMailOperation, MailClient } from './client.js';
import { mailOperations } from './operations.js';

type SendingMethod =
  'scopes' | 'addressOf' | 'nameOf' | 'senders' | 'profile' | 'check' | 'prepare' | 'confirm' | 'discard';

/** The transport of a service that sends mail and keeps no mailbox. */
export type SendOnlyBackend = Required<Pick<MailBackend, 'send'>> & Pick<MailBackend, SendingMethod>;

/** The table that {@link sendOnlyOperations} makes. */
export type SendOnlyOperations = Readonly<Record<'send' | 'profile' | 'senders', Operation>>;

/** The methods of an account that can only send. */
export interface SendOnlyClient extends Pick<MailClient, keyof SendOnlyOperations> {
  /** Whether this account can do an operation. It makes no request, and does not look at scopes. */
  supports(operation: AnyMailOperation): Promise<boolean>;
}

/**
 * Makes the operations of a provider that only sends: `send`, `profile` and `senders`. Its types, commands and routes
 * show no others, and `horn.mail` refuses the others as `unsupported`.
 */
export function sendOnlyOperations(backend: SendOnlyBackend): SendOnlyOperations {
  const { send, profile, senders } = mailOperations(backend);
  return { send, profile, senders };
}
