import type { AccountDraft, OAuthEndpoints } from '../../core/plugin-entry.js';
import type { MailServers } from '../mailserver/vendor.js';
import {
  accessOf,
  checkTransport,
  chooseServers,
  refuseAccount,
  usesRest,
  vendorSettings,
} from '../mailserver/vendor.js';
import { FULL, scopesFor } from './scopes.js';

export function scopesToAsk(account: AccountDraft): readonly string[] {
  if (account.grant === 'service-account' && account.scopes) return account.scopes;
  const scopes = usesRest(account) ? scopesFor(accessOf(vendorSettings.parse(account.settings))) : [FULL];
  // The id_token tells the address, which the scope for sending could not ask Gmail for.
  return account.grant === 'user' ? ['openid', 'email', ...scopes] : scopes;
}

const GMAIL: MailServers = {
  smtp: { host: 'smtp.gmail.com', port: 465, security: 'tls' },
  imap: { host: 'imap.gmail.com', port: 993, security: 'tls' },
  pop3: { host: 'pop.gmail.com', port: 995, security: 'tls' },
};

export const serversOf = (account: AccountDraft, endpoints: OAuthEndpoints): MailServers =>
  chooseServers(vendorSettings.parse(account.settings), GMAIL, endpoints);

export function checkAccount(account: AccountDraft, endpoints: OAuthEndpoints): void {
  const { grant, address } = account;
  if (grant === 'app') {
    refuseAccount(account, 'cannot be app-only at Google', 'Give serviceAccount, and the address to act as.');
  }
  checkTransport(account, serversOf(account, endpoints));
  if (grant !== 'user' && !address) refuseAccount(account, 'has no address', 'Give address: the mailbox to act as.');
}
