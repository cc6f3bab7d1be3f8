import { z } from 'zod';
import type { AccountDraft } from '../accounts/account.js';
import { type OAuthUri, presetSchema } from '../oauth/presets/preset.js';
import { findPreset } from '../oauth/presets/presets.js';
import type { Provider } from '../plugin/provider.js';

const settings = z.strictObject({
  preset: z.union([z.string(), presetSchema]).meta({ description: 'The OAuth service, such as github' }),
});

function presetOf(account: AccountDraft): OAuthUri {
  const { preset } = settings.parse(account.settings);
  return typeof preset === 'string' ? findPreset(preset) : preset;
}

/** Keeps the tokens of any OAuth service. It has no operations, and is always installed. */
export const oauthProvider: Provider = {
  id: 'oauth',
  apiVersion: 1,
  settings,
  operations: {},
  checkAccount: (account) => void presetOf(account),
  oauth: (account) => ({ preset: presetOf(account), scopes: account.scopes }),
  origins: (account) => presetOf(account).apiOrigins ?? [],
};
