import { type Fault, splitMime } from '../harness/index.js';
import { type Answer, type Outcome, perform, setup } from './common/host.js';
import { awaitsTls, type Connection } from './common/line-server.js';
import { type Login, type LoginProblem, passwordLogin, saslLogin } from './common/login.js';
import type { Folder, StoredMessage } from './common/mailbox.js';

const ok = (text: string): Answer => ({ status: 200, text: `+OK ${text}` });
const err = (text: string, status = 400): Answer => ({ status, text: `-ERR ${text}` });

/** RFC 1939 §3: a leading dot is doubled, and a lone one ends the reply. */
const multiline = (text: string, lines: readonly string[]): Answer =>
  ok([text, ...lines.map((line) => (line.startsWith('.') ? `.${line}` : line)), '.'].join('\r\n'));

const linesOf = (bytes: Buffer): string[] =>
  bytes.length === 0
    ? []
    : bytes
        .toString('latin1')
        .replace(/\r?\n$/, '')
        .split(/\r?\n/);

const labels = new Map(
  Object.entries({
    AUTH: setup('login'),
    PASS: setup('login'),
    LIST: ['list'],
    UIDL: ['list'],
    RETR: ['get'],
    TOP: ['get'],
    DELE: ['delete'],
  }),
);

const faultReply = ({ fault, code }: Fault): Answer =>
  err(`[${code ?? (fault === 'throttle' ? 'LOGIN-DELAY' : 'SYS/TEMP')}] The server cannot do this now`, 503);

/** The inbox as it was at login: POP3's numbers hold for the whole session. */
interface Maildrop {
  readonly inbox: Folder;
  readonly messages: readonly StoredMessage[];
  readonly deleted: Set<StoredMessage>;
}

function transact({ inbox, messages, deleted }: Maildrop, verb: string, [which, count = '']: string[]): Answer {
  const kept = messages.map((message, at) => ({ message, number: at + 1 })).filter((one) => !deleted.has(one.message));
  const describe = ({ message, number }: (typeof kept)[number]): string =>
    `${number} ${verb === 'LIST' ? message.raw.length : `${inbox.uidValidity}-${message.uid}`}`;
  const listing = verb === 'LIST' || verb === 'UIDL';
  if (verb === 'RSET') deleted.clear();
  if (verb === 'RSET' || verb === 'NOOP') return ok('Done');
  if (verb === 'STAT') return ok(`${kept.length} ${kept.reduce((sum, { message }) => sum + message.raw.length, 0)}`);
  if (listing && which === undefined) return multiline('Messages follow', kept.map(describe));
  if (!listing && !['RETR', 'TOP', 'DELE'].includes(verb)) return err('Unknown command');

  const entry = kept.find(({ number }) => String(number) === which);
  if (!entry) return err('No such message');
  const { raw } = entry.message;
  if (listing) return ok(describe(entry));
  if (verb === 'RETR') return multiline(`${raw.length} octets`, linesOf(raw));
  if (verb === 'TOP') {
    if (!/^\d+$/.test(count)) return err('TOP takes a message and a number of lines');
    const { body } = splitMime(raw);
    const head = raw.subarray(0, raw.length - body.length);
    return multiline('Top follows', [...linesOf(head), ...linesOf(body).slice(0, Number(count))]);
  }
  deleted.add(entry.message);
  return ok('Marked for deletion');
}

/** One client's conversation (RFC 1939, with CAPA, STLS and AUTH). */
export class Pop3Session {
  readonly #connection: Connection;
  #user: string | undefined;
  #maildrop: Maildrop | undefined;

  constructor(connection: Connection) {
    this.#connection = connection;
  }

  async run(): Promise<void> {
    const { socket, secureContext } = this.#connection;
    if (!(await this.#answer('CONNECT', setup('connect'), () => ok('Posthorn sandbox')))) return;
    for (;;) {
      const line = await socket.readCommand();
      const [word = '', ...args] = line.split(' ');
      const verb = word.toUpperCase();
      const shown = this.#maildrop ? [verb, ...args].join(' ') : verb.slice(0, 4);
      const done = await this.#answer(shown, labels.get(verb) ?? setup(), () => this.#dispatch(verb, args));
      if (verb === 'QUIT') return;
      if (done && verb === 'STLS') socket.startTls(secureContext);
    }
  }

  async #answer(command: string, labels: string[], work: () => Outcome | Promise<Outcome>): Promise<boolean> {
    const { host, socket } = this.#connection;
    const outcome = await perform(host, { protocol: 'POP3', command, labels }, work, faultReply);
    if (typeof outcome === 'string') return socket.abandon(outcome);
    socket.writeLine(outcome.text);
    return outcome.status === 200;
  }

  async #dispatch(verb: string, args: string[]): Promise<Outcome> {
    const { host, socket } = this.#connection;
    const needsTls = awaitsTls(this.#connection);
    if (verb === 'CAPA') {
      const ways = needsTls ? ['STLS'] : ['USER', `SASL ${host.quirks.mechanisms.join(' ')}`];
      return multiline('Capabilities follow', ['TOP', 'UIDL', 'RESP-CODES', 'AUTH-RESP-CODE', 'PIPELINING', ...ways]);
    }
    if (verb === 'QUIT') {
      this.#maildrop?.inbox.remove(this.#maildrop.deleted);
      return ok('Bye');
    }
    if (this.#maildrop) return transact(this.#maildrop, verb, args);
    if (needsTls) return verb === 'STLS' ? ok('Begin TLS') : err('Use STLS first');

    const user = this.#user;
    this.#user = verb === 'USER' ? args.join(' ') : undefined;
    if (verb === 'USER') return ok('Send PASS');
    if (verb === 'PASS') return user ? this.#enter(passwordLogin(host, user, args.join(' '))) : err('Send USER first');
    if (verb !== 'AUTH') return err('Log in first');
    const [mechanism = '', initial] = args;
    const ask = (challenge: string): Promise<string> => socket.ask(`+ ${challenge}`);
    return this.#enter(await saslLogin(host, { protocol: 'pop3', mechanism: mechanism.toUpperCase(), initial, ask }));
  }

  #enter(login: Login | LoginProblem): Outcome {
    if (login === 'one-line') return 'drop';
    if (login === 'unsupported') return err('Unsupported mechanism');
    if (login === 'malformed') return err('The response is malformed or cancelled');
    if (typeof login === 'string') return err('[AUTH] Invalid credentials');
    const { inbox } = login.mailbox;
    this.#maildrop = { inbox, messages: [...inbox.messages], deleted: new Set() };
    return ok('Logged in');
  }
}
