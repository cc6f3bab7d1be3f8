import type { Duplex } from 'node:stream';
import { PosthornError } from '../../errors/posthorn-error.js';
import { messageOf } from '../../errors/redact.js';
import { MWBuffer } from '../../mwbuffer/mwbuffer.js';
import type { Logger } from '../../runtime/logger.js';
import { type Caller, Execution, oneRecord } from '../objects/execution.js';
import { dispatch, type RequestBroker } from '../objects/request-broker.js';
import { type BrokerConnection, STATUS } from '../objects/server-object.js';
import type { Peer } from './limits.js';
import { LineReader } from './line-reader.js';
import {
  decodeBody,
  decodeDatagram,
  encodeDatagram,
  encodeMessage,
  isBlank,
  isDatagram,
  splitMessage,
} from './messages.js';

export interface ServerContext {
  readonly broker: RequestBroker | undefined;
  readonly logger: Logger;
  readonly maxRequestBytes: number;
  readonly idleTimeoutMs: number;
  /** The unfinished request of a connection has grown or shrunk by this much. */
  buffered(change: number): void;
}

/** A request that arrives more slowly than this in each idle period does not count as activity. */
const PROGRESS_BYTES = 64 * 1024;
/** Closing with input unread resets the connection, which can cost the client its last response. */
const LINGER_MS = 1000;
/** How many lines one client may have handled before it yields to the others. */
const LINES_PER_TICK = 128;

/** The server's side of one connection. */
export class ServerConnection implements Caller {
  readonly connection: BrokerConnection;
  /** The bytes of the unfinished request. */
  pendingBytes = 0;
  readonly #socket: Duplex;
  readonly #context: ServerContext;
  readonly #peer: Peer;
  readonly #lines: LineReader;
  readonly #idle: NodeJS.Timeout;
  #running: Execution | undefined;
  #delay: NodeJS.Timeout | undefined;
  #drained: Promise<void> | undefined;
  #resolveDrained = (): void => {};
  #progress = 0;
  #stopping = false;
  #ended = false;

  constructor(socket: Duplex, connection: BrokerConnection, peer: Peer, context: ServerContext) {
    this.connection = connection;
    this.#socket = socket;
    this.#context = context;
    this.#peer = peer;
    this.#lines = new LineReader(context.maxRequestBytes);
    this.#idle = setTimeout(() => this.#onIdle(), context.idleTimeoutMs).unref();
    socket.on('data', (chunk: Buffer) => this.#onData(chunk));
    socket.on('drain', () => this.#onDrain());
    socket.on('end', () => this.#end());
    socket.on('close', () => {
      clearTimeout(this.#idle);
      this.#release('The client has gone');
    });
    socket.resume();
  }

  respond(status: number, response: MWBuffer): void {
    this.#running = undefined;
    this.#send(status, response);
    if (this.#stopping) this.#end();
  }

  sendDatagram(type: string, data: Buffer): Promise<void> {
    if (!this.#socket.writable || this.#socket.write(encodeDatagram(type, data))) return Promise.resolve();
    this.#drained ??= new Promise((resolve) => {
      this.#resolveDrained = resolve;
    });
    return this.#drained;
  }

  /** Ends the connection after the response to the running request, if there is one. */
  stop(): void {
    this.#stopping = true;
    if (this.#running) this.#running.stop();
    else this.#end();
  }

  destroy(reason: string): void {
    this.#release(reason);
    this.#socket.destroy();
  }

  overflow(): void {
    this.#context.logger.warn({ address: this.connection.remoteAddress }, 'A MidWare request was too large');
    this.#send(STATUS.overflow, oneRecord('Input buffer at server overflowed'));
    this.#end();
  }

  #onData(chunk: Buffer): void {
    if (this.#ended) return;
    this.#progress += chunk.length;
    if (this.#progress >= PROGRESS_BYTES) this.#touch();
    this.#lines.push(chunk);
    this.#readLines();
  }

  #onDrain(): void {
    this.#touch();
    this.#resolveDrained();
    this.#drained = undefined;
    this.#readLines();
  }

  #onIdle(): void {
    const waiting = this.#running !== undefined || this.#delay !== undefined;
    if (waiting && !this.#socket.writableNeedDrain) this.#touch();
    else this.destroy('The client stopped reading');
  }

  #touch(): void {
    this.#progress = 0;
    this.#idle.refresh();
  }

  #readLines(): void {
    const socket = this.#socket;
    for (let handled = 1; !this.#ended; handled++) {
      // A client that is not reading its responses, or is ahead of its rate, is not read from.
      if (this.#delay || socket.writableNeedDrain) {
        socket.pause();
        return;
      }
      const line = this.#lines.next();
      if (!line) break;
      const delayMs = this.#peer.delayMs();
      if (delayMs === 0 && handled < LINES_PER_TICK) {
        this.#handle(line);
        continue;
      }
      this.#delay = setTimeout(() => {
        this.#delay = undefined;
        this.#handle(line);
        this.#readLines();
      }, delayMs);
    }
    if (this.#ended) return;
    if (socket.isPaused()) socket.resume();
    if (this.#lines.overflowed) this.overflow();
    else this.#reportBuffered();
  }

  #handle(line: Buffer): void {
    if (isBlank(line)) return;
    this.#touch();
    if (isDatagram(line)) {
      const datagram = decodeDatagram(line);
      if (datagram) this.#running?.receive(datagram);
      else this.#context.logger.debug({ address: this.connection.remoteAddress }, 'A malformed datagram was dropped');
      return;
    }
    const { broker } = this.#context;
    if (!broker) this.#send(STATUS.noBroker, oneRecord('No request broker available'));
    else if (this.#running) this.#send(STATUS.busy, oneRecord('Server object is busy'));
    else this.#start(broker, line);
  }

  #start(broker: RequestBroker, line: Buffer): void {
    const { word: code, body } = splitMessage(line);
    let request: MWBuffer;
    try {
      request = decodeBody(body);
    } catch (error) {
      if (broker.has(code)) {
        this.#send(STATUS.unset, oneRecord(messageOf(error)));
        return;
      }
      request = new MWBuffer();
    }
    this.#running = new Execution(code, request, this);
    broker[dispatch](this.#running);
  }

  #send(status: number, response: MWBuffer): void {
    if (this.#socket.writable) this.#socket.write(encodeMessage(`${status}`, response));
    this.#touch();
  }

  #reportBuffered(): void {
    const change = this.#lines.pendingBytes - this.pendingBytes;
    this.pendingBytes += change;
    if (change !== 0) this.#context.buffered(change);
  }

  #end(): void {
    if (this.#ended) return;
    this.#release('The connection has ended');
    const socket = this.#socket;
    socket.end(() => {
      const linger = setTimeout(() => socket.destroy(), LINGER_MS).unref();
      socket.once('close', () => clearTimeout(linger));
    });
    socket.resume();
  }

  #release(reason: string): void {
    this.#ended = true;
    clearTimeout(this.#delay);
    this.#lines.overflow();
    this.#reportBuffered();
    this.#running?.abort(new PosthornError('aborted', reason));
    this.#running = this.#delay = undefined;
    this.#resolveDrained();
  }
}
