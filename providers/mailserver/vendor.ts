// All that the Google and Microsoft providers take from this one. They import no other file of it.
import { z } from 'zod';
import {
  type AccountDraft,
  type OAuthEndpoints,
  type Pacing,
  PosthornError,
  type ProviderOptions,
} from '../../core/plugin-entry.js';
import { type MailServer, type MailServers, type ServerChanges, serverChangesSchema } from './connection/servers.js';

export { serverBackend } from './backend.js';
export { attachmentNotFound } from './connection/failures.js';
export { ID_HEADER } from './sending.js';
export type { MailServers };

const level = z.enum(['send', 'read', 'manage', 'full']);
export type Access = 'send' | 'read' | 'manage' | 'full';

/** The account settings of a vendor that has both a REST API and mail servers. */
export interface VendorSettings {
  /**
   * What a sign-in asks the user to allow, as one level or a list. `send` allows sending, and `read` allows listing and
   * reading. `manage` allows both, and also drafts, marks, labels and moves. Gmail's `delete` needs `full`.
   *
   * @defaultValue `['send', 'read']`
   */
  access?: Access | readonly Access[] | undefined;
  /**
   * How the mailbox is reached: `rest` is the vendor's API, `smtp` is SMTP with IMAP, and `pop3` is SMTP with POP3.
   *
   * @defaultValue `rest`
   */
  transport?: 'rest' | 'smtp' | 'pop3' | undefined;
  /** Changes to the vendor's SMTP server, such as a `proxy`. `host`, `port` and `security` go together. */
  smtp?: ServerChanges | undefined;
  /** Changes to the vendor's IMAP server, for the transport `smtp`. */
  imap?: Omit<ServerChanges, 'name'> | undefined;
  /** Changes to the vendor's POP3 server, for the transport `pop3`. */
  pop3?: Omit<ServerChanges, 'name'> | undefined;
}

type ObjectSchema<Settings> = z.ZodObject<
  { [Key in keyof Settings]-?: z.ZodOptional<z.ZodType<Settings[Key], Settings[Key]>> },
  z.core.$strict
>;

/**
 * A settings schema whose input is shown by the name of its interface. `Partial` keeps that input assignable to a
 * `Record`, which an interface is not.
 */
export type SchemaOf<Settings> = Omit<ObjectSchema<Settings>, '_zod'> &
  Record<'_zod', Omit<ObjectSchema<Settings>['_zod'], 'input'> & Record<'input', Partial<Settings>>>;

export const vendorSettings = serverChangesSchema.extend({
  access: z
    .union([level, z.array(level).min(1).readonly()])
    .optional()
    .meta({ description: 'The permissions to request (default: send, read)' }),
  transport: z
    .enum(['rest', 'smtp', 'pop3'])
    .optional()
    .meta({ description: "The vendor's API (the default), SMTP with IMAP, or SMTP with POP3" }),
});

export const usesRest = ({ settings }: AccountDraft): boolean => (settings.transport ?? 'rest') === 'rest';

export const accessOf = ({ access = ['send', 'read'] }: VendorSettings): Access[] => [...new Set([access].flat())];

/** Tokens from replaced endpoints are not the vendor's, and so must not go to its servers. */
export function chooseServers(settings: VendorSettings, usual: MailServers, endpoints: OAuthEndpoints): MailServers {
  const fallback = Object.values(endpoints).some(Boolean) ? {} : usual;
  const reader = settings.transport === 'pop3' ? 'pop3' : 'imap';
  return {
    smtp: changed(fallback.smtp, settings.smtp),
    [reader]: changed(fallback[reader], settings[reader]),
    savesSent: true,
  };
}

function changed(usual: MailServer | undefined, changes: ServerChanges = {}): MailServer | undefined {
  const { host = usual?.host, port = usual?.port, security = usual?.security } = changes;
  return host && port && security ? { ...changes, host, port, security } : undefined;
}

/** What the `pacing` option means for the REST API, and for the number of connections to the mail servers. */
export function limitsOf(
  pacing: ProviderOptions['pacing'],
  usual: { rest: Pacing; connections: number },
): { rest: Pacing | false; connections: number } {
  if (pacing === false) return { rest: false, connections: Number.POSITIVE_INFINITY };
  const { concurrency = usual.rest.concurrency, unitsPerMinute = usual.rest.unitsPerMinute } = pacing ?? {};
  return { rest: { concurrency, unitsPerMinute }, connections: pacing?.concurrency ?? usual.connections };
}

export function refuseAccount({ name }: AccountDraft, problem: string, hint: string): never {
  throw new PosthornError('invalid-input', `The account "${name}" ${problem}`, { hint });
}

/** Refuses credentials and servers that the account's transport cannot use. */
export function checkTransport(account: AccountDraft, { smtp, imap, pop3 }: MailServers): void {
  const { grant, settings } = account;
  if (grant === 'oauth1')
    refuseAccount(account, 'has OAuth 1.0a tokens, which open no mailbox', 'Leave out tokenSecret.');
  if (!usesRest(account)) {
    const [unused, transport] = settings.transport === 'pop3' ? ['imap', 'smtp'] : ['pop3', 'pop3'];
    if (settings[unused])
      refuseAccount(account, `would not use its ${unused} server`, `Set transport: '${transport}'.`);
    if (smtp ?? imap ?? pop3) return;
    refuseAccount(account, 'names no server', 'With endpoints replaced, give smtp, imap or pop3 too.');
  }
  if (grant === 'password') {
    refuseAccount(account, 'has a password, which the REST API does not take', "Sign in, or set transport: 'smtp'.");
  }
  if (settings.smtp ?? settings.imap ?? settings.pop3) {
    refuseAccount(account, 'names servers that it would not use', "Set transport: 'smtp'.");
  }
}
