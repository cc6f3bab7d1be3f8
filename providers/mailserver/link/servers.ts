import { isIP } from 'node:net';
import { z } from 'zod';
import { type Account, isLoopback, PosthornError } from '../../../core/index.js';

export type Protocol = 'smtp' | 'imap' | 'pop3';

/** Where one protocol is served. */
export interface MailServer {
  host: string;
  port: number;
  /** `tls` from the first byte, `starttls` before any secret is sent, or `none`, for loopback only. */
  security: 'tls' | 'starttls' | 'none';
  /** Certificates in PEM to trust in place of the system's. */
  ca?: string | undefined;
}

/** An account's servers and their habits. Mail is read through `imap` if there is one, else through `pop3`. */
export interface MailServers extends Partial<Record<Protocol, MailServer | undefined>> {
  /** The mailbox to act as, if not the account's address: a shared one, say. It is the default sender. */
  mailbox?: string | undefined;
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

const server = z
  .strictObject({
    host: z
      .string()
      .trim()
      .refine(
        (host) => isIP(host) !== 0 || /^[\p{L}\p{M}\p{N}_.-]{1,253}$/u.test(host),
        'must be a host name or an IP address, with no scheme or port',
      ),
    port: z.int().min(1).max(65_535),
    security: z.enum(['tls', 'starttls', 'none']),
    ca: z.string().includes('-----BEGIN CERTIFICATE-----', 'must be the text of a certificate in PEM').optional(),
  })
  .refine(({ host, security }) => security !== 'none' || isLoopback(host), {
    path: ['security'],
    error: 'none is accepted for loopback addresses only; use tls or starttls',
  });

export const serversSchema = z.strictObject({
  smtp: server.optional().meta({ description: 'The server that sends' }),
  imap: server.optional().meta({ description: 'The server that holds the mailbox' }),
  pop3: server.optional().meta({ description: 'The server to read from where there is no IMAP' }),
});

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
  // A POP3 session locks the mailbox.
  return { ...found, protocol, user, connections: protocol === 'pop3' ? 1 : connections, timeoutMs };
}

export const titleOf = ({ protocol, host, port }: Endpoint): string =>
  `${protocol.toUpperCase()} server ${host}:${port}`;
