import { z } from 'zod';
import { hasErrorCode, type OperationContext } from '../../../core/plugin-entry.js';
import { PROFILE, SEND } from '../scopes.js';
import { COST, fetchJson, path } from './api.js';
import { listLabels } from './labels.js';
import { SEND_MESSAGE } from './sending.js';
import { openSession } from './upload.js';

const profileSchema = z.object({ emailAddress: z.string(), historyId: z.coerce.string() });

export const fetchProfile = (context: OperationContext): Promise<z.infer<typeof profileSchema>> =>
  fetchJson(context, { url: path`/profile`, cost: COST.profile }, profileSchema);

/** Always asks Gmail for something, so that it fails where the API is off or the user has no mailbox. */
export async function profile(context: OperationContext): Promise<{ address: string }> {
  const { address } = context.account;
  try {
    if (!address || context.hasScope(...PROFILE) !== false) {
      return { address: (await fetchProfile(context)).emailAddress };
    }
  } catch (error) {
    if (!address || !hasErrorCode(error, 'scope-missing')) throw error;
  }
  // Short of sending, the scope for it allows only this: to begin an upload, which gets no bytes and expires.
  if (context.hasScope(...SEND) === false) await listLabels(context);
  else await openSession(context, SEND_MESSAGE, 1, undefined);
  return { address };
}

/** The mailbox's address, unless the sign-in told it or the scopes do not allow asking. */
export async function identify(context: OperationContext): Promise<string | undefined> {
  const { address } = context.account;
  if (address && context.hasScope('openid')) return undefined;
  return address && context.hasScope(...PROFILE) === false ? address : (await fetchProfile(context)).emailAddress;
}
