import { z } from 'zod';
import type { ClientCertificate } from '../accounts/account.js';
import { type OAuthEndpoints, presetSchema } from '../oauth/presets/preset.js';
import type { Pacing } from './provider.js';

/** What every built-in provider's factory takes. */
export interface ProviderOptions {
  /** The app for accounts that name none of their own. */
  clientId?: string | undefined;
  clientSecret?: string | undefined;
  certificate?: ClientCertificate | undefined;
  redirectUri?: string | undefined;
  /** Addresses in place of the vendor's, such as the sandbox's. `api` replaces the API's origin. */
  endpoints?: OAuthEndpoints | undefined;
  /** Limits for each account, in place of the provider's. `false` turns them off. */
  pacing?: Pacing | false | undefined;
}

const { authorize, token, appToken, revoke, device, requestToken, issuer, jwks } = presetSchema.shape;
const text = z.string().optional();

/** Checks {@link ProviderOptions}. A provider extends it with options of its own. */
export const providerOptionsSchema = z.strictObject({
  clientId: text,
  clientSecret: text,
  certificate: z.object({ certificate: z.string(), privateKey: z.string(), passphrase: text }).optional(),
  redirectUri: text,
  endpoints: z
    .strictObject({ authorize, token, appToken, revoke, device, requestToken, issuer, jwks, api: token })
    .optional(),
  pacing: z
    .union([
      z.literal(false),
      z.strictObject({ concurrency: z.int().positive(), unitsPerMinute: z.number().positive() }).partial(),
    ])
    .optional(),
}) satisfies z.ZodType<ProviderOptions>;
