import { randomUUID } from 'node:crypto';
import {
  type Account,
  type Diagnosis,
  type OperationContext,
  PosthornError,
  type Push,
  type PushServices,
} from '../../../core/plugin-entry.js';
import { usesRest } from '../../mailserver/vendor.js';
import { isShared } from '../graph/api.js';
import { LIST } from '../scopes.js';
import { receive } from './notifications.js';
import type { MicrosoftPushOptions } from './options.js';
import { HANDSHAKE_HINT, remove, subscribe, subscriptionsOf } from './subscriptions.js';

type Finding = Omit<Diagnosis, 'check'>;

/** As long as Graph waits for the handshake. */
const HANDSHAKE_MS = 10_000;

/** Why Graph would refuse this account a subscription, if it would. */
function obstacleOf(account: Account): Pick<Finding, 'message' | 'hint'> | undefined {
  if (isShared(account)) {
    return {
      message: 'A user cannot subscribe to a shared mailbox, so it is polled',
      hint: 'Add the mailbox as an app-only account.',
    };
  }
  const names = account.scopes?.map((scope) => scope.slice(scope.lastIndexOf('/') + 1).toLowerCase());
  if (account.grant === 'app' || !names || LIST.some((scope) => names.includes(scope.toLowerCase()))) return undefined;
  return { message: 'A subscription needs the scope Mail.Read', hint: "Sign in again with access: 'read'." };
}

/** Makes the handshake as Graph would, though from this machine. */
async function checkHandshake(pushUrl: string, { http }: PushServices, signal: AbortSignal): Promise<Finding> {
  const url = new URL(pushUrl);
  // The query may hold a secret.
  const shown = url.origin + url.pathname;
  const token = `Validation: ${randomUUID()}`;
  url.searchParams.set('validationToken', token);
  const headers = { 'content-type': 'text/plain' };
  const failed = (why: string): Finding => ({ status: 'error', message: `${shown} ${why}`, hint: HANDSHAKE_HINT });
  try {
    const response = await http.request({ url, method: 'POST', headers, body: '', signal, timeoutMs: HANDSHAKE_MS });
    if (response.status !== 200) return failed(`answered the handshake with ${response.status}`);
    return response.text() === token && response.headers['content-type']?.startsWith('text/plain')
      ? { status: 'ok', message: `${shown} answers the handshake` }
      : failed("did not give back the handshake's token as plain text");
  } catch (error) {
    if (signal.aborted || !(error instanceof PosthornError)) throw error;
    return failed(`could not be reached: ${error.message}`);
  }
}

async function checkSubscription(pushUrl: string, context: OperationContext): Promise<Finding> {
  const [found] = await subscriptionsOf(pushUrl, context);
  if (found)
    return { status: 'ok', message: `Graph's subscription lasts until ${found.expirationDateTime.toISOString()}` };
  return {
    status: 'warning',
    message: 'Graph has no subscription for this account',
    hint: 'Follow the account and start the inbox, which then subscribes.',
  };
}

/** Graph's change notifications. */
export const graphPush = ({ url }: MicrosoftPushOptions): Push => ({
  supports: (account) => usesRest(account) && obstacleOf(account) === undefined,
  subscribe: (target, context) => subscribe(url, target, context),
  unsubscribe: ({ key }, context) => remove(key, context),
  receive,
  async check(context, services) {
    if (!usesRest(context.account)) return [];
    const obstacle = obstacleOf(context.account);
    if (obstacle) return [{ status: 'warning', ...obstacle }];
    return [await checkHandshake(url, services, context.signal), await checkSubscription(url, context)];
  },
});
