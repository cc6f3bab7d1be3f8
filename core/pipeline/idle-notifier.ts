import type { DispatchOptions } from '../plugin/dispatch.js';
import type { Call } from './call.js';

// A shorter wait is not worth the listener's two writes.
const NOTICE_AFTER_MS = 50;

/**
 * Tells `onIdle` while a delivery only waits to start, so that a crash meanwhile leaves no doubt. That is known
 * only if the delivering step is the call's first and only one.
 */
export class IdleNotifier {
  readonly #call: Call;
  readonly #onIdle: DispatchOptions['onIdle'];
  #idle = false;
  #notified: Promise<void> = Promise.resolve();

  constructor(call: Call, onIdle: DispatchOptions['onIdle']) {
    this.#call = call;
    this.#onIdle = onIdle;
  }

  /** Waits for `work`, and then until the listener knows that the call goes on. Every step must pass through here. */
  async track<T>(work: Promise<T>, delivers: boolean): Promise<T> {
    if (!this.#onIdle) return work;
    const notice = (): void => this.#notify(this.#call.delivery.steps === 1);
    const timer = delivers ? setTimeout(notice, NOTICE_AFTER_MS) : undefined;
    try {
      return await work;
    } finally {
      clearTimeout(timer);
      this.#notify(false);
      await this.#notified;
    }
  }

  #notify(idle: boolean): void {
    if (idle === this.#idle) return;
    this.#idle = idle;
    this.#notified = this.#notified.then(() => this.#onIdle?.(idle));
    // It is awaited once the wait ends.
    this.#notified.catch(() => {});
  }
}
