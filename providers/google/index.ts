import {
  defineProvider,
  type MailBackend,
  type MailOperations,
  mailOperations,
  OAuthUri,
  type Provider,
  type ProviderOptions,
  parseOrThrow,
  providerOptionsSchema,
} from '../../core/plugin-entry.js';
import {
  limitsOf,
  type SchemaOf,
  serverBackend,
  usesRest,
  type VendorSettings,
  vendorSettings,
} from '../mailserver/vendor.js';
import { isSameMailbox } from './addresses.js';
import { explain } from './errors.js';
import { gmail } from './gmail/backend.js';
import { identify } from './gmail/profile.js';
import { checkForSmtp } from './limits.js';
import { type GooglePushOptions, pushOptionsSchema } from './push/options.js';
import { gmailPush } from './push/push.js';
import { neededByServers } from './scopes.js';
import { checkAccount, scopesToAsk, serversOf } from './settings.js';

/** Options of {@link google}. By default an account spends 6,000 quota units a minute, in 10 requests at a time. */
export type GoogleOptions = Omit<ProviderOptions, 'certificate'> & {
  /** Lets the inbox hear of changes through Cloud Pub/Sub. Without it, followed accounts are polled. */
  push?: GooglePushOptions | undefined;
};

/** The settings of a Google account, which `accounts.login` and `accounts.add` take. */
export interface GoogleSettings extends VendorSettings {}

/** The plugin that {@link google} returns. */
export interface GoogleProvider extends Provider<'google', MailOperations, SchemaOf<GoogleSettings>> {}

const optionsSchema = providerOptionsSchema.omit({ certificate: true }).extend({ push: pushOptionsSchema.optional() });

// Gmail gives no figure for concurrent requests. It allows 15 IMAP connections, shared by all of a user's programs.
const LIMITS = { rest: { unitsPerMinute: 6000, concurrency: 10 }, connections: 5 };

/**
 * Creates the provider for Gmail and Google Workspace, which uses the Gmail API or SMTP, IMAP and POP3.
 *
 * @example
 * import { createPosthorn } from 'posthorn';
 * import { google } from 'posthorn/google';
 *
 * const horn = createPosthorn({ plugins: [google({ clientId: 'id', clientSecret: 'secret' })] });
 * await horn.accounts.login('work', { provider: 'google', access: 'send' });
 * @throws `invalid-config` if an option is wrong.
 */
export function google(options: GoogleOptions = {}): GoogleProvider {
  const { endpoints = {}, pacing, push, ...app } = parseOrThrow(optionsSchema, options, 'invalid-config', 'google()');
  const preset = OAuthUri.withEndpoints(OAuthUri.google, endpoints);
  const { rest, connections } = limitsOf(pacing, LIMITS);
  const servers: MailBackend = {
    ...serverBackend((account) => ({ ...serversOf(account, endpoints), connections })),
    scopes: neededByServers,
    check: checkForSmtp,
  };
  return defineProvider({
    id: 'google',
    apiVersion: 1,
    settings: vendorSettings,
    operations: mailOperations((account) => (usesRest(account) ? gmail : servers)),
    checkAccount: (account) => checkAccount(account, endpoints),
    // A service account's assertion is its whole proof, and has nothing to do with the app.
    oauth: (account) => ({ ...(account.grant !== 'service-account' && app), preset, scopes: scopesToAsk(account) }),
    origins: () => preset.apiOrigins ?? [],
    pacing: (account) => usesRest(account) && rest,
    push: gmailPush(push, preset, endpoints.api),
    explain,
    identify,
    // Not by sendAs, which can list other people's mailboxes.
    hasAlias: async (address, { account }) => account.address !== undefined && isSameMailbox(address, account.address),
  });
}
