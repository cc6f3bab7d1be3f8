import { Worker, type WorkerOptions } from 'node:worker_threads';
import { abortError, throwIfAborted } from '../../errors/abort.js';
import { PosthornError } from '../../errors/posthorn-error.js';

const IDLE_MS = 30_000;

/** Starts the work on a thread, and returns the listener for that thread's messages. */
type Job<Message> = (worker: Worker, done: () => void) => (message: Message) => void;

/** Threads that each take one job at a time. Idle ones end after a while, and never keep the process alive. */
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

  async run<Message>(signal: AbortSignal, job: Job<Message>): Promise<void> {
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
      const grant = (): void => {
        this.#waiting.delete(grant);
        resolve();
      };
      this.#waiting.add(grant);
      signal.addEventListener('abort', () => this.#waiting.delete(grant) && reject(abortError(signal)));
    });
  }

  #use<Message>(worker: Worker, signal: AbortSignal, job: Job<Message>): Promise<void> {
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
