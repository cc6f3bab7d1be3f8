import type { Account } from '../accounts/account.js';
import type { Operation } from '../plugin/operation.js';
import type { MailBackend } from './backend.js';
import { BackendResolver } from './backend-resolver.js';
import type { MailOperationName } from './contract.js';
import { folderOperations } from './folder-operations.js';
import { readingOperations } from './reading-operations.js';
import { writingOperations } from './writing-operations.js';

/** A mail provider's table of operations. Its methods are those of `RestEmail`. */
export type MailOperations = Readonly<Record<MailOperationName | 'senders', Operation>>;

/** Makes a mail provider's operations from its transport, or from a function that picks one for each account. */
export function mailOperations(backend: MailBackend | ((account: Account) => MailBackend)): MailOperations {
  const resolver = new BackendResolver(typeof backend === 'function' ? backend : () => backend);
  return { ...writingOperations(resolver), ...readingOperations(resolver), ...folderOperations(resolver) };
}
