import type { Fault } from '../../harness/index.js';
import { type Answer, type Outcome, perform, setup } from '../common/host.js';
import { awaitsTls, type Connection } from '../common/line-server.js';
import { hasLapsed, type Login, type LoginProblem, passwordLogin, saslLogin } from '../common/login.js';
import { existing, type FolderCall, folderCommands, systemFlags } from './folder-commands.js';
import { expunge, messageCommands } from './message-commands.js';
import { bad, decodeName, ImapRefusal, no, readArguments, stringOf, type Value } from './syntax.js';
import { renumberUnstored, storeUids } from './unstored.js';
import { View } from './view.js';

const labels = new Map(
  Object.entries({
    LOGIN: setup('login'),
    AUTHENTICATE: setup('login'),
    IDLE: setup('idle'),
    SEARCH: ['list'],
    FETCH: ['get'],
    STORE: ['modify'],
    COPY: ['move'],
    MOVE: ['move'],
    EXPUNGE: ['delete'],
    APPEND: ['append'],
  }),
);

function faultReply({ fault, code }: Fault): Answer {
  const reason = code ?? (fault === 'throttle' || fault === 'daily-cap' ? 'LIMIT' : 'UNAVAILABLE');
  return { status: 503, text: `NO [${reason}] The server cannot do this now` };
}

/** One client's conversation (RFC 3501). */
export class ImapSession {
  readonly #connection: Connection;
  #login: Login | undefined;
  #view: View | undefined;
  /** Held back until the command's outcome is known, since a fault may swallow the whole reply. */
  #untagged: string[] = [];

  constructor(connection: Connection) {
    this.#connection = connection;
  }

  async run(): Promise<void> {
    const { socket, secureContext } = this.#connection;
    const ready = (): Answer => ({ status: 200, text: `OK [CAPABILITY ${this.#capabilities()}] Posthorn sandbox` });
    const greeting = await this.#perform('CONNECT', setup('connect'), ready);
    if (greeting.status !== 200) return socket.end(`* ${greeting.text.replace('NO', 'BYE')}`);
    socket.writeLine(`* ${greeting.text}`);
    for (;;) {
      const line = await socket.readCommand();
      const [, tag = '*', uid = '', word = '', rest = ''] = /^([\w.-]+) (UID )?([a-z]+)(?: (.*))?$/is.exec(line) ?? [];
      const verb = word.toUpperCase();
      const { status, text } = await this.#command(verb, uid !== '', rest).catch(refusalAnswer);
      if (this.#hangUpIfStale()) return;
      // RFC 3501 §7.4.1: an expunge would move the sequence numbers that these commands speak in.
      const expunges = uid !== '' || !['FETCH', 'STORE', 'SEARCH'].includes(verb);
      const lines = [...this.#untagged.splice(0), ...(this.#view?.news({ expunges }) ?? []), `${tag} ${text}`];
      for (const reply of lines) socket.writeLine(reply);
      if (status === 200 && verb === 'LOGOUT') return;
      if (status === 200 && verb === 'STARTTLS') socket.startTls(secureContext);
    }
  }

  async #command(verb: string, byUid: boolean, rest: string): Promise<Answer> {
    const args = await readArguments(this.#connection.socket, rest);
    if (this.#hangUpIfStale()) return this.#connection.socket.abandon('drop');
    const shown = ['LOGIN', 'AUTHENTICATE'].includes(verb) ? '' : rest;
    const work = (): Promise<Answer> =>
      this.#dispatch(verb, byUid, args).then(
        (code) => ({ status: 200, text: `OK ${code ? `${code} ` : ''}${verb} completed` }),
        refusalAnswer,
      );
    return this.#perform(`${byUid ? 'UID ' : ''}${verb} ${shown}`.trim(), labels.get(verb) ?? setup(), work);
  }

  async #perform(command: string, labels: string[], work: () => Outcome | Promise<Outcome>): Promise<Answer> {
    const { host, socket } = this.#connection;
    const outcome = await perform(host, { protocol: 'IMAP', command, labels }, work, faultReply);
    return typeof outcome === 'string' ? socket.abandon(outcome) : outcome;
  }

  /** Returns the response code for the OK, if there is one. */
  async #dispatch(verb: string, byUid: boolean, args: Value[]): Promise<string | undefined> {
    const say = (line: string): undefined => void this.#untagged.push(line);
    const onMessages = messageCommands.get(verb);
    if (byUid && !onMessages) bad('Unknown command');
    if (verb === 'CAPABILITY') return say(`* CAPABILITY ${this.#capabilities()}`);
    if (verb === 'ID') return say('* ID ("name" "Posthorn sandbox")');
    if (verb === 'LOGOUT') return say('* BYE Logging out');
    if (verb === 'NOOP') return undefined;
    if (verb === 'STARTTLS') return awaitsTls(this.#connection) ? undefined : bad('STARTTLS is not on offer');
    if (verb === 'LOGIN' || verb === 'AUTHENTICATE') return this.#logIn(verb, args);

    const { mailbox } = this.#login ?? bad('Log in first');
    const call: FolderCall = { host: this.#connection.host, mailbox, view: this.#view, args, say };
    if (verb === 'SELECT' || verb === 'EXAMINE') return this.#select(call, verb === 'EXAMINE');
    if (verb === 'IDLE') return this.#idle();
    const onFolders = folderCommands.get(verb);
    if (onFolders) return onFolders(call);
    if (!onMessages && !['CHECK', 'CLOSE', 'UNSELECT'].includes(verb)) bad('Unknown command');

    const view = this.#view ?? bad('Select a mailbox first');
    if (onMessages) return onMessages({ ...call, view, byUid });
    if (verb === 'CLOSE' && !view.readOnly) expunge(view.folder, view.all);
    if (verb !== 'CHECK') this.#view = undefined;
    return undefined;
  }

  #capabilities(): string {
    const specialUse = this.#connection.host.quirks.specialUse ? ' SPECIAL-USE' : '';
    const always = `IMAP4rev1 LITERAL+ ID IDLE NAMESPACE CHILDREN${specialUse} UIDPLUS MOVE UNSELECT`;
    if (this.#login) return always;
    if (awaitsTls(this.#connection)) return `${always} STARTTLS LOGINDISABLED`;
    return [always, 'SASL-IR', ...this.#connection.host.quirks.mechanisms.map((name) => `AUTH=${name}`)].join(' ');
  }

  async #logIn(verb: string, [first, second]: Value[]): Promise<string> {
    const { host, socket } = this.#connection;
    if (this.#login) bad('Already logged in');
    if (awaitsTls(this.#connection)) no('[PRIVACYREQUIRED] Use STARTTLS first');
    const result: Login | LoginProblem =
      verb === 'LOGIN'
        ? passwordLogin(host, stringOf(first), stringOf(second))
        : await saslLogin(host, {
            protocol: 'imap',
            mechanism: stringOf(first).toUpperCase(),
            initial: second === undefined ? undefined : stringOf(second),
            ask: (challenge) => socket.ask(`+ ${challenge}`),
          });
    if (result === 'malformed') bad('The response is malformed or cancelled');
    if (result === 'unsupported') no('[CANNOT] Unsupported mechanism');
    if (typeof result === 'string') no('[AUTHENTICATIONFAILED] Invalid credentials');
    this.#login = result;
    return `[CAPABILITY ${this.#capabilities()}]`;
  }

  #select(call: FolderCall, readOnly: boolean): string {
    const { quirks } = call.host;
    this.#view = undefined;
    const folder = existing(call, call.args[0]);
    if (!readOnly && quirks.examineOnly.includes(decodeName(call.args[0]))) no('[NOPERM] The mailbox is read-only');
    if (!readOnly) storeUids(folder);
    else if (quirks.examineRenumbers) renumberUnstored(folder);
    const view = new View(folder, readOnly);
    this.#view = view;
    const inUse = new Set([...systemFlags, ...folder.messages.flatMap(({ flags }) => [...flags])]);
    this.#untagged.push(
      `* FLAGS (${[...inUse].join(' ')})`,
      `* OK [PERMANENTFLAGS (${view.readOnly ? '' : `${systemFlags.join(' ')} \\*`})] Flags`,
      `* ${view.folder.messages.length} EXISTS`,
      '* 0 RECENT',
      `* OK [UIDVALIDITY ${view.uidValidity}] UIDs are valid`,
      `* OK [UIDNEXT ${view.folder.uidNext}] Next UID`,
    );
    return view.readOnly ? '[READ-ONLY]' : '[READ-WRITE]';
  }

  /** RFC 2177. */
  async #idle(): Promise<undefined> {
    const { socket, host } = this.#connection;
    const view = this.#view;
    let timer: NodeJS.Timeout | undefined;
    const tell = (): void => {
      timer = undefined;
      if (!this.#hangUpIfStale()) for (const line of view?.news({ expunges: true }) ?? []) socket.writeLine(line);
    };
    const notice = (): void => {
      if (host.quirks.idleLagMs === 0) tell();
      else timer ??= setTimeout(tell, host.quirks.idleLagMs).unref();
    };
    socket.writeLine('+ Idling');
    notice();
    view?.folder.watchers.add(notice);
    const line = await socket.readLine().finally(() => {
      view?.folder.watchers.delete(notice);
      clearTimeout(timer);
    });
    return line.toUpperCase() === 'DONE' ? undefined : bad('Expected DONE');
  }

  /** Gmail ends a session when its token does, and no server can go on once the UIDs have changed under a client. */
  #hangUpIfStale(): boolean {
    const lapsed = this.#login !== undefined && hasLapsed(this.#login);
    if (!lapsed && this.#view?.uidValidity === this.#view?.folder.uidValidity) return false;
    this.#connection.socket.end(`* BYE ${lapsed ? 'Session expired, please log in again' : 'UIDVALIDITY changed'}`);
    return true;
  }
}

function refusalAnswer(error: unknown): Answer {
  if (error instanceof ImapRefusal) return { status: 400, text: `${error.status} ${error.message}` };
  throw error;
}
