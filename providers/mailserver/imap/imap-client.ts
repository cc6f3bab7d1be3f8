import type { Socket } from 'node:net';
import type { ImapFlow, ImapFlowError, ListResponse, MailboxObject } from 'imapflow';
import { type Credential, type OperationContext, PosthornError } from '../../../core/plugin-entry.js';
import { Connection } from '../connection/connection.js';
import { badResponse, connectionLost, quoted, withDelivery } from '../connection/failures.js';
import { MAX_MESSAGE_BYTES, MAX_STEP_BYTES } from '../connection/limits.js';
import { onSession, type PooledSession, type SessionRequest } from '../connection/pool.js';
import { type Endpoint, endpointOf, type ServersOf } from '../connection/servers.js';
import { Disconnects } from './disconnects.js';
import { imapFailure, isRefusal } from './failure.js';
import { ResponseLimiter } from './response-limiter.js';

const GREETING_MS = 30_000;

/** A folder as LIST gave it. `specialUse` is set only on the user's own. */
export interface ListedFolder extends ListResponse {
  isOwn: boolean;
}

/** Imapflow skips a greeting that is not IMAP's, and would wait for another until its time is up. */
function connectToImap(connection: Connection, onReady: () => void): Socket {
  const socket = connection.connect(() => {
    onReady();
    socket.once('data', (chunk: Buffer) => {
      const greeting = chunk.toString('latin1', 0, 200);
      if (/^\s*[^\s*]/.test(greeting))
        connection.end(badResponse(connection.endpoint, `greeted with ${JSON.stringify(quoted(greeting))}`));
    });
  });
  return socket;
}

/** One IMAP connection, on imapflow's. */
export class ImapSession implements PooledSession {
  readonly connection: Connection;
  readonly idleMs = 60_000;
  /** The last LIST, which is asked for again whenever it may be out of date. */
  folders: ListedFolder[] | undefined;
  /** Logs a warning for the call that the step belongs to. */
  warn: (fields: Record<string, string | number>, message: string) => void = () => {};
  /** Those of the step under way, on this connection and on earlier ones. */
  disconnects = new Disconnects();
  #client: ImapFlow | undefined;
  #complaint: ImapFlowError | undefined;
  #mayHaveWritten = false;

  constructor(endpoint: Endpoint) {
    this.connection = new Connection(endpoint, MAX_STEP_BYTES);
  }

  get client(): ImapFlow {
    if (!this.#client) throw connectionLost(this.connection.endpoint);
    return this.#client;
  }

  get isGmail(): boolean {
    return this.client.capabilities.has('X-GM-EXT-1');
  }

  /** Whether the step's last {@link write} may have taken effect. */
  get mayHaveWritten(): boolean {
    return this.#mayHaveWritten;
  }

  /** For extensions that IMAP4rev2 has built in. */
  has(extension: 'UIDPLUS' | 'MOVE' | 'IDLE' | 'NAMESPACE'): boolean {
    const { capabilities, enabled } = this.client;
    const isOnlyRev2 = capabilities.has('IMAP4rev2') && !capabilities.has('IMAP4rev1');
    return capabilities.has(extension) || enabled.has('IMAP4REV2') || isOnlyRev2;
  }

  async login(credential: Credential): Promise<void> {
    const { connection } = this;
    const { host, port, security, user, timeoutMs } = connection.endpoint;
    const { ImapFlow } = await import('imapflow');
    if (connection.failure) throw connection.failure;
    const ignore = (): void => {};
    const note = ({ err }: { err?: unknown }): void => {
      if (err instanceof Error) this.#complaint = err;
    };
    // Imapflow skips a line that it cannot parse, and a lost row would pass for a message that is gone.
    const unparsed = ({ src, msg = '' }: { src?: string; msg?: string }): void => {
      if (src === 's' && /^\* (?:\d+ FETCH|E?SEARCH|LIST)\b/i.test(msg))
        connection.end(
          badResponse(connection.endpoint, `sent a line that cannot be read: ${quoted(msg.slice(0, 40))}`),
        );
    };
    // Unless told that nobody reads it, imapflow writes out every reply for its log.
    const logger = {
      debug: ignore,
      info: ignore,
      warn: note,
      error: unparsed,
      fatal: ignore,
      isLevelEnabled: () => false,
    };
    const client = new ImapFlow({
      host,
      port,
      secure: security === 'tls',
      doSTARTTLS: security === 'starttls',
      auth: {
        user,
        accessToken: credential.kind === 'bearer' ? credential.accessToken : undefined,
        pass: credential.kind === 'password' ? credential.password : undefined,
      },
      transport: {
        connect: (_, ready) => limiter.watch(connectToImap(connection, ready)),
        upgrade: (_, __, ready) => limiter.watch(connection.upgrade(ready)),
      },
      logger,
      // Compression would let a server slip past the limit on bytes.
      disableAutoIdle: true,
      disableCompression: true,
      greetingTimeout: Math.min(GREETING_MS, timeoutMs),
      socketTimeout: timeoutMs,
      maxLiteralSize: MAX_MESSAGE_BYTES,
      maxResponseSize: MAX_STEP_BYTES,
    });
    const limiter: ResponseLimiter = new ResponseLimiter(connection, client);
    this.#client = client;
    client.on('error', (error) => connection.end(imapFailure(error, connection.endpoint)));
    client.on('close', () => setImmediate(() => connection.end()));
    connection.wait(() => {}).catch(() => client.close());
    await client.connect().catch((error: ImapFlowError) => {
      throw imapFailure(error, connection.endpoint);
    });
  }

  logout(): Promise<void> {
    return this.client.logout();
  }

  /** Runs one step, and says of its failure whether something may have been written. */
  async run<T>(signal: AbortSignal, work: () => Promise<T>): Promise<T> {
    this.#mayHaveWritten = false;
    try {
      return await this.connection.during(signal, work);
    } catch (caught) {
      this.folders = undefined;
      if (!(caught instanceof Error)) throw caught;
      const error = caught instanceof PosthornError ? caught : imapFailure(caught, this.connection.endpoint);
      if (error.code === 'auth-failed' || !(error === caught || isRefusal(caught))) this.connection.end(error);
      throw withDelivery(error, this.#mayHaveWritten ? 'unknown' : 'not-sent');
    }
  }

  /** What an error means, if it is the server's refusal of a command, after which the step can go on. */
  refusalOf(error: unknown): PosthornError | undefined {
    return error instanceof Error && isRefusal(error) ? imapFailure(error, this.connection.endpoint) : undefined;
  }

  /** Imapflow returns `false` for many a failed command, and tells only its logger why. */
  async must<T>(command: Promise<T | false | undefined>): Promise<T> {
    this.#complaint = undefined;
    const result = await command;
    if (result !== false && result !== undefined) return result;
    throw this.#complaint ?? new PosthornError('rejected', 'The IMAP server does not allow that in this folder');
  }

  /** For a command that adds a message or changes a folder, and so must not be retried blindly. */
  async write<T>(command: Promise<T | false>): Promise<T> {
    this.#mayHaveWritten = true;
    return this.must(command).catch((error: unknown) => {
      if (this.refusalOf(error)) this.#mayHaveWritten = false;
      throw error;
    });
  }

  /**
   * Opens a folder as it is now. Reading uses SELECT too, and BODY.PEEK to leave the marks alone: under EXAMINE, Courier
   * stores no UIDs, so that one can pass to another message, and refuses APPEND.
   */
  open(path: string, mode: 'read' | 'write'): Promise<MailboxObject> {
    return this.client.mailboxOpen(path).catch((error: unknown) => {
      const code = this.refusalOf(error)?.code;
      if (mode === 'write' || (code !== 'rejected' && code !== 'forbidden')) throw error;
      return this.client.mailboxOpen(path, { readOnly: true });
    });
  }

  /** The UIDs that match in the open folder, in ascending order. */
  search(query: Parameters<ImapFlow['search']>[0]): Promise<number[]> {
    return this.must(this.client.search(query, { uid: true }));
  }
}

/** The IMAP server of whichever account a call is for. */
export class Imap {
  readonly #serversOf: ServersOf;

  constructor(serversOf: ServersOf) {
    this.#serversOf = serversOf;
  }

  isSetUp({ account }: OperationContext): boolean {
    return this.#serversOf(account).imap !== undefined;
  }

  demand({ account }: OperationContext): SessionRequest<ImapSession> {
    return { type: ImapSession, endpoint: endpointOf(this.#serversOf(account), 'imap', account) };
  }

  /** A step that is safe to retry is run again after a disconnect at a damaged message, to go on without it. */
  async step<T>(
    context: OperationContext,
    effect: Parameters<typeof onSession>[2],
    work: (session: ImapSession) => Promise<T>,
  ): Promise<T> {
    const disconnects = new Disconnects();
    const mayRepeat = effect === 'read' || effect === 'idempotent';
    for (;;) {
      const done = await onSession(context, this.demand(context), effect, async (session, signal) => {
        const before = disconnects.count;
        session.disconnects = disconnects;
        session.warn = (fields, message) => context.logger.warn({ account: context.account.name, ...fields }, message);
        try {
          return { result: await session.run(signal, () => work(session)) };
        } catch (error) {
          if (mayRepeat && disconnects.count > before) return undefined;
          throw error;
        }
      });
      if (done) return done.result;
    }
  }
}
