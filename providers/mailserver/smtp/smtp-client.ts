import type { Socket } from 'node:net';
import { Readable } from 'node:stream';
import type { NodemailerError } from 'nodemailer';
import type {
  default as SMTPConnection,
  SMTPConnectionCustomAuthContext,
  SMTPConnectionEnvelope,
} from 'nodemailer/lib/smtp-connection';
import { type Credential, PosthornError, type Progress, toPosthornError } from '../../../core/plugin-entry.js';
import { Connection } from '../connection/connection.js';
import { amended, badResponse, connectionLost } from '../connection/failures.js';
import type { PooledSession } from '../connection/pool.js';
import { bearerLogin } from '../connection/sasl.js';
import type { Endpoint } from '../connection/servers.js';
import { refusesMessage, smtpFailure } from './failure.js';
import type { SmtpMessage } from './message.js';
import type { RecipientReplies } from './overflow.js';

const MAX_REPLY_BYTES = 1024 * 1024;
const GREETING_MS = 30_000;

/** One MAIL FROM, with its recipients and the message. */
export interface Transaction {
  message: SmtpMessage;
  to: readonly string[];
  onProgress(progress: Progress): void;
  /** The message is not completed unless this resolves. */
  beforeLastLine(replies: RecipientReplies): Promise<void>;
  /** Told once, however the transaction ends. */
  onReplies(replies: RecipientReplies): void;
}

/** One SMTP connection, on nodemailer's. Nodemailer's own pool is not used: it sends again when a connection drops. */
export class SmtpSession implements PooledSession {
  readonly connection: Connection;
  readonly idleMs = 30_000;
  #client: SMTPConnection | undefined;

  constructor(endpoint: Endpoint) {
    this.connection = new Connection(endpoint, MAX_REPLY_BYTES);
  }

  async login(credential: Credential): Promise<void> {
    const { connection } = this;
    const { host, port, security, timeoutMs, user, name } = connection.endpoint;
    const { default: Client } = await import('nodemailer/lib/smtp-connection');
    const socket = await connection.wait<Socket>((resolve) => {
      const connecting = connection.connect(() => resolve(connecting));
    });
    const client = new Client({
      host,
      port,
      name,
      connection: socket,
      tls: connection.tlsOptions,
      secure: security === 'tls',
      secured: security === 'tls',
      requireTLS: security === 'starttls',
      ignoreTLS: security === 'none',
      greetingTimeout: Math.min(GREETING_MS, timeoutMs),
      socketTimeout: timeoutMs,
      socketCloseTimeout: 0,
      customAuth: credential.kind === 'bearer' ? { BEARER: (auth) => this.#bearer(auth, credential.accessToken) } : {},
    });
    this.#client = client;
    // A turn later, so that the callback of the command under way, which knows more, comes first.
    const end = (cause: PosthornError): void => void setImmediate(() => connection.end(cause));
    client.on('error', (error: NodemailerError) => end(smtpFailure(error, connection.endpoint)));
    client.on('end', () => end(connectionLost(connection.endpoint)));
    connection
      .wait(() => {})
      .catch(() => {
        client.close();
        // nodemailer goes on working through a flood of empty lines after it is closed, which takes it minutes.
        Reflect.set(client, '_responseQueue', []);
      });

    await this.#step((done) => client.connect(done));
    const offers = client.lastServerResponse || '';
    if (credential.kind !== 'password' && credential.kind !== 'bearer') return;
    const login = credential.kind === 'password' ? { user, pass: credential.password } : { user, method: 'BEARER' };
    await this.#step((done) => client.login(login, done)).catch((error: unknown) => {
      const awaitsTls =
        security === 'none' && /^250[ -]STARTTLS/im.test(offers) && !/^250[ -]AUTH[ =]+\w/im.test(offers);
      if (!awaitsTls || !(error instanceof PosthornError) || error.code !== 'auth-failed') throw error;
      throw amended(error, { hint: "The server offers a login only after STARTTLS. Set smtp.security to 'starttls'." });
    });
  }

  /** Until the message's last line has been handed to the socket no server can deliver it, so a failure is `not-sent`. */
  async send({ message, to, onProgress, beforeLastLine, onReplies }: Transaction, signal: AbortSignal): Promise<void> {
    const { connection } = this;
    const { content, from, use8BitMime } = message;
    // Nodemailer keeps its recipient lists in the envelope that it is given, the only place that has them before the last reply.
    const books = { rcptQueue: [], accepted: [], rejected: [], rejectedErrors: [] };
    const envelope: SMTPConnectionEnvelope = { from, to: [...to], size: content.size, use8BitMime, ...books };
    let senderRefused = false;
    const replies = (): RecipientReplies => ({
      accepted: [...envelope.accepted],
      // Behind a refused MAIL FROM, pipelined recipients are refused for that reason alone.
      refused: new Map(
        senderRefused ? [] : envelope.rejectedErrors.map((one) => [one.recipient ?? '', one.response ?? '']),
      ),
    });
    let mayBeTaken = false;
    let recording: Promise<void> | undefined;
    let unreadable: unknown;
    async function* read(): AsyncGenerator<Buffer> {
      let bytes = 0;
      for await (const chunk of content.stream()) {
        yield chunk;
        bytes += chunk.length;
        onProgress({ bytes, total: content.size });
      }
      if (connection.failure) throw connection.failure;
      recording = beforeLastLine(replies());
      await recording;
    }
    const body = Readable.from(read(), { highWaterMark: 1 })
      .once('end', () => (mayBeTaken = true))
      .once('error', (error) => (unreadable = error));
    const submit = (): Promise<void> =>
      new Promise((resolve, reject) => {
        this.#client?.send(envelope, body, (error) => {
          if (!error)
            return mayBeTaken ? resolve() : reject(badResponse(connection.endpoint, 'accepted half a message'));
          senderRefused = error.command === 'MAIL FROM';
          if (refusesMessage(error)) mayBeTaken = false;
          reject(
            unreadable === undefined ? smtpFailure(error, connection.endpoint, message) : toPosthornError(unreadable),
          );
        });
      });
    try {
      await connection.during(signal, submit);
    } catch (error) {
      const isLinks = error === connection.failure && !signal.aborted;
      const delivery = mayBeTaken ? 'unknown' : 'not-sent';
      connection.end();
      body.destroy();
      await recording?.catch(() => {});
      throw error instanceof PosthornError
        ? amended(error, { delivery, ...(isLinks && { affects: 'account' }) })
        : error;
    } finally {
      onReplies(replies());
    }
  }

  logout(): Promise<void> {
    return this.connection.wait((resolve) => this.#client?.once('end', resolve).quit());
  }

  #step(start: (done: (error?: NodemailerError | null) => void) => void): Promise<void> {
    return this.connection.wait((resolve, reject) =>
      start((error) => (error ? reject(smtpFailure(error, this.connection.endpoint)) : resolve())),
    );
  }

  async #bearer({ sendCommand }: SMTPConnectionCustomAuthContext, token: string): Promise<void> {
    // Nodemailer's list of mechanisms leaves OAUTHBEARER out, so they are read from the reply to EHLO.
    const offered = /^250[ -]AUTH[ =](.*)/im.exec(this.#client?.lastServerResponse || '')?.[1] ?? '';
    const login = bearerLogin(this.connection.endpoint, token, offered.toUpperCase().split(/\s+/));
    let { response } = await sendCommand(`AUTH ${login.mechanism} ${login.message}`);
    if (response.startsWith('334')) ({ response } = await sendCommand(login.acknowledgement));
    if (!response.startsWith('235')) throw new Error('The token was refused');
  }
}
