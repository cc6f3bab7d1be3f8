import { z } from 'zod';
import { type AccountDraft, type OAuthEndpoints, type OAuthSetup, OAuthUri } from '../../core/plugin-entry.js';
import type { MailServers } from '../mailserver/vendor.js';
import {
  accessOf,
  checkTransport,
  chooseServers,
  refuseAccount,
  usesRest,
  vendorSettings,
} from '../mailserver/vendor.js';
import { graphScopes, protocolScopes } from './scopes.js';

export const settingsSchema = vendorSettings.extend({
  authority: z
    .string()
    .regex(/^[a-z\d][a-z\d.-]*$/i, "must be common, organizations, consumers, or a tenant's id or domain")
    .optional()
    .meta({ description: "common (the default), organizations, consumers, or a tenant's id or domain" }),
  cloud: z.enum(['global', 'usgov', 'usgov-dod', 'china']).optional().meta({ description: 'A national cloud' }),
  mailbox: z
    .string()
    .regex(/^[^\s\p{Cc}@]+@[^\s\p{Cc}@]+$/u, 'must be a mail address')
    .optional()
    .meta({ description: "A shared mailbox to use in place of the user's own" }),
});

const US = { resource: 'outlook.office365.us', smtp: 'smtp.office365.us', reading: 'outlook.office365.us' };
const EXCHANGE = {
  global: { resource: 'outlook.office.com', smtp: 'smtp.office365.com', reading: 'outlook.office365.com' },
  usgov: US,
  'usgov-dod': US,
  china: { resource: 'partner.outlook.cn', smtp: 'smtp.partner.outlook.cn', reading: 'partner.outlook.cn' },
};

/** Where an account signs in. In endpoints that were given, its authority takes the place of `common`. */
export function presetOf(account: AccountDraft, endpoints: OAuthEndpoints): OAuthUri {
  const { authority, cloud } = settingsSchema.parse(account.settings);
  const given = Object.entries(endpoints).map(([name, url]) => [
    name,
    url?.replace('/common/', `/${authority ?? 'common'}/`),
  ]);
  return OAuthUri.withEndpoints(OAuthUri.microsoftAt({ authority, cloud }), Object.fromEntries(given));
}

/** A token is for one resource: Graph, or Exchange's own protocols. */
export function scopesOf(account: AccountDraft): Pick<OAuthSetup, 'scopes' | 'refreshScopes'> {
  const settings = settingsSchema.parse(account.settings);
  const { cloud = 'global', transport, mailbox } = settings;
  const rest = usesRest(account);
  const graph = OAuthUri.microsoftAt({ cloud }).apiOrigins?.[0];
  if (account.grant === 'app') return { scopes: [`${rest ? graph : `https://${EXCHANGE[cloud].reading}`}/.default`] };
  const levels = accessOf(settings);
  const wanted = rest
    ? [...(mailbox ? [] : ['User.Read']), ...graphScopes(levels, mailbox !== undefined)].map((name) =>
        cloud === 'global' ? name : `${graph}/${name}`,
      )
    : protocolScopes(levels, transport === 'pop3').map((name) => `https://${EXCHANGE[cloud].resource}/${name}`);
  const granted = account.scopes?.filter((scope) => /^https:\/\/(partner\.)?outlook\./i.test(scope) !== rest) ?? [];
  return {
    scopes: ['openid', 'profile', 'email', 'offline_access', ...wanted],
    // Asking for what was never granted fails, so with scopes unknown the token keeps those that it has.
    refreshScopes: granted.length > 0 ? [...new Set([...granted, 'offline_access'])] : undefined,
  };
}

export function serversOf(account: AccountDraft, endpoints: OAuthEndpoints): MailServers {
  const settings = settingsSchema.parse(account.settings);
  const { cloud = 'global', authority, mailbox } = settings;
  const { smtp, reading } = EXCHANGE[cloud];
  const usual: MailServers = {
    smtp: { host: authority === 'consumers' ? 'smtp-mail.outlook.com' : smtp, port: 587, security: 'starttls' },
    imap: { host: reading, port: 993, security: 'tls' },
    pop3: { host: reading, port: 995, security: 'tls' },
  };
  return { ...chooseServers(settings, usual, endpoints), mailbox };
}

export function checkAccount(account: AccountDraft, endpoints: OAuthEndpoints): void {
  const { grant, address, settings } = account;
  if (grant === 'service-account') {
    refuseAccount(account, 'cannot be a service account at Microsoft', 'Use appOnly, with address.');
  }
  checkTransport(account, serversOf(account, endpoints));
  if (grant !== 'user' && !address && !settings.mailbox) {
    refuseAccount(account, 'has no address', 'Give address: the mailbox to act as.');
  }
  const noTenant = /^(common|organizations|consumers)$/i.test(String(settings.authority ?? 'common'));
  if (grant === 'app' && noTenant && !endpoints.token) {
    refuseAccount(account, 'is app-only, which needs a tenant', "Set authority to the tenant's id or domain.");
  }
}
