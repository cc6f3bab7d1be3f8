import { z } from 'zod';
import {
  type AccountDraft,
  type ClientCertificate,
  defineProvider,
  findPreset,
  type MailOperations,
  mailOperations,
  type OAuthSetup,
  type Pacing,
  PosthornError,
  type Provider,
  parseOrThrow,
  presetSchema,
} from '../../core/index.js';
import { type MailServers, serverBackend, serversSchema } from './backend.js';

export { nodemailerTransport, type PosthornSentInfo } from './transport.js';

/** Options of {@link mailserver}. */
export interface MailserverOptions {
  /** The app for accounts that have a `preset` and name none of their own. */
  clientId?: string | undefined;
  clientSecret?: string | undefined;
  certificate?: ClientCertificate | undefined;
  redirectUri?: string | undefined;
  /** By default each account has at most 5 connections to a server and no limit of rate. `false` lifts the first too. */
  pacing?: Pacing | false | undefined;
  /** How long a server may stay silent. @defaultValue 120000 */
  timeoutMs?: number | undefined;
}

const optionsSchema = z.strictObject({
  clientId: z.string().optional(),
  clientSecret: z.string().optional(),
  certificate: z.custom<ClientCertificate>().optional(),
  redirectUri: z.string().optional(),
  pacing: z
    .union([
      z.literal(false),
      z.strictObject({ concurrency: z.int().positive(), unitsPerMinute: z.number().positive() }).partial(),
    ])
    .optional(),
  timeoutMs: z
    .int()
    .positive()
    .max(2 ** 31 - 1)
    .optional(),
});

const settingsSchema = serversSchema.extend({
  preset: z
    .union([z.string(), presetSchema])
    .optional()
    .meta({ description: 'The OAuth service that gives and renews its tokens' }),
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
  const refuse = (problem: string, hint: string): never => {
    throw new PosthornError('invalid-input', `The account "${account.name}" ${problem}`, { hint });
  };
  if (!smtp && !imap && !pop3) refuse('names no server', 'Give smtp, imap or pop3, each as { host, port, security }.');
  if (!account.address && !preset)
    refuse('has no address', 'Give address: it is the sender, and the name to log in with.');
  if (account.grant === 'none' && (imap || pop3))
    refuse('has no credentials', 'Reading mail needs password or tokens.');
  if (account.grant === 'oauth1') refuse('has OAuth 1.0a tokens', 'Mail servers take OAuth 2 tokens or a password.');
}

/** Mail through any SMTP, IMAP and POP3 server, with a password or OAuth tokens. */
export function mailserver(
  options: MailserverOptions = {},
): Provider<'mailserver', MailOperations, typeof settingsSchema> {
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
