import { z } from 'zod';
import { defineToken, isLoopback, parseOrThrow } from '../../core/plugin-entry.js';
import type { WebhookEventType, WebhooksOptions } from './api.js';

export const PROVIDER_ID = 'webhooks';
export const OPERATION = 'postWebhook';

const TYPES = [
  'inbox.added',
  'inbox.updated',
  'inbox.removed',
  'inbox.gap',
  'outbox.sent',
  'outbox.failed',
  'outbox.unknown',
  'outbox.cancelled',
  'outbox.report',
  'account.login-required',
] as const satisfies readonly WebhookEventType[];

/** An endpoint as it is used. Neither its address nor its keys are ever stored. */
export interface Endpoint {
  /** The account that its jobs belong to, so that the outbox holds them apart from all others. */
  readonly account: string;
  readonly url: URL;
  readonly keys: readonly Buffer[];
  readonly types: readonly WebhookEventType[];
}

export const endpointsToken = defineToken<readonly Endpoint[]>('posthorn.webhooks.endpoints');

function isUsable(text: string): boolean {
  const url = URL.parse(text);
  if (!url || url.username || url.password) return false;
  return url.protocol === 'https:' || (url.protocol === 'http:' && isLoopback(url.hostname));
}

const keyOf = (secret: string): Buffer => Buffer.from(secret.slice('whsec_'.length), 'base64');

const isSecret = (text: string): boolean =>
  /^whsec_[A-Za-z0-9+/]+={0,2}$/.test(text) && keyOf(text).length >= 24 && keyOf(text).length <= 64;

const secret = z
  .string()
  .refine(isSecret, 'must be whsec_ and 24 to 64 bytes in base64, such as whsec_$(openssl rand -base64 32)');

const endpoint = z.strictObject({
  url: z.string().refine(isUsable, 'must be an https URL, or http on loopback, with no user name or password'),
  secret: z.preprocess((given) => (Array.isArray(given) ? given : [given]), z.array(secret).min(1)),
  events: z
    .array(z.enum([...TYPES, 'inbox.*', 'outbox.*', 'account.*']))
    .min(1)
    .optional(),
});

const schema = z.strictObject({
  endpoints: z
    .record(z.string(), endpoint)
    .refine(
      (all) => Object.keys(all).every((name) => /^[\w.-]{1,64}$/.test(name)),
      'must have names of 1 to 64 letters, digits, dots, hyphens and underscores',
    ),
  timeoutMs: z.int().min(1).max(300_000).default(15_000),
});

export function toSettings(options: WebhooksOptions): { endpoints: Endpoint[]; timeoutMs: number } {
  const { endpoints, timeoutMs } = parseOrThrow(schema, options, 'invalid-config', 'Cannot set up the webhooks');
  return {
    timeoutMs,
    endpoints: Object.entries(endpoints).map(([name, { url, secret, events }]) => ({
      account: `webhook:${name}`,
      url: new URL(url),
      keys: secret.map(keyOf),
      types: TYPES.filter((type) => events?.some((one) => one === type || one === type.replace(/\..*/, '.*')) ?? true),
    })),
  };
}
