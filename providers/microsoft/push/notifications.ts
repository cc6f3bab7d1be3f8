import { z } from 'zod';
import {
  PosthornError,
  type PushNotification,
  type PushReceipt,
  type PushRequest,
} from '../../../core/plugin-entry.js';

const MAX_TOKEN_LENGTH = 2048;
const MAX_NOTIFICATIONS = 1000;

/** `missed`, and any event that Graph may add, is a reason to look like any change. */
const KINDS = new Map<unknown, PushNotification['kind']>([
  ['reauthorizationRequired', 'renew'],
  ['subscriptionRemoved', 'removed'],
]);

const notificationSchema = z.object({
  subscriptionId: z.string().min(1).max(128),
  clientState: z.string().max(255).nullish(),
  lifecycleEvent: z.string().nullish(),
});
const bodySchema = z.object({
  value: z.array(z.unknown()).max(MAX_NOTIFICATIONS).pipe(z.array(notificationSchema)),
});

const malformed = (why: string): PosthornError =>
  new PosthornError('invalid-input', `The request is not a notification of Graph's: ${why}`);

function jsonIn(body: Buffer): unknown {
  try {
    return JSON.parse(body.toString());
  } catch {
    throw malformed('its body is not JSON');
  }
}

/** Decodes a handshake, or a list of changes and lifecycle events. The inbox compares each `clientState`. */
export async function receive({ method, query, body }: PushRequest): Promise<PushReceipt> {
  if (method !== 'POST') throw malformed('it is not a POST');
  const challenge = query.get('validationToken');
  if (challenge !== null) {
    if (challenge.length > 0 && challenge.length <= MAX_TOKEN_LENGTH) return { notifications: [], challenge };
    throw malformed(`its validationToken must have 1 to ${MAX_TOKEN_LENGTH} characters`);
  }
  const items = bodySchema.safeParse(jsonIn(body)).data?.value;
  if (!items) throw malformed(`its value must list at most ${MAX_NOTIFICATIONS} items, each with a subscriptionId`);
  return {
    notifications: items.map(({ subscriptionId, clientState, lifecycleEvent }) => ({
      key: subscriptionId,
      kind: KINDS.get(lifecycleEvent) ?? 'changed',
      // Never null, which would tell the inbox that the sender is proved.
      secret: clientState ?? '',
    })),
  };
}
