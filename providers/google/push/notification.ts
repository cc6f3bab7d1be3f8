import { z } from 'zod';
import type { PushNotification } from '../../../core/plugin-entry.js';
import { canonical } from '../addresses.js';
import { jsonIn } from '../gmail/api.js';

const messageSchema = z.object({ data: z.string() });
// The history id is not used, since changes are read from the stored cursor.
const dataSchema = z.object({ emailAddress: z.string().includes('@'), historyId: z.union([z.string(), z.number()]) });

/** Reads what Gmail published, if that is what this is. */
export function notificationInData(data: unknown): PushNotification | undefined {
  const address = dataSchema.safeParse(data).data?.emailAddress;
  return address === undefined ? undefined : { key: canonical(address), kind: 'changed', secret: null };
}

/** The same for a Pub/Sub message. Google's pages disagree on the alphabet of its base64, and Node reads both. */
export function notificationIn(message: unknown): PushNotification | undefined {
  const data = messageSchema.safeParse(message).data?.data ?? '';
  return notificationInData(jsonIn(Buffer.from(data, 'base64').toString()));
}
