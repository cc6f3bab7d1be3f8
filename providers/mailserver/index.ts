import { z } from 'zod';
import {
  type AccountDraft,
  defineProvider,
  findPreset,
  type MailOperations,
  mailOperations,
  type OAuthSetup,
  type OAuthUri,
  type Pacing,
  type Provider,
  type ProviderOptions,
  parseOrThrow,
  presetSchema,
  providerOptionsSchema,
} from '../../core/plugin-entry.js';
import { serverBackend } from './backend.js';
import { type MailServer, type MailServers, serversSchema } from './connection/servers.js';
import { refuseAccount, type SchemaOf } from './vendor.js';

export { nodemailerTransport, type PosthornSentInfo } from './transport.js';

/** Options of {@link mailserver}. The app is for accounts that have a `preset` and name no app of their own. */
export interface MailserverOptions extends Omit<ProviderOptions, 'endpoints'> {
  /** By default each account has at most 5 connections to a server and no limit of rate. `false` lifts the first too. */
  pacing?: Pacing | false | undefined;
  /** How long a server may stay silent. @defaultValue 120000 */
  timeoutMs?: number | undefined;
}

/** The settings of an account on a mail server, which `accounts.add` and `accounts.login` take. */
export interface MailserverSettings {
  /** The server that sends. */
  smtp?: MailServer | undefined;
  /** The server that holds the mailbox. */
  imap?: Omit<MailServer, 'name'> | undefined;
  /** The server to read from where there is no IMAP. */
  pop3?: Omit<MailServer, 'name'> | undefined;
  /** The OAuth service that issues and refreshes the account's tokens, as a preset or its name. */
  preset?: string | OAuthUri | undefined;
  /** The name that From shows beside the address, unless a message has a `from` of its own. */
  displayName?: string | undefined;
  /** The mailbox's other addresses. A reply to mail for one of them comes from it, and does not copy it. */
  aliases?: string[] | undefined;
  /** The name to log in with, if it is not the address. */
  user?: string | undefined;
  /** Whether the SMTP server saves a copy in Sent, so that Posthorn adds none. It is assumed of Gmail and Outlook. */
  savesSent?: boolean | undefined;
}

/** The plugin that {@link mailserver} returns. */
export interface MailserverProvider extends Provider<'mailserver', MailOperations, SchemaOf<MailserverSettings>> {}

const timeout = z
  .int()
  .positive()
  .max(2 ** 31 - 1);
const optionsSchema = providerOptionsSchema.omit({ endpoints: true }).extend({ timeoutMs: timeout.optional() });

const settingsSchema = serversSchema.extend({
  preset: z
    .union([z.string(), presetSchema])
    .optional()
    .meta({ description: 'The OAuth service that issues and refreshes its tokens' }),
  displayName: z
    .string()
    .regex(/^\P{Cc}{1,200}$/u, 'must be one line of at most 200 characters')
    .optional()
    .meta({ description: 'The name that From shows beside the address' }),
  aliases: z
    .array(z.string().regex(/^[^\s\p{Cc}<>@,]+@[^\s\p{Cc}<>@,]+$/u, 'must be a bare address'))
    .optional()
    .meta({ description: "The mailbox's other addresses, which replies may come from" }),
  user: z
    .string()
    .regex(/^\P{Cc}+$/u, 'must be one line')
    .optional()
    .meta({ description: 'The name to log in with, if not the address' }),
  savesSent: z
    .boolean()
    .optional()
    .meta({ description: 'The SMTP server files a copy in Sent, so none is to be added' }),
});
type Settings = z.output<typeof settingsSchema>;

// Their copy appears in Sent only after a while, so looking for it first would not prevent a second.
const SAVES_SENT = /(?:^|\.)(?:gmail\.com|googlemail\.com|office365\.(?:com|us)|outlook\.(?:com|cn))$/i;

const parsed = new WeakMap<object, Settings>();

function settingsOf({ settings }: AccountDraft): Settings {
  const known = parsed.get(settings) ?? settingsSchema.parse(settings);
  parsed.set(settings, known);
  return known;
}

function checkAccount(account: AccountDraft): void {
  const { smtp, imap, pop3, preset } = settingsOf(account);
  if (!smtp && !imap && !pop3)
    refuseAccount(account, 'names no server', 'Give smtp, imap or pop3, each as { host, port, security }.');
  if (!account.address && !preset)
    refuseAccount(account, 'has no address', 'Give address: it is the sender, and the name to log in with.');
  if (account.grant === 'none' && (imap || pop3))
    refuseAccount(account, 'has no credentials', 'Reading mail needs password or tokens.');
  if (account.grant === 'oauth1')
    refuseAccount(account, 'has OAuth 1.0a tokens', 'Mail servers take OAuth 2 tokens or a password.');
}

/**
 * Creates the provider for any SMTP, IMAP and POP3 server, with a password or OAuth tokens.
 *
 * @example
 * import { createPosthorn } from 'posthorn';
 * import { mailserver } from 'posthorn/mailserver';
 *
 * const horn = createPosthorn({ plugins: [mailserver()] });
 * await horn.accounts.add('own', {
 *   provider: 'mailserver',
 *   address: 'ada@example.com',
 *   password: 'secret',
 *   smtp: { host: 'smtp.example.com', port: 465, security: 'tls' },
 * });
 * @throws `invalid-config` if an option is wrong.
 */
export function mailserver(options: MailserverOptions = {}): MailserverProvider {
  const { pacing, timeoutMs, ...app } = parseOrThrow(optionsSchema, options, 'invalid-config', 'mailserver()');
  const connections = pacing === false ? Number.POSITIVE_INFINITY : pacing?.concurrency;
  const backend = serverBackend((account): MailServers => {
    const settings = settingsOf(account);
    return {
      ...settings,
      savesSent: settings.savesSent ?? SAVES_SENT.test(settings.smtp?.host ?? ''),
      connections,
      timeoutMs,
    };
  });
  return defineProvider({
    id: 'mailserver',
    apiVersion: 1,
    settings: settingsSchema,
    operations: mailOperations(backend),
    checkAccount,
    mailbox: (account) => ({ login: settingsOf(account).user }),
    oauth(account): OAuthSetup | undefined {
      const { preset } = settingsOf(account);
      if (preset === undefined) return undefined;
      return { ...app, preset: typeof preset === 'string' ? findPreset(preset) : preset, scopes: account.scopes };
    },
    pacing: () => pacing !== false && pacing?.unitsPerMinute !== undefined && { unitsPerMinute: pacing.unitsPerMinute },
    identify: async (context) => (await backend.profile(context)).address,
  });
}
