import { z } from 'zod';
import { type Json, PosthornError } from '../errors/posthorn-error.js';
import { newerFormat, storeDamaged } from '../store/failures.js';
import type { Account } from './account.js';

export const ACCOUNTS = 'accounts';
export const RECORD_FORMAT = 1;

const text = z.string().optional();
const scopes = z.array(z.string()).readonly().optional();

export const certificateSchema = z.strictObject({ certificate: z.string(), privateKey: z.string(), passphrase: text });
export const serviceAccountSchema = z.strictObject({ email: z.string(), privateKey: z.string(), keyId: text });
export const settingsSchema = z.record(z.string(), z.custom<Json | undefined>());

const accessSchema = z.object({ accessToken: text, expiresAt: z.number().optional(), issuedAt: z.number().optional() });

const ownerSchema = z.object({ userIds: z.record(z.string(), z.string()), addresses: z.array(z.string()) });

/** An account as it is stored, under the account's name. Times are milliseconds since 1970. */
export const recordSchema = z.object({
  format: z.literal(RECORD_FORMAT),
  /** New at each sign-in, so that a refresh begun before one cannot write over it. */
  loginId: z.string(),
  provider: z.string(),
  address: text,
  grant: z.enum(['user', 'app', 'service-account', 'oauth1', 'password', 'none']),
  createdAt: z.number(),
  settings: settingsSchema,
  scopes,
  /** The scopes that the caller named, kept for the next sign-in. */
  askedScopes: scopes,
  /** Why a new sign-in is needed. */
  refusal: text,
  clientId: text,
  clientSecret: text,
  certificate: certificateSchema.optional(),
  redirectUri: text,
  serviceAccount: serviceAccountSchema.optional(),
  password: text,
  /** Its grant is `password`: a new value would break programs that handle every `Grant`. */
  apiKey: text,
  refreshToken: text,
  /** A digest of the refresh token that `add` was given, to know it again after it has been rotated away. */
  addedWith: text,
  /** Names the credentials that were added or signed in with, through every refresh. Release 1 stored none. */
  credentialsId: text,
  /** That of the credentials which these replaced, where nothing at all can tell the two apart. */
  formerCredentialsId: text,
  /** Whose the credentials are, by the service's own word. `address` may be only the caller's. */
  owner: ownerSchema.optional(),
  /** The service failed when it was asked whose the sign-in is, so `address` does not count until it has answered. */
  unverified: z.boolean().optional(),
  /** A refresh got no clear response, and may have spent a single-use token. */
  refreshInDoubt: z.boolean().optional(),
  /** The last refresh left the refresh token as it was. */
  refreshTokenKept: z.boolean().optional(),
  tokenSecret: text,
  access: accessSchema,
  /** Tokens for other resources than the account's own, by their scopes. */
  resources: z.record(z.string(), accessSchema).optional(),
});

export type AccountRecord = z.infer<typeof recordSchema>;
export type Owner = z.infer<typeof ownerSchema>;

export function parseRecord(name: string, value: unknown): AccountRecord {
  const parsed = recordSchema.safeParse(value);
  if (parsed.success) return parsed.data;
  const format = z.object({ format: z.number() }).safeParse(value).data?.format ?? 0;
  throw format > RECORD_FORMAT ? newerFormat(`The account "${name}"`, format) : storeDamaged(`The account "${name}"`);
}

export function toAccount(name: string, record: AccountRecord): Account {
  const { provider, address, grant, scopes, settings, refusal, createdAt, access } = record;
  const status = refusal === undefined ? 'ready' : 'login-required';
  const expiresAt = access.expiresAt === undefined ? undefined : new Date(access.expiresAt);
  const account: Account = {
    name,
    provider,
    address,
    grant,
    status,
    scopes,
    settings,
    createdAt: new Date(createdAt),
    expiresAt,
  };
  return record.apiKey === undefined ? account : { ...account, hasApiKey: true };
}

/** An account as callers and listeners get it: a URL among its settings, such as a proxy's, shows no password. */
export function toShownAccount(name: string, record: AccountRecord): Account {
  const settings = JSON.parse(JSON.stringify(record.settings), (_key, value: unknown) => {
    const url = typeof value === 'string' ? URL.parse(value) : null;
    if (!url?.password) return value;
    url.password = '***';
    return url.href;
  });
  return { ...toAccount(name, record), settings };
}

export const loginRequired = (name: string, reason: string, cause?: PosthornError): PosthornError =>
  new PosthornError('login-required', `The account "${name}" needs a new sign-in: ${reason}`, {
    hint: [cause?.hint, `Run "posthorn login ${name}", or call accounts.login.`].filter(Boolean).join(' '),
    status: cause?.status,
    details: cause?.details,
  });
