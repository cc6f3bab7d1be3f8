import { Worker, type WorkerOptions } from 'node:worker_threads';
import { abortError, throwIfAborted } from '../../errors/abort.js';
import { PosthornError } from '../../errors/posthorn-error.js';

const IDLE_MS = 30_000;

/** Threads that each take one job at a time. Idle ones end after a while, and never hold the process. */
export class WorkerPool {
  readonly #start: () => Worker;
  readonly #idle = new Map<Worker, NodeJS.Timeout>();
  readonly #waiting = new Set<() => void>();
  #free: number;

  constructor(file: string | URL, threads: number, options: WorkerOptions) {
    if (!Number.isInteger(threads) || threads < 1) {
      throw new PosthornError('invalid-config', `threads must be a whole number from 1 up, not ${threads}`);
    }
    this.#free = threads;
    this.#start = (): Worker => {
      const worker = new Worker(file, options);
      const forget = (): void => void this.#removeIdle(worker);
      return worker.on('error', forget).on('exit', forget);
    };
  }

  /** `job` starts the work and gives the listener for the thread's messages. */
  async run<Message>(
    signal: AbortSignal,
    job: (worker: Worker, done: () => void) => (message: Message) => void,
  ): Promise<void> {
    await this.#acquireSlot(signal);
    try {
      throwIfAborted(signal);
      const [idle] = this.#idle.keys();
      await this.#use(idle ? this.#removeIdle(idle) : this.#start(), signal, job);
    } finally {
      const [next] = this.#waiting;
      if (next) next();
      else this.#free++;
    }
  }

  #acquireSlot(signal: AbortSignal): Promise<void> {
    if (this.#free > 0) {
      this.#free--;
      return Promise.resolve();
    }
    return new Promise((resolve, reject) => {
      const go = (): void => {
        this.#waiting.delete(go);
        resolve();
      };
      this.#waiting.add(go);
      signal.addEventListener('abort', () => this.#waiting.delete(go) && reject(abortError(signal)));
    });
  }

  #use<Message>(
    worker: Worker,
    signal: AbortSignal,
    job: (worker: Worker, done: () => void) => (message: Message) => void,
  ): Promise<void> {
    return new Promise((resolve, reject) => {
      const release = (): void => {
        worker.off('message', onMessage).off('error', fail).off('exit', onExit);
        signal.removeEventListener('abort', onAbort);
      };
      const fail = (error: unknown): void => {
        release();
        void worker.terminate();
        reject(error);
      };
      const onAbort = (): void => fail(abortError(signal));
      const onExit = (code: number): void => fail(new Error(`The worker thread exited with code ${code}`));
      const onMessage = job(worker, () => {
        release();
        worker.unref();
        this.#idle.set(worker, setTimeout(() => void this.#removeIdle(worker).terminate(), IDLE_MS).unref());
        resolve();
      });
      worker.on('message', onMessage).on('error', fail).on('exit', onExit).ref();
      signal.addEventListener('abort', onAbort);
    });
  }

  #removeIdle(worker: Worker): Worker {
    clearTimeout(this.#idle.get(worker));
    this.#idle.delete(worker);
    return worker;
  }
}
