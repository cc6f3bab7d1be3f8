import { isIP } from 'node:net';
import { hostname } from 'node:os';
import { domainToASCII } from 'node:url';
import { z } from 'zod';
import { type Account, isLoopback, PosthornError } from '../../../core/plugin-entry.js';

export type Protocol = 'smtp' | 'imap' | 'pop3';

/** Where one protocol is served. */
export interface MailServer {
  /** The server's host name or IP address, with no scheme or port. */
  host: string;
  /** The server's port, such as 465 or 587 for SMTP, 993 for IMAP and 995 for POP3. */
  port: number;
  /** `tls` from the first byte, `starttls` before any secret is sent, or `none`, for loopback only. */
  security: 'tls' | 'starttls' | 'none';
  /** Certificates in PEM to trust in place of the system's. */
  ca?: string | undefined;
  /** The HTTP proxy to connect through, as `http://user:password@host:port` or with `https`. */
  proxy?: string | undefined;
  /** For SMTP: the name to give in EHLO. By default the machine's if it is a full one, else the address's domain. */
  name?: string | undefined;
}

/** An account's servers and how they behave. Mail is read through `imap` if there is one, else through `pop3`. */
export interface MailServers extends Partial<Record<Protocol, MailServer | undefined>> {
  /** The mailbox to act as, if not the account's address: a shared one, say. It is the default sender. */
  mailbox?: string | undefined;
  /** The name that From shows beside the address. */
  displayName?: string | undefined;
  /** The other addresses that the mailbox receives at and may send as. */
  aliases?: readonly string[] | undefined;
  /** The name to log in with, if not the mailbox's address. */
  user?: string | undefined;
  /** Whether the SMTP server files a copy in Sent. Unless it is `true`, a copy is added through IMAP where none is seen. */
  savesSent?: boolean | undefined;
  /** The most SMTP connections at once, and the most IMAP ones beside those of `watch`. @defaultValue 5 */
  connections?: number | undefined;
  /** How long a server may stay silent. @defaultValue 120000 */
  timeoutMs?: number | undefined;
}

export type ServersOf = (account: Account) => MailServers;

/** All that it takes to open one connection, but the secret. */
export interface Endpoint extends MailServer {
  protocol: Protocol;
  user: string;
  connections: number;
  timeoutMs: number;
}

const HOST_NAME = /^[a-z\d](?:[a-z\d-]*[a-z\d])?(?:\.[a-z\d](?:[a-z\d-]*[a-z\d])?)*$/i;

// With "/", "?" or "#" in it, a password would be read as a path, and shown.
const isProxyUrl = (text: string): boolean => /^https?:\/\/[^/?#\\\s]+\/?$/i.test(text) && URL.canParse(text);

const proxy = z
  .string()
  .trim()
  .refine(isProxyUrl, 'must be http://host:port or https://host:port, with any user:password@ percent-encoded')
  .refine((text) => URL.parse(text)?.password !== '***', 'has *** in place of its password, as an account is shown');

const name = z
  .string()
  .trim()
  .max(255)
  .refine(
    (text) => HOST_NAME.test(text) || isIP(/^\[(?:IPv6:)?(.+)\]$/i.exec(text)?.[1] ?? '') !== 0,
    'must be a host name in ASCII, or an IP address in square brackets',
  );

const location = z.strictObject({
  host: z
    .string()
    .trim()
    .refine(
      (host) => isIP(host) !== 0 || /^[\p{L}\p{M}\p{N}_.-]{1,253}$/u.test(host),
      'must be a host name or an IP address, with no scheme or port',
    ),
  port: z.int().min(1).max(65_535),
  security: z.enum(['tls', 'starttls', 'none']),
});

const options = {
  ca: z.string().includes('-----BEGIN CERTIFICATE-----', 'must be the text of a certificate in PEM').optional(),
  proxy: proxy.optional(),
};

/** What is given of a server whose usual location is known. */
export type ServerChanges = { [Key in keyof MailServer]?: MailServer[Key] | undefined };

function checkServer({ host, port, security, proxy }: ServerChanges, context: z.RefinementCtx): void {
  const refuse = (key: string, message: string): void => context.addIssue({ code: 'custom', path: [key], message });
  const missing = Object.entries({ host, port, security }).filter(([, value]) => value === undefined);
  if (missing.length < 3) for (const [key] of missing) refuse(key, 'host, port and security go together');
  if (security !== 'none') return;
  if (!isLoopback(host ?? '')) refuse('security', 'none is accepted for loopback addresses only; use tls or starttls');
  else if (proxy && !isLoopback(URL.parse(proxy)?.hostname ?? ''))
    refuse('security', 'none is accepted only with a proxy on loopback; use tls or starttls');
}

const ROLES = {
  smtp: { description: 'The SMTP server' },
  imap: { description: 'The IMAP server' },
  pop3: { description: 'The POP3 server, if there is no IMAP' },
};

const reading = location.extend(options);
const sending = reading.extend({ name: name.optional() });

export const serversSchema = z.strictObject({
  smtp: sending.superRefine(checkServer).optional().meta(ROLES.smtp),
  imap: reading.superRefine(checkServer).optional().meta(ROLES.imap),
  pop3: reading.superRefine(checkServer).optional().meta(ROLES.pop3),
});

/** For a vendor's account, which may give a `proxy`, say, and keep the vendor's host. */
export const serverChangesSchema = z.strictObject({
  smtp: sending.partial().superRefine(checkServer).optional().meta(ROLES.smtp),
  imap: reading.partial().superRefine(checkServer).optional().meta(ROLES.imap),
  pop3: reading.partial().superRefine(checkServer).optional().meta(ROLES.pop3),
});

/** Relays refuse `localhost` and `[127.0.0.1]`, and a container's name is no domain (RFC 5321 §4.1.4). */
export function defaultEhloName(machine: string, address: string | undefined): string | undefined {
  const domain = domainToASCII(/@([^@]+)$/.exec(address ?? '')?.[1] ?? '');
  const isFull = (name: string): boolean =>
    HOST_NAME.test(name) && name.includes('.') && !isIP(name) && !/^localhost\.|\.local(?:domain|host)?$/i.test(name);
  return [machine, domain].find(isFull);
}

/** The user's own address, where a user acts as another mailbox. */
export const delegateOf = ({ mailbox }: MailServers, { grant, address }: Account): string | undefined =>
  grant !== 'app' && mailbox !== undefined && mailbox.toLowerCase() !== address?.toLowerCase() ? address : undefined;

export function endpointOf(servers: MailServers, protocol: Protocol, account: Account): Endpoint {
  // Exchange opens a shared mailbox by its address on IMAP and POP3, but takes only the user's own on SMTP.
  const delegate = protocol === 'smtp' ? delegateOf(servers, account) : undefined;
  const {
    [protocol]: found,
    user = delegate ?? servers.mailbox ?? account.address,
    connections = 5,
    timeoutMs = 120_000,
  } = servers;
  if (!found) throw new PosthornError('unsupported', `The account "${account.name}" has no ${protocol} server`);
  if (!user) {
    throw new PosthornError('invalid-config', `The account "${account.name}" has no address to log in with`, {
      hint: 'Sign in or add it again, with address.',
    });
  }
  const name = protocol === 'smtp' ? (found.name ?? defaultEhloName(hostname(), account.address ?? user)) : undefined;
  // A POP3 session locks the mailbox.
  return { ...found, name, protocol, user, connections: protocol === 'pop3' ? 1 : connections, timeoutMs };
}

export const nameOf = ({ protocol, host, port }: Endpoint): string =>
  `${protocol.toUpperCase()} server ${host}:${port}`;
