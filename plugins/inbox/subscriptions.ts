import type { Push, PushSubscription } from '../../core/plugin-entry.js';
import { type Claim, ClaimLost } from './claim.js';
import { digest, toFailure } from './events.js';
import type { FollowRecord } from './records.js';
import type { Services } from './services.js';
import { DAY_MS } from './settings.js';

type Stored = NonNullable<FollowRecord['subscription']>;

// So that a service whose clock is far behind ours is not asked in a loop.
const MIN_RENEWAL_MS = 1000;

/** A key may be an address, which the store must not show. */
export const routeId = (provider: string, key: string): string => digest(provider, key);

const toSubscription = ({ key, expiresAt, state }: Stored): PushSubscription => ({
  key,
  expiresAt: new Date(expiresAt),
  state,
});

/** Makes or renews an account's subscription. With `anew`, the service is known to have dropped the stored one. */
export async function subscribe(
  services: Services,
  claim: Claim,
  push: Push,
  { anew, signal }: { anew: boolean; signal: AbortSignal },
): Promise<void> {
  const { account, record } = claim;
  const { provider, folder, secret, mailbox, subscription: earlier } = record;
  const target = { folder, secret, current: earlier && !anew ? toSubscription(earlier) : undefined };
  const made = await services.providers.run(account, (context) => push.subscribe(target, context), {
    name: 'subscribe',
    effect: 'idempotent',
    mailbox,
    signal,
  });
  const [now, expiresAt] = [services.host.clock.now(), made.expiresAt.getTime()];
  const renewAt = now + Math.max(MIN_RENEWAL_MS, Math.min(DAY_MS, (expiresAt - now) / 2));
  const subscription = { key: made.key, expiresAt, renewAt, state: made.state };
  await services.records.routes.update(routeId(provider, made.key), (route) => {
    const accounts = route?.accounts ?? [];
    if (accounts.some((entry) => entry.name === account && entry.secret === secret)) return route;
    return { accounts: [...accounts, { name: account, secret }] };
  });
  try {
    await claim.save({ subscription, pushError: undefined });
  } catch (error) {
    const isUnfollowed = error instanceof ClaimLost && (await services.records.follows.get(account))?.id !== record.id;
    if (isUnfollowed) await unsubscribe(services, account, { ...record, subscription });
    throw error;
  }
  if (earlier && earlier.key !== made.key) await removeRoute(services, record, earlier);
}

/** Returns whether other accounts still use the subscription. */
async function removeRoute(
  { records }: Services,
  { provider, secret }: FollowRecord,
  { key }: Stored,
): Promise<boolean> {
  const { after } = await records.routes.update(routeId(provider, key), (route) => {
    const accounts = route?.accounts.filter((entry) => entry.secret !== secret) ?? [];
    return accounts.length > 0 ? { accounts } : undefined;
  });
  return after !== undefined;
}

/** Removes the subscription of a follow that has ended. One that cannot be removed is left to expire. */
export async function unsubscribe(services: Services, account: string, follow: FollowRecord): Promise<void> {
  const { provider, mailbox, subscription } = follow;
  if (!subscription || (await removeRoute(services, follow, subscription))) return;
  const push = services.providers.installed.get(provider)?.push;
  if (!push) return;
  const options = { name: 'unsubscribe', effect: 'idempotent', mailbox } as const;
  await services.providers
    .run(account, (context) => push.unsubscribe(toSubscription(subscription), context), options)
    .catch((error: unknown) => {
      services.host.logger.warn({ account, code: toFailure(error).code }, 'subscription left to expire');
    });
}
