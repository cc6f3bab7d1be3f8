import type { Server, Socket } from 'node:net';
import type { SecureContext } from 'node:tls';
import { SMTPServer, type SMTPServerDataStream, type SMTPServerSession } from 'smtp-server';
import { SMTPConnection, type SMTPConnectionOptions } from 'smtp-server/lib/smtp-connection';
import { type Answer, type Host, type Outcome, perform, type Security, setup } from '../common/host.js';
import { type Login, type LoginProblem, saslLogin } from '../common/login.js';
import { accepted, faultReply, maxMessageBytes, type Submission } from './submission.js';

type Done = (error?: Error | null) => void;

const loginAnswers: Record<LoginProblem, Answer> = {
  unsupported: { status: 504, text: '5.5.4 Unsupported mechanism' },
  malformed: { status: 501, text: '5.5.2 The response is malformed or cancelled' },
  refused: { status: 535, text: '5.7.8 Invalid credentials' },
  'refused-at-once': { status: 535, text: '5.7.3 Authentication unsuccessful' },
  'one-line': { status: 535, text: '5.7.3 Authentication unsuccessful' },
  'smtp-auth-off': {
    status: 535,
    text: '5.7.139 Authentication unsuccessful, SmtpClientAuthentication is disabled for the Tenant',
  },
};

/** smtp-server has no OAUTHBEARER, so its AUTH is replaced by the one that IMAP and POP3 use. */
class Client extends SMTPConnection {
  login: Login | undefined;

  constructor(
    readonly host: Host,
    readonly submission: Submission,
    readonly security: Security,
    ...rest: ConstructorParameters<typeof SMTPConnection>
  ) {
    super(...rest);
  }

  override handler_EHLO(command: Buffer, readOn: () => void): void {
    const offered = this.#awaitsTls ? [] : [...this.host.quirks.mechanisms];
    this._server.options.authMethods = offered;
    super.handler_EHLO(command, readOn);
  }

  override handler_AUTH(command: Buffer, firstReadOn: () => void): void {
    const [, mechanism = '', initial] = command.toString().split(' ');
    let readOn = firstReadOn;
    const ask = (challenge: string): Promise<string> =>
      new Promise((resolve) => {
        this._nextHandler = (line, nextReadOn) => {
          readOn = nextReadOn;
          resolve(line.toString());
        };
        this.send(334, challenge);
        readOn();
      });
    const work = async (): Promise<Answer> => {
      if (this.#awaitsTls) return { status: 530, text: '5.7.0 Use STARTTLS first' };
      if (this.session.user) return { status: 503, text: '5.5.1 Already logged in' };
      const login = await saslLogin(this.host, { protocol: 'smtp', mechanism: mechanism.toUpperCase(), initial, ask });
      if (typeof login === 'string') return loginAnswers[login];
      this.login = login;
      this.session.user = login.mailbox.address;
      if (this._server.connections.has(this)) this.submission.logins.add(login);
      return { status: 235, text: '2.7.0 Accepted' };
    };
    this.step(`AUTH ${mechanism.slice(0, 20)}`, setup('login'), work, ({ status, text }) => {
      this.send(status, text);
      readOn();
    });
  }

  step(
    command: string,
    labels: string[],
    work: () => Outcome | Promise<Outcome>,
    reply: (answer: Answer) => void,
  ): void {
    perform(this.host, { protocol: 'SMTP', command, labels }, work, (fault) => faultReply(fault, this.login)).then(
      (outcome) => {
        if (outcome === 'drop') this.close();
        else if (outcome !== 'hang') reply(outcome);
      },
      () => this.close(),
    );
  }

  get #awaitsTls(): boolean {
    return this.security === 'starttls' && !this.secure;
  }
}

/** Past the limit the rest is read and thrown away, so that the client gets to see the refusal. */
async function readMessage(stream: SMTPServerDataStream): Promise<Buffer | undefined> {
  const chunks: Buffer[] = [];
  for await (const chunk of stream) if (!stream.sizeExceeded) chunks.push(chunk);
  return stream.sizeExceeded ? undefined : Buffer.concat(chunks);
}

/** A server that is given its TLS context. SMTPServer's constructor would make a new one. */
class SharedContextServer extends SMTPServer {
  override updateSecureContext(): void {}
}

/** Message submission (RFC 6409). */
export function createSmtpServer(
  host: Host,
  submission: Submission,
  security: Security,
  context: SecureContext,
): Server {
  const clients = new WeakMap<SMTPServerSession, Client>();

  function step(session: SMTPServerSession, command: string, labels: string[], done: Done, work: Work): void {
    const client = clients.get(session);
    client?.step(
      command,
      labels,
      () => (client.login ? work(client.login) : accepted),
      ({ status, text }) => done(status < 400 ? null : Object.assign(new Error(text), { responseCode: status })),
    );
  }
  type Work = (login: Login) => Answer | Promise<Answer>;

  const server = new SharedContextServer({
    // Otherwise it warns that it was given no certificate.
    logger: false,
    name: 'mail.test',
    banner: 'Posthorn sandbox',
    secure: security === 'tls',
    disabledCommands: security === 'starttls' ? [] : ['STARTTLS'],
    disableReverseLookup: true,
    size: maxMessageBytes,
    // Closing an idle connection just as a client reuses it would be a fault that nobody asked for.
    socketTimeout: 2 ** 31 - 1,
    onConnect: (session, done) => step(session, 'CONNECT', setup('connect'), done, () => accepted),
    onMailFrom: ({ address }, session, done) =>
      step(session, `MAIL FROM:<${address}>`, setup('sender'), done, (login) => submission.checkSender(login)),
    onRcptTo: ({ address }, session, done) =>
      step(session, `RCPT TO:<${address}>`, setup('recipient'), done, (login) =>
        submission.checkRecipient(login, address, session.envelope.rcptTo.length),
      ),
    onData(stream, session, done) {
      const { mailFrom, rcptTo } = session.envelope;
      const [from, to] = [mailFrom ? mailFrom.address : '', rcptTo.map(({ address }) => address)];
      readMessage(stream).then(
        (raw) => step(session, 'DATA', ['send'], done, (login) => submission.submit(login, from, to, raw)),
        () => clients.get(session)?.close(),
      );
    },
    onClose(session) {
      const login = clients.get(session)?.login;
      if (login) submission.logins.delete(login);
    },
  });
  server.secureContext = new Map([['*', context]]);
  server.connect = (socket: Socket, options?: SMTPConnectionOptions | null) => {
    const client = new Client(host, submission, security, server, socket, options);
    clients.set(client.session, client);
    server.connections.add(client);
    client.on('error', () => client.close()).init();
  };
  // A client that hangs up in the TLS handshake is reported as the server's error.
  return server.on('error', () => undefined).server;
}
