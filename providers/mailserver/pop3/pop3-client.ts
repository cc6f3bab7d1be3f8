import type { Socket } from 'node:net';
import { type Credential, PosthornError } from '../../../core/plugin-entry.js';
import { Connection } from '../connection/connection.js';
import { badResponse, loginRefused, quoted, timedOut, tlsFailure } from '../connection/failures.js';
import { MAX_MESSAGE_BYTES } from '../connection/limits.js';
import type { PooledSession } from '../connection/pool.js';
import { ReplyReader } from '../connection/reader.js';
import { base64, bearerLogin, type SaslLogin } from '../connection/sasl.js';
import { type Endpoint, nameOf } from '../connection/servers.js';

const MAX_CAPABILITY_BYTES = 64 * 1024;
const MAX_LISTING_BYTES = 32 * 1024 * 1024;
// RFC 2449 §8 and RFC 3206.
const TEMPORARY = /^\[(?:IN-USE|LOGIN-DELAY|SYS\/TEMP)/i;

interface Reply {
  status: 'ok' | 'error' | 'continue';
  text: string;
}

/** One POP3 connection (RFC 1939), which sees the mailbox as it was at login. */
export class Pop3Session implements PooledSession {
  readonly connection: Connection;
  /** Short, since the mailbox may be locked against other programs meanwhile. */
  readonly idleMs = 2000;
  /** Each message's number by its unique id, oldest first. */
  readonly numbers = new Map<string, number>();
  readonly #copies = new Map<string, number>();
  #socket: Socket | undefined;
  #reader: ReplyReader | undefined;
  #hasTop = true;

  constructor(endpoint: Endpoint) {
    // Each reply has a limit of its own, and a search may read many.
    this.connection = new Connection(endpoint, Number.POSITIVE_INFINITY);
  }

  async login(credential: Credential): Promise<void> {
    const { endpoint } = this.connection;
    await this.#attach('connect');
    this.#require(await this.#ask());
    if (endpoint.security === 'starttls') {
      const reply = await this.#ask('STLS');
      if (reply.status !== 'ok') throw tlsFailure(endpoint, `it refused STLS: ${reply.text}`);
      // Whatever follows the reply came in the clear, and could be anybody's.
      if (this.#reader?.hasUnread) throw tlsFailure(endpoint, 'it sent more after agreeing to STLS');
      await this.#attach('upgrade');
    }
    const reply = await this.#authenticate(credential);
    if (reply.status === 'error' && !TEMPORARY.test(reply.text)) throw loginRefused(endpoint, reply.text);
    this.#require(reply);
    await this.#readIds();
  }

  /** How many messages share this one's unique id. */
  copiesOf(id: string): number {
    return this.#copies.get(id.replace(/ \d+$/, '')) ?? 0;
  }

  /** At least the headers and so many `lines` after them, or the whole message; `undefined` if it is gone. */
  async read(id: string, part: 'headers' | 'whole', lines = 0): Promise<Buffer | undefined> {
    const number = this.numbers.get(id);
    if (number === undefined) return undefined;
    const tryTop = part === 'headers' && this.#hasTop;
    if (tryTop && (await this.#ask(`TOP ${number} ${lines}`)).status === 'ok') return this.#block(MAX_MESSAGE_BYTES);
    const reply = await this.#ask(`RETR ${number}`);
    if (reply.status === 'error' && !TEMPORARY.test(reply.text)) {
      // A server that is shutting down says -ERR too, but answers nothing more.
      await this.#ask('NOOP');
      return undefined;
    }
    this.#require(reply);
    // TOP is optional.
    if (tryTop) this.#hasTop = false;
    return this.#block(MAX_MESSAGE_BYTES);
  }

  /** Ends the session, since only QUIT makes a deletion take effect. */
  async delete(number: number): Promise<void> {
    this.connection.retire();
    this.#require(await this.#ask(`DELE ${number}`));
    this.#require(await this.#ask('QUIT'));
  }

  async logout(): Promise<void> {
    // Dovecot marks what was retrieved as read at QUIT, unless RSET comes first.
    await this.#ask('RSET');
    await this.#ask('QUIT');
  }

  async #attach(how: 'connect' | 'upgrade'): Promise<void> {
    const { connection } = this;
    this.#socket?.setTimeout(0);
    await connection.wait<void>((resolve) => {
      const socket = connection[how](resolve);
      socket.setTimeout(connection.endpoint.timeoutMs, () => connection.end(timedOut(connection.endpoint)));
      this.#socket = socket;
      this.#reader = new ReplyReader(socket, connection);
    });
  }

  async #authenticate(credential: Credential): Promise<Reply> {
    const { endpoint } = this.connection;
    const listed = (await this.#ask('CAPA')).status === 'ok' ? await this.#block(MAX_CAPABILITY_BYTES) : '';
    const offered = /^SASL (.*)/m.exec(listed.toString().toUpperCase())?.[1]?.split(/\s+/) ?? [];
    if (credential.kind === 'bearer') return this.#sasl(bearerLogin(endpoint, credential.accessToken, offered));
    const password = credential.kind === 'password' ? credential.password : '';
    if (offered.includes('PLAIN')) {
      return this.#sasl({
        mechanism: 'PLAIN',
        message: base64(`\0${endpoint.user}\0${password}`),
        acknowledgement: '*',
      });
    }
    if (/[\0\r\n]/.test(endpoint.user + password)) {
      throw new PosthornError('invalid-config', 'A POP3 user name or password cannot hold a line break');
    }
    const reply = await this.#ask(`USER ${endpoint.user}`);
    return reply.status === 'ok' ? this.#ask(`PASS ${password}`) : reply;
  }

  /** In two steps: Exchange drops the connection if the message is on the command's line, and it may be too long for it. */
  async #sasl({ mechanism, message, acknowledgement }: SaslLogin): Promise<Reply> {
    let reply = await this.#ask(`AUTH ${mechanism}`);
    if (reply.status === 'continue') reply = await this.#ask(message);
    return reply.status === 'continue' ? this.#ask(acknowledgement) : reply;
  }

  async #readIds(): Promise<void> {
    const { endpoint } = this.connection;
    const reply = await this.#ask('UIDL');
    if (reply.status === 'error' && !TEMPORARY.test(reply.text)) {
      throw new PosthornError('unsupported', `The ${nameOf(endpoint)} gives its messages no lasting ids (UIDL)`, {
        hint: 'Use IMAP.',
      });
    }
    this.#require(reply);
    for (const [line] of (await this.#block(MAX_LISTING_BYTES)).toString('latin1').matchAll(/[^\r\n]+/g)) {
      const [, number, id] = /^(\d{1,10}) +([!-~]{1,1000})(?: |$)/.exec(line) ?? [];
      if (!id) throw badResponse(endpoint, `listed ${JSON.stringify(quoted(line))}, which is not a number and an id`);
      // RFC 1939 §7 lets identical messages share an id.
      const copy = (this.#copies.get(id) ?? 0) + 1;
      this.#copies.set(id, copy);
      this.numbers.set(copy === 1 ? id : `${id} ${copy}`, Number(number));
    }
  }

  /** Sends a command, if any, and reads the status line. */
  async #ask(command?: string): Promise<Reply> {
    if (command !== undefined) this.#socket?.write(`${command}\r\n`);
    const line = (await this.#reader?.line()) ?? '';
    const [mark = '', word = ''] = /^(\+OK|-ERR|\+(?= |$)) */i.exec(line) ?? [];
    if (!word) {
      const error = badResponse(this.connection.endpoint, `answered ${JSON.stringify(quoted(line))}`);
      this.connection.end(error);
      throw error;
    }
    return { status: word === '+' ? 'continue' : word.startsWith('+') ? 'ok' : 'error', text: line.slice(mark.length) };
  }

  async #block(maxBytes: number): Promise<Buffer> {
    const chunks: Buffer[] = [];
    for await (const chunk of this.#reader?.block(maxBytes) ?? []) chunks.push(chunk);
    return Buffer.concat(chunks);
  }

  #require({ status, text }: Reply): void {
    if (status === 'ok') return;
    const retryable = TEMPORARY.test(text);
    const message = `The ${nameOf(this.connection.endpoint)} answered: ${quoted(text)}`;
    const error = new PosthornError(retryable ? 'unavailable' : 'rejected', message, {
      retryable,
      hint: retryable ? 'Another program may have the mailbox open. Retry later.' : undefined,
    });
    this.connection.end(error);
    throw error;
  }
}
