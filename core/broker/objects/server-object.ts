import { PosthornError } from '../../errors/posthorn-error.js';
import type { MWBuffer } from '../../mwbuffer/mwbuffer.js';

/** The statuses of MidWare itself. A server object may answer with any other integer. */
export const STATUS = {
  ok: 200,
  unset: 400,
  unknownRequest: 401,
  crashed: 404,
  busy: 405,
  overflow: 406,
  noBroker: 501,
} as const;

/** A one-way message that is sent while a request is running. */
export interface Datagram {
  /** The kind of datagram, made of letters, digits and `_`. */
  readonly type: string;
  /** The content, which may be any bytes. */
  readonly data: Buffer;
}

/** The connection that a request came on. It is the same object for every request of that connection. */
export interface BrokerConnection {
  /** The peer's IP address; undefined for a call made in this process or over a pipe. */
  readonly remoteAddress: string | undefined;
  /** Whether the connection uses TLS. */
  readonly encrypted: boolean;
  /** The tag that was passed to `accept`, such as the name of the host that took the connection. */
  readonly tag: string | undefined;
  /** Holds what server objects need to remember, such as a login, until the connection ends. */
  readonly state: Map<unknown, unknown>;
}

/** One request, as its server object sees it. */
export type Exchange = Pick<ServerObject, 'request' | 'response' | 'connection' | 'signal' | 'sendDatagram'> & {
  /** The function code as the client wrote it. */
  readonly code: string;
};

export const attach = Symbol('attach');

/**
 * Answers one request. The response is sent when `execute` returns, or when the promise that it returns settles.
 *
 * @example
 * class Upper extends ServerObject {
 *   override execute() {
 *     this.response.writeRecord([this.request.field(0).toUpperCase()]);
 *     this.status = 200;
 *   }
 * }
 */
export class ServerObject {
  /** The status of the response: 400 unless set. By convention 200 means success. */
  status: number = STATUS.unset;
  #exchange: Exchange | undefined;

  /** The function code as the client wrote it. */
  get functionCode(): string {
    return this.#attached.code;
  }

  /** The records that the client sent, with the cursor on the first. */
  get request(): MWBuffer {
    return this.#attached.request;
  }

  /** The records to send back. The buffer starts empty. */
  get response(): MWBuffer {
    return this.#attached.response;
  }

  /** The connection that the request came on. */
  get connection(): BrokerConnection {
    return this.#attached.connection;
  }

  /** Aborts when the client disconnects, or when the server stops waiting for the response. */
  get signal(): AbortSignal {
    return this.#attached.signal;
  }

  /** Runs once for each registration, before its first `execute`. If it fails, the next request runs it again. */
  initialize(): void | Promise<void> {}

  /** Handles the request. Override it to read `request`, write `response` and set `status`. */
  execute(): void | Promise<void> {
    this.response.writeRecord(['Base TServerObject called']);
    this.status = STATUS.crashed;
  }

  /** Receives each datagram that the client sends while this object runs. */
  onDatagram(_datagram: Datagram): void | Promise<void> {}

  /** Is called when the server begins to stop. Work with no end of its own should finish now. */
  onStop(): void {}

  /** Sends a datagram to the client. Await it, so that a slow client slows the sender. */
  sendDatagram(type: string, data: string | Uint8Array = ''): Promise<void> {
    return this.#attached.sendDatagram(type, data);
  }

  /** Connects the object to its request. @internal */
  [attach](exchange: Exchange): void {
    this.#exchange = exchange;
  }

  get #attached(): Exchange {
    if (this.#exchange) return this.#exchange;
    throw new PosthornError('invalid-input', 'This server object has no request yet', {
      hint: 'Use the request in execute(), not in the constructor, and run the object through a RequestBroker.',
    });
  }
}

export function checkDatagramType(type: string): void {
  if (/^\w+$/.test(type)) return;
  throw new PosthornError('invalid-input', `${JSON.stringify(type)} is not a datagram type`, {
    hint: 'Use letters, digits and _ only.',
  });
}
