import { abortError, throwIfAborted } from '../../errors/abort.js';
import { PosthornError } from '../../errors/posthorn-error.js';
import { MWBuffer } from '../../mwbuffer/mwbuffer.js';
import { type Logger, silentLogger } from '../../runtime/logger.js';
import { type BrokerReply, Execution, oneRecord, type Registration } from './execution.js';
import { type BrokerConnection, type Datagram, ServerObject, STATUS } from './server-object.js';

/** A subclass of {@link ServerObject}, whose constructor takes its dependencies. */
export type ServerObjectClass<Dependencies extends unknown[] = []> = new (
  ...dependencies: Dependencies
) => ServerObject;

/** Options of {@link RequestBroker.execute}. */
export interface ExecuteOptions {
  /** Rejects the call and aborts the server object's own signal. */
  signal?: AbortSignal | undefined;
  /** Receives the datagrams that the server object sends. */
  onDatagram?: ((datagram: Datagram) => void | Promise<void>) | undefined;
  /** What the server object sees as its connection. Default: a new one with no address. */
  connection?: BrokerConnection | undefined;
}

interface BrokerOptions {
  /** Logs server objects that crash. Default: none. */
  logger?: Logger | undefined;
}

export const dispatch = Symbol('dispatch');

const CODE_ECHOED = 1024;

export function checkFunctionCode(code: string): void {
  if (/^(?!\^)[!-~]+$/.test(code)) return;
  throw new PosthornError('invalid-input', `${JSON.stringify(code)} is not a function code`, {
    hint: 'Use printable ASCII with no space, and do not start with ^.',
  });
}

/**
 * Maps function codes to server object classes, and creates a new object for each request.
 *
 * @example
 * const broker = new RequestBroker().register('BASE', ServerObject);
 * const { status, response } = await broker.execute('BASE');
 */
export class RequestBroker {
  readonly #registrations = new Map<string, Registration>();
  readonly #logger: Logger;

  /** Creates a broker with no server objects. */
  constructor({ logger = silentLogger }: BrokerOptions = {}) {
    this.#logger = logger;
  }

  /** The registered function codes, in upper case. */
  get functionCodes(): string[] {
    return [...this.#registrations.keys()];
  }

  /** Whether a function code is registered. Case is ignored. */
  has(code: string): boolean {
    return this.#registrations.has(code.toUpperCase());
  }

  /** Registers a class, replacing any other with this code. Its constructor is given `dependencies`. */
  register<Dependencies extends unknown[]>(
    code: string,
    type: ServerObjectClass<Dependencies>,
    ...dependencies: Dependencies
  ): this {
    checkFunctionCode(code);
    if (type !== ServerObject && !(type?.prototype instanceof ServerObject)) {
      throw new PosthornError('invalid-input', `What is registered as ${code} does not extend ServerObject`, {
        hint: 'Pass the class itself, not an instance.',
      });
    }
    this.#registrations.set(code.toUpperCase(), { create: () => new type(...dependencies), initialized: false });
    return this;
  }

  /** Registers a class under its name without a leading `TServerObject`, `TSObj` or `T`, as MidWare for Delphi does. */
  addServerObject<Dependencies extends unknown[]>(
    type: ServerObjectClass<Dependencies>,
    ...dependencies: Dependencies
  ): this {
    return this.register(type.name.toUpperCase().replace(/^T(SERVEROBJECT|SOBJ)?/, ''), type, ...dependencies);
  }

  /**
   * Runs a request in this process, with no socket. An unknown code returns status 401, and a crash 404.
   *
   * @throws `aborted` or `timeout` if the signal aborts.
   */
  execute(code: string, request: MWBuffer = new MWBuffer(), options: ExecuteOptions = {}): Promise<BrokerReply> {
    const { signal, onDatagram } = options;
    const { connection = { remoteAddress: undefined, encrypted: false, tag: undefined, state: new Map() } } = options;
    return new Promise((resolve, reject) => {
      throwIfAborted(signal);
      const execution = new Execution(code, MWBuffer.from(request.toBytes()), {
        connection,
        sendDatagram: async (type, data) => onDatagram?.({ type, data }),
        respond: (status, response) => {
          signal?.removeEventListener('abort', onAbort);
          resolve({ status, response: MWBuffer.from(response.toBytes()) });
        },
      });
      const onAbort = (): void => {
        execution.abort(signal?.reason);
        if (signal) reject(abortError(signal));
      };
      signal?.addEventListener('abort', onAbort, { once: true });
      this[dispatch](execution);
    });
  }

  /** Runs a request, or responds with 401 if its code is not registered. @internal */
  [dispatch](execution: Execution): void {
    const registration = this.#registrations.get(execution.code.toUpperCase());
    if (registration) execution.run(registration, this.#logger);
    else execution.finish(STATUS.unknownRequest, oneRecord(execution.code.slice(0, CODE_ECHOED), 'Unknown request'));
  }
}
