import type { DispatchOptions } from '../../plugin/dispatch.js';

/** The statuses of a provider's response. They keep clear of those that MidWare itself returns. */
export const OUTCOME = { done: 200, failed: 400, mayHaveDelivered: 500 } as const;

/** Words that may follow the key and the account in a request's first record. */
export const FLAG = { exact: 'exact', progress: 'progress' } as const;

export const DATAGRAM = { event: 'EVENT', progress: 'PROGRESS' } as const;

// No plugin can have the id `operations` or `mail`.
export const LIST_CODE = 'OPERATIONS.LIST';
export const FIND_CODE = 'OPERATIONS.FIND';
export const MAIL = 'mail';

/** Which accounts a function code takes: those of one provider, or of any that implements a contract. */
export type Scope = Pick<DispatchOptions, 'provider' | 'contract'>;

export const codeOf = ({ provider, contract }: Scope, operation: string): string =>
  `${provider ?? contract}.${operation}`.toUpperCase();
