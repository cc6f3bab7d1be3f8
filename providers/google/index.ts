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
} from '../../core/index.js';
import { serverBackend } from '../mailserver/backend.js';
import { limitsOf, usesRest, vendorSettings } from '../mailserver/vendor.js';
import { isSameMailbox } from './addresses.js';
import { explain } from './errors.js';
import { gmail } from './gmail/backend.js';
import { identify } from './gmail/profile.js';
import { checkForSmtp } from './limits.js';
import { neededByServers } from './scopes.js';
import { checkAccount, scopesToAsk, serversOf } from './settings.js';

/** Options of {@link google}. By default an account spends 6,000 quota units a minute, in 10 requests at a time. */
export type GoogleOptions = Omit<ProviderOptions, 'certificate'>;

const optionsSchema = providerOptionsSchema.omit({ certificate: true });

// Gmail gives no figure for concurrent requests. It allows 15 IMAP connections, shared by all of a user's programs.
const LIMITS = { rest: { unitsPerMinute: 6000, concurrency: 10 }, connections: 5 };

/** Gmail and Google Workspace mail, through the Gmail API or SMTP, IMAP and POP3. */
export function google(options: GoogleOptions = {}): Provider<'google', MailOperations, typeof vendorSettings> {
  const { endpoints = {}, pacing, ...app } = parseOrThrow(optionsSchema, options, 'invalid-config', 'google()');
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
    explain,
    identify,
    // Not by sendAs, which can list other people's mailboxes.
    hasAlias: async (address, { account }) => account.address !== undefined && isSameMailbox(address, account.address),
  });
}
