import { PosthornError } from '../../errors/posthorn-error.js';
import { messageOf } from '../../errors/redact.js';
import { MWBuffer } from '../../mwbuffer/mwbuffer.js';
import type { Logger } from '../../runtime/logger.js';
import {
  attach,
  type BrokerConnection,
  checkDatagramType,
  type Datagram,
  type Exchange,
  type ServerObject,
  STATUS,
} from './server-object.js';

/** A server object's response. */
export interface BrokerReply {
  /** The status that the server object set. By convention 200 means success. */
  readonly status: number;
  /** The records that the server object wrote, with the cursor on the first. */
  readonly response: MWBuffer;
}

/** The source of a request: a socket, a worker's parent or code in this process. */
export interface Caller {
  /** What the server object sees as its connection. */
  readonly connection: BrokerConnection;
  /** Receives the response, at most once. */
  respond(status: number, response: MWBuffer): void;
  /** Resolves when the caller can take another datagram. */
  sendDatagram(type: string, data: Buffer): Promise<void>;
}

export interface Registration {
  /** Creates the server object for one request. */
  create(): ServerObject;
  /** True once `initialize` has succeeded; a promise while it runs. */
  initialized: boolean | Promise<void>;
}

const CODE_SHOWN_BYTES = 64;

export function oneRecord(...fields: string[]): MWBuffer {
  const buffer = new MWBuffer();
  buffer.writeRecord(fields);
  return buffer;
}

/** One request from its arrival to its response. A synchronous server object is answered before `run` returns. */
export class Execution implements Exchange {
  readonly code: string;
  readonly request: MWBuffer;
  readonly response = new MWBuffer();
  readonly #caller: Caller;
  #object: ServerObject | undefined;
  #logger: Logger | undefined;
  #controller: AbortController | undefined;
  #finished = false;

  constructor(code: string, request: MWBuffer, caller: Caller) {
    this.code = code;
    this.request = request;
    this.#caller = caller;
  }

  get connection(): BrokerConnection {
    return this.#caller.connection;
  }

  /** Made on first use, since a signal costs more than all the rest of a small request. */
  get signal(): AbortSignal {
    this.#controller ??= new AbortController();
    return this.#controller.signal;
  }

  sendDatagram(type: string, data: string | Uint8Array): Promise<void> {
    checkDatagramType(type);
    return this.#finished ? Promise.resolve() : this.#caller.sendDatagram(type, Buffer.from(data));
  }

  /** Creates the server object and executes it. If it throws, the response has status 404. */
  run(registration: Registration, logger: Logger): void {
    this.#logger = logger;
    this.#guard(() => {
      const object = registration.create();
      object[attach](this);
      this.#object = object;
      if (registration.initialized === false) initialize(registration, object);
      const { initialized } = registration;
      return typeof initialized === 'boolean' ? this.#execute(object) : initialized.then(() => this.#execute(object));
    });
  }

  /** Passes a client's datagram to the server object. */
  receive(datagram: Datagram): void {
    if (!this.#finished) this.#guard(() => this.#object?.onDatagram(datagram));
  }

  /** Tells the server object that the server is stopping. */
  stop(): void {
    if (!this.#finished) this.#guard(() => this.#object?.onStop());
  }

  /** No response follows. */
  abort(reason: unknown): void {
    if (this.#finished) return;
    this.#finished = true;
    this.#controller ??= new AbortController();
    this.#controller.abort(reason);
  }

  /** Responds, unless the request has already ended. */
  finish(status: number, response: MWBuffer): void {
    if (this.#finished) return;
    this.#finished = true;
    this.#caller.respond(status, response);
  }

  #execute(object: ServerObject): void | Promise<void> {
    if (this.#finished) return;
    const finish = (): void => {
      if (!Number.isSafeInteger(object.status)) {
        throw new PosthornError('invalid-input', `The status must be an integer, not ${object.status}`);
      }
      this.finish(object.status, this.response);
    };
    const result = object.execute();
    return result === undefined ? finish() : Promise.resolve(result).then(finish);
  }

  #guard(step: () => void | Promise<void>): void {
    try {
      const result = step();
      if (result !== undefined) Promise.resolve(result).catch((error) => this.#crash(error));
    } catch (error) {
      this.#crash(error);
    }
  }

  #crash(error: unknown): void {
    if (this.#finished) return;
    this.#logger?.error({ code: this.code, err: error }, 'A server object crashed');
    const code = Buffer.from(this.code).toString('utf8', 0, CODE_SHOWN_BYTES);
    const kind = error instanceof Error ? error.constructor.name : 'Error';
    const text = `ServerObject crashed. Function "${code}". ${kind}: ${messageOf(error)}`;
    this.abort(error);
    this.#caller.respond(STATUS.crashed, oneRecord(text.replace(/[\r\n]/g, ' ')));
  }
}

function initialize(registration: Registration, object: ServerObject): void {
  const result = object.initialize();
  registration.initialized =
    result === undefined ||
    Promise.resolve(result).then(
      () => {
        registration.initialized = true;
      },
      (error) => {
        registration.initialized = false;
        throw error;
      },
    );
}
