import { createHash } from 'node:crypto';
import { z } from 'zod';
import {
  type Account,
  type OperationContext,
  PosthornError,
  type PushSubscription,
  type PushTarget,
} from '../../../core/plugin-entry.js';
import { restated } from '../errors.js';
import { call, fetchJson, hasStatus, literal, path, rootOf } from '../graph/api.js';
import { folderId } from '../graph/folders.js';
import { idSchema, text } from '../graph/message.js';
import { allOf } from '../graph/paging.js';

const SUBSCRIPTIONS = '/v1.0/subscriptions';
/** Graph allows 10,080 minutes, and used to allow 4,230. This leaves room under both for a clock that is fast. */
const LIFETIME_MS = 4200 * 60_000;

export const HANDSHAKE_HINT = 'Serve inbox.handle at push.url, where Microsoft can reach it over HTTPS.';

const grantedSchema = idSchema.extend({ expirationDateTime: z.string().pipe(z.coerce.date()) });
const listedSchema = grantedSchema.extend({ notificationUrl: text });
type Listed = z.infer<typeof listedSchema>;

const digest = (value: string): string => createHash('sha256').update(value).digest('base64url').slice(0, 22);
const expiry = ({ clock }: OperationContext): string => new Date(clock.now() + LIFETIME_MS).toISOString();
const urlOf = (id: string): string => SUBSCRIPTIONS + path`/${id}`;

/** Graph lists subscriptions without their `clientState`, so it is the URL that says whose each one is. */
function accountUrl(pushUrl: string, account: Account): string {
  const url = new URL(pushUrl);
  url.searchParams.set('account', digest(`${account.name} ${rootOf(account)}`));
  return url.href;
}

/** The subscriptions at Graph that were made for this account and this `push.url`. */
export async function subscriptionsOf(pushUrl: string, context: OperationContext): Promise<Listed[]> {
  const own = accountUrl(pushUrl, context.account);
  const all = await allOf(context, { url: SUBSCRIPTIONS }, listedSchema.optional().catch(undefined));
  return all.flatMap((one) => (one?.notificationUrl?.startsWith(own) ? [one] : []));
}

export async function remove(id: string, context: OperationContext): Promise<void> {
  await call(context, { url: urlOf(id), method: 'DELETE', effect: 'idempotent', accept: [404] });
}

type Granted = z.infer<typeof grantedSchema>;

/** Extends a subscription, which also reauthorizes it. It returns `undefined` if a new one is needed. */
async function renew(id: string, context: OperationContext): Promise<Granted | undefined> {
  const json = { expirationDateTime: expiry(context) };
  try {
    return await fetchJson(context, { url: urlOf(id), method: 'PATCH', json, effect: 'idempotent' }, grantedSchema);
  } catch (error) {
    if (!hasStatus(error, 400, 404)) throw error;
    if (error.status === 400) await remove(id, context);
    return undefined;
  }
}

/** Takes up a subscription whose creation was never heard of, and removes the account's others. */
async function adopt(pushUrl: string, wanted: string, context: OperationContext): Promise<Granted | undefined> {
  const found = await subscriptionsOf(pushUrl, context);
  const match = found.find(({ notificationUrl }) => notificationUrl === wanted);
  for (const other of found) if (other !== match) await remove(other.id, context);
  return match && renew(match.id, context);
}

function explained(error: unknown): unknown {
  if (hasStatus(error, 409)) {
    const hint = 'Follow a folder under one account only, or give each deployment an app of its own.';
    return restated(error, { code: 'conflict', hint }, 'The app has another subscription to this folder');
  }
  return hasStatus(error, 400) && /validation/i.test(error.message)
    ? restated(error, { code: 'invalid-config', hint: HANDSHAKE_HINT }, error.message)
    : error;
}

export async function subscribe(
  pushUrl: string,
  { folder = 'inbox', secret, current }: PushTarget,
  context: OperationContext,
): Promise<PushSubscription> {
  const { account } = context;
  const url = `${accountUrl(pushUrl, account)}&subscription=${digest(`${secret} ${folder}`)}`;
  const create = async (): Promise<Granted> => {
    const mailbox = rootOf(account).replace('/v1.0', '');
    const resource = `${mailbox}/mailFolders(${literal(await folderId(context, folder))})/messages`;
    const json = {
      changeType: 'created,updated,deleted',
      resource,
      notificationUrl: url,
      lifecycleNotificationUrl: url,
      clientState: secret,
      expirationDateTime: expiry(context),
    };
    return fetchJson(context, { url: SUBSCRIPTIONS, method: 'POST', json, effect: 'once' }, grantedSchema);
  };

  async function obtain(): Promise<Granted> {
    // Neither the resource nor the lifecycle URL can be changed.
    if (current && current.state !== url) await remove(current.key, context);
    const renewed = current?.state === url ? await renew(current.key, context) : undefined;
    // An app's list holds the subscriptions of all its mailboxes, which is too much to read for each of them.
    const existing = renewed ?? (account.grant === 'app' ? undefined : await adopt(pushUrl, url, context));
    if (existing) return existing;
    try {
      return await create();
    } catch (error) {
      const mayExist = hasStatus(error, 409) || (error instanceof PosthornError && error.retryable);
      if (!mayExist || hasStatus(error, 429)) throw error;
      return (await adopt(pushUrl, url, context)) ?? create();
    }
  }

  const { id, expirationDateTime } = await obtain().catch((error: unknown) => {
    throw explained(error);
  });
  return { key: id, expiresAt: expirationDateTime, state: url };
}
