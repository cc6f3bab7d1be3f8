import type { Readable } from 'node:stream';
import { finished } from 'node:stream/promises';
import { type OperationInfo, PosthornError } from '../../../core/plugin-entry.js';
import { BodyBuffer } from './body-buffer.js';
import type { Refuse } from './failure.js';
import type { ApiKey } from './keys.js';
import type { Limits } from './limits.js';
import { MemoryBudget } from './memory-budget.js';

const requestsPerKey = 4;

/** Keeps what requests hold in memory within the limits, for each key and for all together. */
export class BodyLimiter {
  readonly #limits: Limits;
  readonly #refuse: Refuse;
  readonly #budget: MemoryBudget;
  readonly #bytesByKey = new Map<string, number>();

  constructor(limits: Limits, refuse: Refuse) {
    this.#limits = limits;
    this.#refuse = refuse;
    this.#budget = new MemoryBudget(limits.maxBufferedBytes);
  }

  /** Reads a body within the limits, and counts it until `use` is done. The rest of one that is refused is discarded. */
  async read<T>(key: ApiKey, body: Readable, use: (bytes: Buffer) => Promise<T>): Promise<T> {
    const buffer = new BodyBuffer();
    const refused = new AbortController();
    let size = 0;
    let timer: NodeJS.Timeout | undefined;
    const resume = (): void => {
      clearTimeout(timer);
      timer = undefined;
      body.resume();
    };
    const reservation = this.#budget.reserve(resume);
    const onData = (chunk: Buffer): void => {
      size += chunk.length;
      buffer.add(chunk);
      const withinShare = this.#count(key, chunk.length);
      if (size > this.#limits.maxRequestBytes) refused.abort(this.tooLarge());
      else if (!withinShare) refused.abort(this.#busy('key'));
      else if (!reservation.add(chunk.length)) {
        body.pause();
        timer ??= setTimeout(() => refused.abort(this.#busy('server')), this.#limits.handshakeTimeoutMs);
      }
    };
    try {
      body.on('data', onData);
      await finished(body, { writable: false, signal: refused.signal }).catch((cause: unknown) => {
        if (!refused.signal.aborted) throw new PosthornError('aborted', 'The request was cut short', { cause });
      });
      refused.signal.throwIfAborted();
      return await use(buffer.take());
    } finally {
      body.off('data', onData);
      resume();
      reservation.release();
      this.#count(key, -size);
    }
  }

  /** Counts a request that has already been read, until it is `over`. Resolves when there is room to work on it. */
  async hold(key: ApiKey, bytes: number, over: Promise<void>): Promise<void> {
    const { maxBufferedBytes, maxRequestBytes, handshakeTimeoutMs } = this.#limits;
    let timer: NodeJS.Timeout | undefined;
    await new Promise<void>((resolve, reject) => {
      const reservation = this.#budget.reserve(resolve);
      void over.then(() => {
        reservation.release();
        this.#count(key, -bytes);
      });
      if (!this.#count(key, bytes)) reject(this.#busy('key'));
      else if (reservation.add(bytes)) resolve();
      // Its bytes stay in memory while it waits.
      else if (this.#budget.usedBytes > maxBufferedBytes + 2 * maxRequestBytes) reject(this.#busy('server'));
      else timer = setTimeout(() => reject(this.#busy('server')), handshakeTimeoutMs);
    }).finally(() => clearTimeout(timer));
  }

  /** A file is streamed, but a body's text is copied many times on its way, so it has a lower limit. */
  checkText({ input: schema }: OperationInfo, input: unknown): void {
    let bytes = 0;
    for (const [name, property] of Object.entries(schema.properties ?? {})) {
      if (typeof property !== 'object' || !property['x-body'] || typeof input !== 'object' || !input) continue;
      const value: unknown = Reflect.get(input, name);
      if (typeof value === 'string') bytes += Buffer.byteLength(value);
    }
    if (bytes <= this.#limits.maxTextBytes) return;
    throw this.#refuse('too-large', `The text is over the limit of ${this.#limits.maxTextBytes} bytes`, {
      hint: 'Send it as an attachment, or raise limits.maxTextBytes on the server.',
    });
  }

  tooLarge(): PosthornError {
    return this.#refuse('too-large', `The request is over the limit of ${this.#limits.maxRequestBytes} bytes`, {
      hint: 'Send less, or raise limits.maxRequestBytes on the server.',
    });
  }

  #busy(whose: 'key' | 'server'): PosthornError {
    const options = { hint: 'Send fewer large requests at once.', retryable: true, retryAfterMs: 1000 };
    return this.#refuse('rate-limited', `The ${whose} has too many bytes under way`, options);
  }

  /** Returns whether the key is still within its share. */
  #count(key: ApiKey, change: number): boolean {
    const bytes = (this.#bytesByKey.get(key.id) ?? 0) + change;
    this.#bytesByKey.set(key.id, bytes);
    return bytes <= requestsPerKey * this.#limits.maxRequestBytes;
  }
}
