import { z } from 'zod';
import { type OperationContext, PosthornError, type PushSubscription } from '../../../core/plugin-entry.js';
import { canonical } from '../addresses.js';
import { COST, fetchJson, path } from '../gmail/api.js';
import { fetchProfile } from '../gmail/profile.js';

const OTHER_WATCH = /Only one user push notification client/i;

const watchSchema = z.object({ expiration: z.coerce.number().positive() });

/** Starts or renews the mailbox's one watch. */
export async function watch(topicName: string, context: OperationContext): Promise<PushSubscription> {
  // Notifications name the mailbox as Gmail does, and the account may have been added under an alias.
  const { emailAddress } = await fetchProfile(context);
  // No filter by label, since Google does not say whether one would report a message that loses the label.
  const request = { url: path`/watch`, method: 'POST', json: { topicName }, cost: COST.watch };
  const start = (): Promise<z.infer<typeof watchSchema>> =>
    fetchJson(context, { ...request, effect: 'idempotent' }, watchSchema);
  const { expiration } = await start().catch(async (error: unknown) => {
    if (!(error instanceof PosthornError && OTHER_WATCH.test(error.message))) throw error;
    context.logger.warn({ account: context.account.name }, "Replacing the project's other watch on this mailbox");
    await stop(context);
    return start();
  });
  return { key: canonical(emailAddress), expiresAt: new Date(expiration) };
}

export async function stop(context: OperationContext): Promise<void> {
  await context.request({ url: path`/stop`, method: 'POST', cost: COST.stop, effect: 'idempotent', accept: [404] });
}
