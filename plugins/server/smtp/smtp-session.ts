import type { Socket } from 'node:net';
import { TLSSocket } from 'node:tls';
import type { SMTPServer, SMTPServerDataStream, SMTPServerOptions, SMTPServerSession } from 'smtp-server';
import { type Logger, PosthornError } from '../../../core/plugin-entry.js';
import { type AccessControl, forClient } from '../access/index.js';
import { type Connection, type Host, type Hosts, hostNamed } from '../hosts/index.js';
import type { Relay, Route } from './relay.js';
import { type replyCodes, smtpReply } from './replies.js';

export interface Dependencies {
  readonly Server: typeof SMTPServer;
  readonly hosts: Hosts;
  readonly access: AccessControl;
  readonly relay: Relay;
  readonly logger: Logger;
}

interface Login {
  readonly secret: string | undefined;
  readonly route: Route;
}

const maxFailedLogins = 3;

/** One SMTP connection. It has an smtp-server to itself, since that takes the name, TLS and AUTH offer as options. */
export class SmtpSession {
  readonly #deps: Dependencies;
  readonly #connection: Connection;
  readonly #server: SMTPServer;
  /** Cuts a client that lingers without logging in, or in a message that was refused. */
  #deadline: NodeJS.Timeout;
  #socket: Socket;
  #host: Host;
  #login: Login | undefined;
  /** Of the message under way, as it will be sent. */
  #sender: string | undefined;
  #failedLogins = 0;
  #stopping = false;

  constructor(connection: Connection, deps: Dependencies, onClose: () => void) {
    this.#deps = deps;
    this.#connection = connection;
    this.#socket = connection.socket;
    this.#host = connection.hosts[0];
    this.#deadline = setTimeout(() => this.#hangUp('Timeout'), deps.access.limits.idleTimeoutMs).unref();
    this.#server = new deps.Server({
      ...this.#options(),
      onClose: () => {
        clearTimeout(this.#deadline);
        connection.release();
        onClose();
      },
    });
    const context = deps.hosts.contextOf(this.#host);
    if (context) this.#server.secureContext.set('*', context);
    this.#server.on('error', (error) => {
      deps.logger.debug({ host: this.#host.tag, error: error.message }, 'SMTP connection failed');
    });
    this.#server.connect(connection.socket);
  }

  /** Ends the connection now, or after the message that it is sending. */
  stop(): void {
    this.#stopping = true;
    const busy = [...this.#server.connections].some(({ session }) => session.envelope?.mailFrom);
    if (!busy) this.#hangUp('The server is stopping');
  }

  #options(): SMTPServerOptions {
    const { access, hosts } = this.#deps;
    const secure = this.#socket instanceof TLSSocket;
    // Left on without a certificate of ours, STARTTLS would use smtp-server's own, whose key is public.
    const startTls = !secure && hosts.contextOf(this.#host) !== undefined;
    return {
      name: this.#host.names[0] ?? 'localhost',
      banner: 'Posthorn',
      logger: false,
      secure,
      secured: secure,
      disabledCommands: ['WIZ', 'SHELL', 'KILL', 'XCLIENT', 'XFORWARD', ...(startTls ? [] : ['STARTTLS'])],
      allowInsecureAuth: access.isPrivate(this.#socket),
      disableReverseLookup: true,
      hideENHANCEDSTATUSCODES: false,
      size: access.limits.maxRequestBytes,
      maxRecipients: access.limits.maxRecipients,
      socketTimeout: access.limits.idleTimeoutMs,
      SNICallback: (name, done) => {
        this.#host = hostNamed(this.#connection.hosts, name) ?? this.#host;
        done(null, hosts.contextOf(this.#host));
      },
      onConnect: (_, done) => {
        // Its certificate is still to be ordered. Offering AUTH would invite the key in the clear.
        const unusable = !startTls && !access.isPrivate(this.#socket);
        done(unusable ? Object.assign(new Error('TLS is not available yet'), { responseCode: 421 }) : undefined);
      },
      onSecure: (socket, _, done) => {
        this.#socket = socket;
        this.#login = undefined;
        done();
      },
      onAuth: ({ username = '', password }, _, done) =>
        this.#answer('auth', this.#logIn(username, password ?? undefined), done),
      onMailFrom: ({ address }, _, done) => this.#answer('mail', this.#begin(address), done),
      onRcptTo: ({ address }, _, done) => this.#answer('recipient', this.#checkRecipient(address), done),
      onData: (stream, session, done) => this.#answer('data', this.#receive(stream, session), done),
    };
  }

  #answer<T>(
    command: keyof typeof replyCodes,
    work: Promise<T>,
    done: (error: Error | null, result?: T) => void,
  ): void {
    void work
      .then(
        (result) => done(null, result),
        (error: unknown) => done(smtpReply(forClient(error, this.#deps.logger), command)),
      )
      .then(() => {
        if (this.#failedLogins >= maxFailedLogins) this.#hangUp('Too many failed logins');
        else if (this.#stopping) this.stop();
      });
  }

  async #logIn(username: string, secret: string | undefined): Promise<{ user: string }> {
    const { access, relay } = this.#deps;
    try {
      access.requirePrivate(this.#socket);
      const key = await access.identify(secret);
      this.#login = { secret, route: await relay.chooseRoute(key, username, this.#host) };
      clearTimeout(this.#deadline);
      return { user: key.id };
    } catch (error) {
      this.#failedLogins++;
      throw error;
    }
  }

  get #loggedIn(): Login {
    if (this.#login) return this.#login;
    throw new PosthornError('unauthorized', 'An API key is required', { hint: 'Log in with AUTH.' });
  }

  async #begin(from: string): Promise<void> {
    const { secret, route } = this.#loggedIn;
    await this.#deps.access.admit(secret);
    this.#sender = await this.#deps.relay.checkSender(route, from);
  }

  async #checkRecipient(address: string): Promise<void> {
    await this.#deps.relay.checkRecipient(this.#loggedIn.route, address);
  }

  async #receive(stream: SMTPServerDataStream, { envelope }: SMTPServerSession): Promise<string> {
    const { access, relay } = this.#deps;
    const { secret, route } = this.#loggedIn;
    const from = envelope.mailFrom ? envelope.mailFrom.address : '';
    const to = envelope.rcptTo.map(({ address }) => address);
    try {
      return await access.bodies.read(route.key, stream, async (raw) => {
        await access.identify(secret);
        return `Queued as ${await relay.submit(route, { raw, envelope: { from, to }, sender: this.#sender })}`;
      });
    } finally {
      // SMTP can refuse a message only at its end, which may never come.
      if (stream.readable) {
        this.#deadline = setTimeout(
          () => this.#hangUp('The message is too large'),
          access.limits.handshakeTimeoutMs,
        ).unref();
        stream.once('end', () => clearTimeout(this.#deadline));
      }
    }
  }

  #hangUp(reason: string): void {
    for (const connection of this.#server.connections) connection.send(421, reason);
  }
}
