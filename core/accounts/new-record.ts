import { createHash, randomUUID } from 'node:crypto';
import { z } from 'zod';
import { PosthornError } from '../errors/posthorn-error.js';
import { parseOrThrow } from '../errors/validation.js';
import type { AccountKind, Grant } from './account.js';
import {
  type AccountRecord,
  certificateSchema,
  RECORD_FORMAT,
  serviceAccountSchema,
  settingsSchema,
  toAccount,
} from './record.js';

export const digest = (text: string): string => createHash('sha256').update(text).digest('base64url');

const nameSchema = z
  .string()
  .min(1)
  .max(256)
  .regex(/^[^\p{Cc}\p{Cs}]*$/u, 'must not hold control characters');
// A control character would end a header or a field of XOAUTH2; it usually comes from pasting a line.
const line = z
  .string()
  .min(1)
  .regex(/^\P{Cc}*$/u, 'must not hold a line break or control character')
  .optional();
const scopes = z.array(z.string().min(1)).optional();

const commonSchema = z.looseObject({
  provider: z.string(),
  address: line,
  scopes,
  clientId: line,
  clientSecret: line,
  certificate: certificateSchema.optional(),
  redirectUri: line,
});

const credentialsSchema = z.looseObject({
  tokens: z
    .object({ accessToken: line, refreshToken: line, expiresAt: z.date().optional(), scopes, tokenSecret: line })
    .refine((tokens) => tokens.accessToken ?? tokens.refreshToken, 'needs an accessToken or a refreshToken')
    .optional(),
  password: z.string().min(1).optional(),
  apiKey: z
    .string()
    .trim()
    .min(1)
    .regex(/^[ -~]*$/, 'must be printable ASCII on one line, since it goes in a header')
    .optional(),
  serviceAccount: serviceAccountSchema.optional(),
  appOnly: z.boolean().optional(),
});

const NO_SETTINGS = z.strictObject({});

type FindKind = (provider: string) => AccountKind;

const parse = <T>(schema: z.ZodType<T>, value: unknown, name: string): T =>
  parseOrThrow(schema, value, 'invalid-input', `The account ${JSON.stringify(name)}`);

function draft(name: string, options: unknown, grant: Grant, findKind: FindKind, now: number): AccountRecord {
  parse(z.object({ name: nameSchema }), { name }, name);
  const { provider, address, scopes, clientId, clientSecret, certificate, redirectUri, ...rest } = parse(
    commonSchema,
    options,
    name,
  );
  const settings = settingsSchema.parse(parse(findKind(provider).settings ?? NO_SETTINGS, defined(rest), name));
  const app = { clientId, clientSecret, certificate, redirectUri };
  const identity = { loginId: randomUUID(), provider, address, grant, createdAt: now };
  return { format: RECORD_FORMAT, ...identity, ...app, settings, scopes, askedScopes: scopes, access: {} };
}

const defined = (options: object): Record<string, unknown> =>
  Object.fromEntries(Object.entries(options).filter(([, value]) => value !== undefined));

/** The record that a sign-in will fill with tokens. What the caller leaves out comes from the account it replaces. */
export function loginDraft(
  name: string,
  options: object,
  previous: AccountRecord | undefined,
  findKind: FindKind,
  now: number,
): AccountRecord {
  const given = defined(options);
  let inherited = {};
  if (previous) {
    const { provider, address, settings, askedScopes, clientId, clientSecret, certificate, redirectUri } = previous;
    if (typeof given.provider === 'string') refuseOtherProvider(name, previous, given.provider);
    const sameApp = (given.clientId ?? clientId) === clientId;
    // New settings, such as more access, must be free to choose new scopes.
    const sameSettings = Object.keys(given).every((key) => key in commonSchema.shape);
    inherited = {
      provider,
      address,
      ...settings,
      ...(sameApp && { clientId, clientSecret, certificate, redirectUri }),
      ...(sameSettings && { scopes: askedScopes }),
    };
  }
  const record = draft(name, { ...inherited, ...given }, 'user', findKind, now);
  findKind(record.provider).checkAccount?.(toAccount(name, record));
  return record;
}

/** The record for existing credentials. */
export function addedRecord(name: string, options: unknown, findKind: FindKind, now: number): AccountRecord {
  const { tokens, password, apiKey, serviceAccount, appOnly, ...rest } = parse(credentialsSchema, options, name);
  const grants = [
    tokens && (tokens.tokenSecret ? 'oauth1' : 'user'),
    password && 'password',
    apiKey && 'password',
    serviceAccount && 'service-account',
    appOnly && 'app',
  ] as const;
  const [grant = 'none', second] = grants.filter((kind) => !!kind);
  const base = draft(name, rest, grant || 'none', findKind, now);
  const kind = findKind(base.provider);
  const record: AccountRecord = {
    ...base,
    password,
    apiKey,
    serviceAccount,
    scopes: tokens?.scopes ?? base.scopes,
    refreshToken: tokens?.refreshToken,
    addedWith: tokens?.refreshToken && digest(tokens.refreshToken),
    tokenSecret: tokens?.tokenSecret,
    access: { accessToken: tokens?.accessToken, expiresAt: tokens?.expiresAt?.getTime() },
  };
  if (second || (grant === 'none' && (kind.apiKey || kind.oauth?.(toAccount(name, record))))) {
    throw new PosthornError('invalid-input', `The account "${name}" needs exactly one kind of credentials`, {
      hint: kind.apiKey
        ? 'Give apiKey (--api-key-file).'
        : 'Give tokens, password, serviceAccount or appOnly; or sign in with accounts.login.',
    });
  }
  if (apiKey && kind.oauth && !kind.apiKey) {
    throw new PosthornError('invalid-input', `The provider ${kind.id} takes no apiKey`, {
      hint: "Give tokens or a password, or use accounts.login. An OAuth app's key and secret are clientId and clientSecret.",
    });
  }
  kind.checkAccount?.(toAccount(name, record));
  return record;
}

export function refuseOtherProvider(name: string, existing: AccountRecord | undefined, provider: string): void {
  if (!existing || existing.provider === provider) return;
  throw new PosthornError('conflict', `The account "${name}" already exists, with provider ${existing.provider}`, {
    hint: 'Choose another name, or log that account out first.',
  });
}
