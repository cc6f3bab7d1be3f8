import { z } from 'zod';
import type { OperationContext, Provider } from '../../../core/plugin-entry.js';
import { GUEST_HINT, hasReason } from '../errors.js';
import { LIST } from '../scopes.js';
import { addressOf, call, fetchJson, hasStatus, may, otherMailbox } from './api.js';
import { list, text } from './message.js';

interface Named {
  address: string;
  name?: string | undefined;
}

const userSchema = z.object({
  mail: text,
  userPrincipalName: z.string(),
  displayName: text,
  proxyAddresses: list(z.string()),
});

/** The user's entry in the directory. The mail scopes do not allow reading one, and User.Read only the user's own. */
async function userOf(
  context: OperationContext,
  { withAliases = false } = {},
): Promise<Named & { aliases: string[]; principal?: string }> {
  const address = addressOf(context.account);
  if (address && (otherMailbox(context.account) || context.hasScope('User.Read') === false)) {
    return { address, aliases: [] };
  }
  try {
    const query = { $select: `mail,userPrincipalName,displayName${withAliases ? ',proxyAddresses' : ''}` };
    const user = await fetchJson(context, { url: '/v1.0/me', query }, userSchema);
    return {
      address: user.mail ?? user.userPrincipalName,
      name: user.displayName,
      aliases: user.proxyAddresses.flatMap((entry) => /^smtp:(.+)/i.exec(entry)?.[1] ?? []),
      principal: user.userPrincipalName,
    };
  } catch (error) {
    // A personal account may have no such property.
    if (withAliases && hasStatus(error, 400)) return userOf(context);
    if (address && hasStatus(error, 403)) return { address, aliases: [] };
    throw error;
  }
}

/** The directory answers for users who have no mailbox too. Returns `false` if no scope allows asking for the mailbox. */
async function tryMailbox(context: OperationContext): Promise<boolean> {
  const allowed = may(context, LIST);
  if (allowed === false) return false;
  try {
    await call(context, { url: '/mailFolders/inbox', query: { $select: 'id' } });
    return true;
  } catch (error) {
    // Where the scopes are not known, as for an app, they may be for sending only.
    if (!allowed && hasReason(error, 'ErrorAccessDenied')) return false;
    throw error;
  }
}

export const identify = async (context: OperationContext): Promise<string> => (await userOf(context)).address;

export async function profile(context: OperationContext): Promise<Named> {
  const { address, name } = await userOf(context);
  await tryMailbox(context);
  return name === undefined ? { address } : { address, name };
}

export async function probe(context: OperationContext): ReturnType<NonNullable<Provider['probe']>> {
  const { address, principal = address } = await userOf(context);
  if (await tryMailbox(context)) return { address };
  const warning = /#EXT#/i.test(principal)
    ? { message: `${principal} is a guest of this tenant`, hint: GUEST_HINT }
    : {
        message: `The mailbox of ${address} was not tried, since the account may not read it`,
        hint: "Send a message to try it, or give the account access: 'read'.",
      };
  return { address, warning };
}

const sameAddress = (one: string, other: string | undefined): boolean => one.toLowerCase() === other?.toLowerCase();

/** Graph does not list the other mailboxes that a user may send as. */
export async function senders(context: OperationContext): Promise<Named[]> {
  const { address, name, aliases } = await userOf(context, { withAliases: true });
  return [address, ...aliases.filter((alias) => !sameAddress(alias, address))].map((one) => ({ address: one, name }));
}

export async function hasAlias(wanted: string, context: OperationContext): Promise<boolean> {
  const { address, aliases, principal } = await userOf(context, { withAliases: true });
  return principal !== undefined && [address, principal, ...aliases].some((one) => sameAddress(one, wanted));
}
