import {
  type Account,
  defineProvider,
  type MailBackend,
  type MailOperations,
  type MicrosoftAuthority,
  mailOperations,
  type OperationContext,
  type Provider,
  type ProviderOptions,
  parseOrThrow,
  providerOptionsSchema,
} from '../../core/plugin-entry.js';
import {
  limitsOf,
  type MailServers,
  type SchemaOf,
  serverBackend,
  usesRest,
  type VendorSettings,
} from '../mailserver/vendor.js';
import { explain } from './errors.js';
import { graph } from './graph/backend.js';
import { hasAlias, identify, probe } from './graph/identity.js';
import { graphPush } from './push/index.js';
import { type MicrosoftPushOptions, pushOptionsSchema } from './push/options.js';
import { grantedServers, protocolNeeds } from './scopes.js';
import { checkAccount, presetOf, scopesOf, serversOf, settingsSchema } from './settings.js';

export type { MicrosoftPushOptions };

/**
 * Options of {@link microsoft}. `authority` and `cloud` are for new accounts that name none. By default an account
 * makes 1,000 requests a minute, 4 at a time.
 */
export interface MicrosoftOptions extends ProviderOptions, MicrosoftAuthority {
  /** Has Graph notify the inbox of changes. Without it, followed accounts are polled. */
  push?: MicrosoftPushOptions | undefined;
}

/** The settings of a Microsoft account, which `accounts.login` and `accounts.add` take. */
export interface MicrosoftSettings extends VendorSettings, MicrosoftAuthority {
  /** The address of a shared mailbox to use instead of the user's own. */
  mailbox?: string | undefined;
}

/** The plugin that {@link microsoft} returns. */
export interface MicrosoftProvider extends Provider<'microsoft', MailOperations, SchemaOf<MicrosoftSettings>> {}

const optionsSchema = providerOptionsSchema
  .extend(settingsSchema.pick({ authority: true, cloud: true }).shape)
  .extend({ push: pushOptionsSchema.optional() });

// Exchange Online refuses a fifth request to a mailbox, and a fourth SMTP connection.
const LIMITS = { rest: { unitsPerMinute: 1000, concurrency: 4 }, connections: 3 };

/**
 * Creates the provider for Microsoft 365 and Outlook.com, which uses Graph or SMTP, IMAP and POP3.
 *
 * @example
 * import { createPosthorn } from 'posthorn';
 * import { microsoft } from 'posthorn/microsoft';
 *
 * const horn = createPosthorn({ plugins: [microsoft({ clientId: 'id' })] });
 * await horn.accounts.login('work', { provider: 'microsoft', access: 'manage' });
 * @throws `invalid-config` if an option is wrong.
 */
export function microsoft(options: MicrosoftOptions = {}): MicrosoftProvider {
  const parsed = parseOrThrow(optionsSchema, options, 'invalid-config', 'microsoft()');
  const { endpoints = {}, pacing, authority, cloud, push, ...app } = parsed;
  const { rest, connections } = limitsOf(pacing, LIMITS);
  const everyServer = (account: Account): MailServers => ({ ...serversOf(account, endpoints), connections });
  const withinScopes = (context: OperationContext): ReturnType<typeof serverBackend> =>
    serverBackend((account) => grantedServers(context, everyServer(account)));
  const servers: MailBackend = {
    ...serverBackend(everyServer),
    scopes: (operation, account) => protocolNeeds(operation, account.settings.transport === 'pop3'),
    // These two log in wherever they can, but each protocol has a scope of its own.
    profile: (context) => withinScopes(context).profile(context),
    confirm: async (context, since) =>
      withinScopes(context).confirm?.(context, since) ?? { state: 'unknown', final: true },
  };

  // Asked for every request, and the same for every account of a cloud.
  const originsByCloud = new Map<unknown, readonly string[]>();
  function origins(account: Account): readonly string[] {
    const known = originsByCloud.get(account.settings.cloud) ?? presetOf(account, endpoints).apiOrigins ?? [];
    originsByCloud.set(account.settings.cloud, known);
    return known;
  }

  return defineProvider({
    id: 'microsoft',
    apiVersion: 1,
    // Stored with the account, so that a program without these options can still refresh it.
    settings: settingsSchema.overwrite((given) => ({
      ...(authority && { authority }),
      ...(cloud && { cloud }),
      ...given,
    })),
    operations: mailOperations((account) => (usesRest(account) ? graph : servers)),
    checkAccount: (account) => checkAccount(account, endpoints),
    oauth: (account) => ({ ...app, preset: presetOf(account, endpoints), ...scopesOf(account) }),
    origins,
    pacing: (account) => usesRest(account) && rest,
    explain,
    ...(push && { push: graphPush(push) }),
    // An id_token may hold the name that the user signs in with, which need not be the mail address.
    async identify(context) {
      const { mailbox } = context.account.settings;
      if (typeof mailbox === 'string') return mailbox;
      return usesRest(context.account) ? identify(context) : undefined;
    },
    mailbox: ({ settings }) => ({ shared: typeof settings.mailbox === 'string' ? settings.mailbox : undefined }),
    hasAlias: async (address, context) => usesRest(context.account) && hasAlias(address, context),
    probe: (context) => (usesRest(context.account) ? probe(context) : withinScopes(context).profile(context)),
  });
}
