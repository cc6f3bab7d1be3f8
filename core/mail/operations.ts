import type { Account } from '../accounts/account.js';
import type { Operation } from '../plugin/operation.js';
import type { MailBackend } from './backend.js';
import { BackendResolver } from './backend-resolver.js';
import type { AnyMailOperation } from './client.js';
import type { MailOperationName } from './contract.js';
import { folderOperations } from './folder-operations.js';
import { readingOperations } from './reading-operations.js';
import { writingOperations } from './writing-operations.js';

/** A mail provider's table of operations. Its methods are those of `MailClient`. */
export type MailOperations = Readonly<Record<MailOperationName, Operation>>;

/** The table that {@link mailOperations} makes. */
export type AllMailOperations = Readonly<Record<AnyMailOperation, Operation>>;

/** Makes a mail provider's operations from its transport, or from a function that picks one for each account. */
export function mailOperations(backend: MailBackend | ((account: Account) => MailBackend)): AllMailOperations {
  const resolver = new BackendResolver(typeof backend === 'function' ? backend : () => backend);
  return { ...writingOperations(resolver), ...readingOperations(resolver), ...folderOperations(resolver) };
}
