import { z } from 'zod';
import type { ClientCertificate } from '../accounts/account.js';
import { type OAuthEndpoints, presetSchema } from '../oauth/presets/preset.js';
import type { Pacing } from './provider.js';

/** What every built-in provider's factory takes. */
export interface ProviderOptions {
  /** The app for accounts that name none of their own. */
  clientId?: string | undefined;
  /** That app's secret, where the service issues one. */
  clientSecret?: string | undefined;
  /** A certificate that the app proves itself with, in place of a secret. */
  certificate?: ClientCertificate | undefined;
  /** Where the service sends the browser after a sign-in. Defaults to the preset's loopback address. */
  redirectUri?: string | undefined;
  /** Addresses in place of the vendor's, such as the sandbox's. `api` replaces the API's origin. */
  endpoints?: OAuthEndpoints | undefined;
  /** Limits for each account, in place of the provider's. `false` turns them off. */
  pacing?: Pacing | false | undefined;
}

const { authorize, token, appToken, revoke, device, requestToken, issuer, jwks } = presetSchema.shape;
const text = z.string().optional();

type ProviderOptionsShape = {
  [Name in keyof ProviderOptions]-?: z.ZodOptional<
    z.ZodType<NonNullable<ProviderOptions[Name]>, NonNullable<ProviderOptions[Name]>>
  >;
};

/** Checks {@link ProviderOptions}. A provider extends it with options of its own. */
export const providerOptionsSchema: z.ZodObject<ProviderOptionsShape, z.core.$strict> = z.strictObject({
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
});
