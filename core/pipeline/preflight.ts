import { z } from 'zod';
import type { Account } from '../accounts/account.js';
import { grants } from '../accounts/scopes.js';
import { amend } from '../errors/amend.js';
import { PosthornError } from '../errors/posthorn-error.js';
import type { Operation, Scopes } from '../plugin/operation.js';
import type { Provider } from '../plugin/provider.js';
import type { Target } from './call.js';

/** The operation that a target names, if its account can do it. */
export function findOperation({ account, provider, name }: Target, contract?: string): Operation {
  const operation = Object.hasOwn(provider.operations, name) ? provider.operations[name] : undefined;
  const offered = operation && (contract === undefined || operation.contract === contract);
  const reason = offered
    ? operation.unsupported?.(account)
    : `${provider.id} has no such ${contract ? `${contract} ` : ''}operation`;
  if (operation && reason === undefined) return operation;
  throw new PosthornError('unsupported', `The account "${account.name}" cannot do ${name}: ${reason}`, {
    hint: offered
      ? 'Use another account. In code, supports() tells beforehand.'
      : `Check the account's name. The operations of ${provider.id} are: ${Object.keys(provider.operations).join(', ') || 'none'}.`,
  });
}

/** For each need that the account is known not to meet, the scope to add. */
export const missingScopes = ({ scopes: granted }: Account, needed: Scopes): string[] =>
  needed
    .map((need) => [need].flat())
    .filter((anyOf) => granted && !anyOf.some((scope) => grants(granted, scope)))
    .flatMap((anyOf) => anyOf.slice(0, 1));

/** The operations that an account could do with the right scopes, and what each needs. */
export const offeredOperations = (account: Account, provider: Provider): { name: string; needed: Scopes }[] =>
  Object.entries(provider.operations)
    .filter(([, operation]) => operation.unsupported?.(account) === undefined)
    .map(([name, operation]) => ({ name, needed: operation.scopes?.(account) ?? [] }));

/**
 * The scopes that were asked for and would have allowed an operation, but were not granted. The two lists cannot simply
 * be compared: services rename scopes in their responses, and leave some out.
 */
export function withheldScopes(account: Account, provider: Provider, asked: readonly string[] | undefined): string[] {
  const unmet = offeredOperations(account, provider)
    .filter(({ needed }) => asked && missingScopes({ ...account, scopes: asked }, needed).length === 0)
    .flatMap(({ needed }) => needed.filter((need) => missingScopes(account, [need]).length > 0))
    .flat();
  return (asked ?? []).filter((scope) => unmet.some((need) => grants([scope], need)));
}

export function checkScopes({ account, provider, name }: Target, needed: Scopes): void {
  const scopes = missingScopes(account, needed);
  if (scopes.length === 0) return;
  const hasLevels = provider.settings instanceof z.ZodObject && 'access' in provider.settings.shape;
  const byLevel = hasLevels ? ", or with more access, such as access: 'manage' or 'full' (--access)" : '';
  throw new PosthornError(
    'scope-missing',
    `The account "${account.name}" needs the scope ${scopes.join(' and ')} for ${name}`,
    {
      hint: `${account.hasApiKey ? 'Add a key' : 'Sign in again'} with ${scopes.join(' and ')} among its scopes${byLevel}.`,
      details: { scopes },
    },
  );
}

/** Where the scopes could not be checked ahead, the service's refusal is the first sign that one is missing. */
export function withScopeHint(
  error: unknown,
  { account, name }: Target,
  operation: Operation,
  input: unknown,
): unknown {
  if (account.scopes || !(error instanceof PosthornError) || error.details?.scopes) return error;
  // OAuth 1.0a and passwords have no scopes, and a refusal of one message is not for want of one.
  if (account.grant === 'oauth1' || account.grant === 'password' || error.affects === 'message') return error;
  if (error.status !== 403 || !['scope-missing', 'forbidden'].includes(error.code)) return error;
  const scopes = missingScopes({ ...account, scopes: [] }, operation.scopes?.(account, input) ?? []);
  if (scopes.length === 0) return error;
  return amend(error, { hint: `${error.hint ?? ''} The token needs ${scopes.join(' and ')} for ${name}.`.trim() });
}
