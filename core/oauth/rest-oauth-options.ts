import { z } from 'zod';
import { parseOrThrow } from '../errors/validation.js';
import { toHttpClient } from '../http/client.js';
import type { HttpClient, HttpOptions } from '../http/types.js';
import { type Clock, systemClock } from '../runtime/clock.js';
import { type Logger, silentLogger } from '../runtime/logger.js';
import type { Client, ClientCertificate } from './client.js';
import type { OAuthHooks } from './hooks.js';
import { type AuthorizeParams, callbackSchema, paramsSchema, scopesSchema } from './options.js';
import { type OAuthUri, presetSchema } from './presets/preset.js';
import { findPreset } from './presets/presets.js';
import type { Tokens } from './tokens/tokens.js';

/** Options of `RestOAuth`. */
export interface RestOAuthOptions {
  /** One of `OAuthUri`, its name, or your own. */
  preset: OAuthUri | string;
  /** For OAuth 1.0a, the consumer key. */
  clientId: string;
  /** Left out by a public client. */
  clientSecret?: string | undefined;
  /** Signs client assertions in place of a secret. Both are PEM text. */
  certificate?: ClientCertificate | undefined;
  /** The scopes to ask for. They default to the preset's. */
  scopes?: readonly string[] | undefined;
  /** Replaces the preset's redirect URI. A loopback address with no port gets a free one. */
  redirectUri?: string | undefined;
  /** Further parameters of each authorize request. */
  params?: AuthorizeParams | undefined;
  /** What `onTokens` was given, also after a trip through JSON; or just a refresh token from another device. */
  tokens?:
    | (Partial<Omit<Tokens, 'expiresAt'>> & {
        /** When the access token expires, as a date or as JSON writes one. */
        expiresAt?: Date | string | undefined;
      })
    | null
    | undefined;
  /** Stores new tokens. They are not used until it has succeeded. */
  onTokens?: ((tokens: Tokens) => unknown) | undefined;
  /** How long before its end an access token is renewed. @defaultValue 60000 */
  refreshMarginMs?: number | undefined;
  /** Renews on a timer, not only on use. The timer does not keep the program alive. */
  autoRefresh?: boolean | undefined;
  /** Functions that are called around each step. */
  hooks?: OAuthHooks | undefined;
  /** Used in place of the system browser. */
  openBrowser?: ((url: string) => unknown) | undefined;
  /** The HTTP client to use, or options for one, such as a proxy or a CA. */
  http?: HttpClient | HttpOptions | undefined;
  /** Receives each step and HTTP request at `debug`, without secrets. */
  logger?: Logger | undefined;
  /** The source of time, for tests. */
  clock?: Clock | undefined;
}

const text = z.string().optional();
const service = z.custom((value) => typeof value === 'object' && value !== null, 'must be an object').optional();
const line = z.string().regex(/^[^\p{Cc}\p{Cs}]*$/u, 'must not hold a line break or control character');

const restOAuthSchema = z.strictObject({
  preset: z.union([z.string(), presetSchema]),
  clientId: line.min(1),
  clientSecret: line.optional(),
  certificate: z.strictObject({ certificate: z.string(), privateKey: z.string(), passphrase: text }).optional(),
  scopes: scopesSchema,
  redirectUri: line.refine(URL.canParse, 'must be an absolute URL').optional(),
  params: paramsSchema,
  tokens: z
    .strictObject({
      accessToken: line.default(''),
      refreshToken: line.optional(),
      expiresAt: z.union([z.date(), z.string().pipe(z.coerce.date())]).optional(),
      scopes: scopesSchema,
      tokenSecret: text,
      idToken: text,
      claims: z.record(z.string(), z.json()).optional(),
    })
    .refine((tokens) => tokens.accessToken || tokens.refreshToken, 'needs an accessToken or a refreshToken')
    .nullish(),
  onTokens: callbackSchema,
  refreshMarginMs: z.number().nonnegative().default(60_000),
  autoRefresh: z.boolean().optional(),
  hooks: z
    .strictObject({
      beforeAuthorize: callbackSchema,
      beforeToken: callbackSchema,
      after: callbackSchema,
      error: callbackSchema,
    })
    .optional(),
  openBrowser: callbackSchema,
  http: service,
  logger: service,
  clock: service,
});

/** Checks the options, fills in their defaults and makes the client that they describe. */
export function resolveOptions(options: RestOAuthOptions): z.infer<typeof restOAuthSchema> & { client: Client } {
  const checked = parseOrThrow(restOAuthSchema, options, 'invalid-config', 'The RestOAuth options');
  const { clientId, clientSecret, certificate } = checked;
  const { hooks = {}, logger = silentLogger, clock = systemClock } = options;
  const preset = typeof checked.preset === 'string' ? findPreset(checked.preset) : checked.preset;
  const http = toHttpClient(options.http, logger);
  return { ...checked, client: { preset, clientId, clientSecret, certificate, hooks, http, logger, clock } };
}
