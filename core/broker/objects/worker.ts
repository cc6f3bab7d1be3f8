import { availableParallelism } from 'node:os';
import { parentPort, type WorkerOptions } from 'node:worker_threads';
import { PosthornError } from '../../errors/posthorn-error.js';
import { MWBuffer } from '../../mwbuffer/mwbuffer.js';
import { Execution } from './execution.js';
import { dispatch, type RequestBroker, type ServerObjectClass } from './request-broker.js';
import { type BrokerConnection, type Datagram, ServerObject } from './server-object.js';
import { WorkerPool } from './worker-pool.js';

/** Options of {@link inWorker}, beside those of Node's `Worker` such as `workerData` and `resourceLimits`. */
export interface InWorkerOptions extends WorkerOptions {
  /** The most requests that run at once; others wait. Default: the number of processors. */
  threads?: number;
}

type DatagramMessage = { kind: 'datagram'; type: string; data: Uint8Array };
type ToWorker =
  | { kind: 'request'; code: string; bytes: Uint8Array; connection: Omit<BrokerConnection, 'state'> }
  | { kind: 'sent' }
  | { kind: 'stop' }
  | DatagramMessage;
type FromWorker =
  { kind: 'response'; status: number; bytes: Uint8Array } | { kind: 'read'; size: number } | DatagramMessage;

/** Datagrams wait in memory while a thread is busy. Each counts for more than its data, so that empty ones add up. */
const MAX_UNREAD_BYTES = 64 * 1024 * 1024;
const sizeOf = (data: Uint8Array): number => data.length + 1024;

/**
 * A server object that hands its requests to worker threads, for work that would block others. `file` registers the
 * same function codes on a broker of its own and calls {@link serveWorker}. A thread ends when its client disconnects.
 */
export function inWorker(file: string | URL, options: InWorkerOptions = {}): ServerObjectClass {
  const { threads = availableParallelism(), ...workerOptions } = options;
  const pool = new WorkerPool(file, threads, workerOptions);
  return class InWorker extends ServerObject {
    #post: ((message: ToWorker) => void) | undefined;
    readonly #early: ToWorker[] = [];
    #unread = 0;

    override execute(): Promise<void> {
      return pool.run(this.signal, (worker, done) => {
        const post = (message: ToWorker): void => worker.postMessage(message);
        const { remoteAddress, encrypted, tag } = this.connection;
        const connection = { remoteAddress, encrypted, tag };
        post({ kind: 'request', code: this.functionCode, bytes: this.request.toBytes(), connection });
        this.#early.splice(0).forEach(post);
        this.#post = post;
        return (message: FromWorker): void => {
          if (message.kind === 'read') {
            this.#unread -= message.size;
            return;
          }
          if (message.kind === 'datagram') {
            const acknowledge = (): void => post({ kind: 'sent' });
            this.sendDatagram(message.type, message.data).then(acknowledge, acknowledge);
            return;
          }
          this.status = message.status;
          this.response.assign(MWBuffer.from(message.bytes));
          done();
        };
      });
    }

    override onDatagram({ type, data }: Datagram): void {
      if (this.#unread > MAX_UNREAD_BYTES) {
        throw new PosthornError('too-large', 'The client sends datagrams faster than the worker thread reads them');
      }
      this.#unread += sizeOf(data);
      this.#postOrQueue({ kind: 'datagram', type, data });
    }

    override onStop(): void {
      this.#postOrQueue({ kind: 'stop' });
    }

    #postOrQueue(message: ToWorker): void {
      if (this.#post) this.#post(message);
      else this.#early.push(message);
    }
  };
}

/** In a worker thread that {@link inWorker} started, answers its requests with this broker. */
export function serveWorker(broker: RequestBroker): void {
  const port = parentPort;
  if (!port) {
    throw new PosthornError('invalid-config', 'serveWorker was called outside a worker thread', {
      hint: 'Call it in the file that is given to inWorker.',
    });
  }
  const post = (message: FromWorker): void => port.postMessage(message);
  const sending: (() => void)[] = [];
  let execution: Execution | undefined;
  port.on('message', (message: ToWorker) => {
    if (message.kind === 'sent') return sending.shift()?.();
    if (message.kind === 'stop') return execution?.stop();
    if (message.kind === 'datagram') {
      post({ kind: 'read', size: sizeOf(message.data) });
      return execution?.receive({ type: message.type, data: Buffer.from(message.data) });
    }
    execution = new Execution(message.code, MWBuffer.from(message.bytes), {
      connection: { ...message.connection, state: new Map() },
      respond: (status, response) => post({ kind: 'response', status, bytes: response.toBytes() }),
      sendDatagram: (type, data) =>
        new Promise((resolve) => {
          sending.push(resolve);
          post({ kind: 'datagram', type, data });
        }),
    });
    broker[dispatch](execution);
  });
}
