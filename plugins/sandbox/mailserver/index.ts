import { createSecureContext } from 'node:tls';
import { checked, type Harness, Mailboxes, type ReceiveOptions } from '../harness/index.js';
import type { Host, Security } from './common/host.js';
import { createLineServer } from './common/line-server.js';
import { password } from './common/login.js';
import { Mailbox } from './common/mailbox.js';
import { type MailserverQuirks, quirksSchema } from './common/quirks.js';
import { ImapSession } from './imap/imap-session.js';
import { Pop3Session } from './pop3.js';
import { createSmtpServer } from './smtp/server.js';
import { Submission } from './smtp/submission.js';

export type { MailserverQuirks };

/** The three servers, in the shape that an account's `smtp`, `imap` and `pop3` take. */
type Servers = Readonly<
  Record<
    'smtp' | 'imap' | 'pop3',
    {
      /** The loopback address that the server listens on. */
      host: string;
      /** The port that the server listens on. */
      port: number;
      /** How a connection to this port is secured. */
      security: Security;
      /** The certificate to trust, in PEM. */
      ca?: string;
    }
  >
>;

/** The mock for any host's SMTP, IMAP and POP3, Gmail's and Microsoft's included. Its own three have no TLS. */
export interface MailserverSandbox extends Servers {
  /** The same servers behind TLS. */
  readonly tls: Servers;
  /** The same servers, where logging in needs STARTTLS. */
  readonly starttls: Servers;
  /** The certificate to trust, as PEM. */
  readonly ca: string;
  /** The default user. Every address under `.test` has a mailbox. */
  readonly address: string;
  /** Opens every mailbox at mail.test and gmail.test. The vendors' tokens open their own. */
  readonly password: string;
  /** May be changed at any time. */
  readonly quirks: MailserverQuirks;
  /** Puts a message into a mailbox. The id is its UID. */
  receive(
    raw: string | Uint8Array,
    options?: ReceiveOptions,
  ): Promise<{
    /** The UID of the new message. */
    id: string;
  }>;
  /** Gives every folder a new UIDVALIDITY and every message a new UID. */
  expireCursors(): void;
}

export async function startMailserver(
  harness: Harness,
  given: Partial<MailserverQuirks> = {},
): Promise<MailserverSandbox> {
  const address = 'user@mail.test';
  const quirks = checked(quirksSchema, given, 'mail server quirk');
  // First, so that a vendor's user who has not logged in yet has a mailbox by the time that the message is filed.
  harness.postOffice.addReceiver((recipient) => recipient.endsWith('.test') && mailboxes.open(recipient));
  const create = (owner: string): Mailbox => new Mailbox(owner, () => harness.startIndexing());
  const mailboxes: Mailboxes<Mailbox> = new Mailboxes(harness.postOffice, address, create);
  const host: Host = { harness, quirks, mailboxes };
  const submission = new Submission(host);
  const pems = await harness.certificate();
  // One for all nine servers, since making a context is the slowest part of starting one.
  const context = createSecureContext(pems);

  const folders = () => mailboxes.all().flatMap((mailbox) => [...mailbox.folders]);
  // Idling sessions look at their token when their folder changes.
  const wakeIdlers = (): void => queueMicrotask(() => folders().map((folder) => folder.changed()));
  harness.on('expire', wakeIdlers);
  harness.on('revoke', wakeIdlers);

  async function serve(security: Security): Promise<Servers> {
    const at = (port: number) => ({ host: '127.0.0.1', port, security, ...(security !== 'none' && { ca: pems.cert }) });
    const smtp = createSmtpServer(host, submission, security, context);
    const imap = createLineServer(host, security, context, (connection) => new ImapSession(connection).run());
    const pop3 = createLineServer(host, security, context, (connection) => new Pop3Session(connection).run());
    return {
      smtp: at(await harness.listen(smtp)),
      imap: at(await harness.listen(imap)),
      pop3: at(await harness.listen(pop3)),
    };
  }

  return {
    ...(await serve('none')),
    tls: await serve('tls'),
    starttls: await serve('starttls'),
    ca: pems.cert,
    address,
    password,
    quirks,
    receive: (raw, where) => mailboxes.receive(raw, where),
    expireCursors() {
      for (const folder of folders()) folder.renumber();
    },
  };
}
