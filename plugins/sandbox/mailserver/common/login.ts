import type { Access, MailProtocol, ServiceName } from '../../harness/index.js';
import type { Host } from './host.js';
import type { Mailbox } from './mailbox.js';

export const password = 'sandbox-password';

export interface Login {
  readonly mailbox: Mailbox;
  /** Whose habits the session has: the token's vendor, or `mailserver` after a password. */
  readonly vendor: ServiceName;
  readonly access?: Access;
}

/** The last three are Microsoft's. `one-line` is a token on POP3's command line, which that server hangs up on. */
export type LoginProblem = 'unsupported' | 'malformed' | 'refused' | 'refused-at-once' | 'smtp-auth-off' | 'one-line';

/** Gmail has app passwords; Microsoft has none left. */
export function passwordLogin(host: Host, user: string, given: string): Login | 'refused' {
  if (given !== password || !/^[^\s@]+@g?mail\.test$/i.test(user)) return 'refused';
  return { mailbox: host.mailboxes.open(user), vendor: /@gmail\./i.test(user) ? 'google' : 'mailserver' };
}

export const hasLapsed = ({ access }: Login): boolean =>
  access !== undefined && (access.grant.revoked === true || access.expiresAt <= Date.now());

export interface Exchange {
  readonly protocol: MailProtocol;
  readonly mechanism: string;
  /** The response on the command line, in base64. */
  readonly initial: string | undefined;
  /** Sends a challenge and returns the client's next line, both in base64. */
  ask(challenge: string): Promise<string>;
}

const encode = (text: string): string => Buffer.from(text).toString('base64');

/** Anything but canonical base64, the `*` that cancels included, reads as nothing. */
function decode(line: string): string {
  const bytes = Buffer.from(line, 'base64');
  return bytes.toString('base64') === line ? bytes.toString() : '';
}

/** Google's XOAUTH2 and RFC 7628 §3.1. Fields end with Ctrl-A, and one more ends the list. */
function readBearer(mechanism: string, response: string): { user: string; token: string } | undefined {
  const [first = '', ...fields] = response.split('\x01');
  const user = (mechanism === 'XOAUTH2' ? /^user=(.+)$/ : /^[ny],a=([^,]+),$/).exec(first)?.[1];
  const token = fields.find((field) => field.startsWith('auth=Bearer '))?.slice('auth=Bearer '.length);
  if (!user || !token || !response.endsWith('\x01\x01')) return undefined;
  return { user: mechanism === 'XOAUTH2' ? user : user.replaceAll('=2C', ',').replaceAll('=3D', '='), token };
}

async function tokenLogin(host: Host, exchange: Exchange, response: string): Promise<Login | LoginProblem> {
  const { protocol, mechanism, initial, ask } = exchange;
  const bearer = readBearer(mechanism, response);
  if (!bearer) return 'malformed';
  const { service, access } = host.harness.checkMailLogin(bearer.token, bearer.user, protocol);
  if (service === 'microsoft') {
    if (protocol === 'pop3' && initial !== undefined) return 'one-line';
    if (protocol === 'smtp' && host.quirks.smtpAuthOff) return 'smtp-auth-off';
    if (!access) return 'refused-at-once';
    // Exchange opens a shared mailbox by its address on IMAP and POP3 only.
    const { subject } = access.grant;
    if (protocol === 'smtp' && subject !== undefined && subject !== bearer.user.toLowerCase()) return 'refused-at-once';
  }
  if (service && access) return { mailbox: host.mailboxes.open(bearer.user), vendor: service, access };
  const status = mechanism === 'XOAUTH2' ? '401' : 'invalid_token';
  await ask(encode(JSON.stringify({ status, schemes: 'Bearer', scope: 'https://mail.google.com/' })));
  return 'refused';
}

/** One SASL exchange (RFC 4422), which is the same in all three protocols. */
export async function saslLogin(host: Host, exchange: Exchange): Promise<Login | LoginProblem> {
  const { mechanism, initial, ask } = exchange;
  if (!host.quirks.mechanisms.some((offered) => offered === mechanism)) return 'unsupported';
  const response = decode(initial ?? (await ask(mechanism === 'LOGIN' ? encode('Username:') : '')));
  if (!response) return 'malformed';
  if (mechanism === 'LOGIN') return passwordLogin(host, response, decode(await ask(encode('Password:'))));
  if (mechanism !== 'PLAIN') return tokenLogin(host, exchange, response);
  const [actAs, user = '', given, ...extra] = response.split('\0');
  if (given === undefined || extra.length > 0) return 'malformed';
  return actAs && actAs !== user ? 'refused' : passwordLogin(host, user, given);
}
