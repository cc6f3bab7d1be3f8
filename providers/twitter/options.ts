import { z } from 'zod';
import {
  type AccountDraft,
  type OAuthEndpoints,
  OAuthUri,
  type ProviderOptions,
  presetSchema,
  providerOptionsSchema,
} from '../../core/plugin-entry.js';
import { X_API } from './api/encode.js';

/** Options of {@link twitter}. There is no pacing by default, since X counts each endpoint by itself. */
export interface TwitterOptions extends Omit<ProviderOptions, 'certificate' | 'endpoints'> {
  /** Addresses in place of X's. `api` moves everything on api.x.com; the others are those of OAuth 2. */
  endpoints?: Pick<OAuthEndpoints, 'api' | 'authorize' | 'token' | 'revoke'> | undefined;
}

const { authorize, token, revoke } = presetSchema.shape;

export const optionsSchema = providerOptionsSchema
  .omit({ certificate: true })
  .extend({ endpoints: z.strictObject({ api: token, authorize, token, revoke }).optional() });

type SettingsShape = {
  /** Signs in with OAuth 1.0a. `clientId` and `clientSecret` are then the API key and its secret. */
  oauth1: z.ZodOptional<z.ZodBoolean>;
  /** Also asks for `dm.read` and `dm.write` at an OAuth 2 sign-in, for direct messages. */
  dms: z.ZodOptional<z.ZodBoolean>;
};

export const settingsSchema: z.ZodObject<SettingsShape, z.core.$strict> = z.strictObject({
  oauth1: z.boolean().optional().meta({ description: 'Sign in with OAuth 1.0a, on the API key and its secret' }),
  dms: z.boolean().optional().meta({ description: 'Also ask for the scopes to read and send direct messages' }),
});

/** X's sign-in endpoints are on its API's origin, and move with it so that a mock's secrets never reach X. */
function movedTo(api: string, preset: OAuthUri): OAuthUri {
  const moved = (['authorize', 'token', 'appToken', 'revoke', 'requestToken'] as const).flatMap((name) => {
    const url = preset[name];
    return url ? [[name, url.replace(X_API, new URL(api).origin)]] : [];
  });
  return { ...preset, ...Object.fromEntries(moved), apiOrigins: [api] };
}

/** Returns the function that chooses an account's OAuth service. */
export function presetsAt(endpoints: TwitterOptions['endpoints'] = {}): (account: AccountDraft) => OAuthUri {
  const { api = X_API, ...signIn } = endpoints;
  const oauth1 = movedTo(api, OAuthUri.twitterOAuth1);
  const oauth2 = OAuthUri.withEndpoints(movedTo(api, OAuthUri.twitter), signIn);
  // The revocation endpoint is for users' tokens, and does not know the API key.
  const { revoke: _, ...appOnly } = oauth2;
  return ({ grant, settings }) => {
    if (grant === 'app') return appOnly;
    return grant === 'oauth1' || (grant === 'user' && settings.oauth1) ? oauth1 : oauth2;
  };
}
