// Inputs this small cost little even when every slot holds one, so they never wait behind a large one.
const SMALL_BYTES = 256 * 1024;
const BUDGET_BYTES = 16 * 1024 * 1024;

/** Bounds the large inputs that a worker holds at once. A text is several times its size in memory while it is sent. */
export class ByteBudget {
  #used = 0;
  readonly #waiting: { bytes: number; start(): void }[] = [];

  /** Runs `work` once its bytes fit, in order of asking. One that is larger than the budget runs alone. */
  async run<T>(bytes: number, work: () => Promise<T>): Promise<T> {
    if (bytes <= SMALL_BYTES) return work();
    await new Promise<void>((start) => {
      this.#waiting.push({ bytes, start });
      this.#startNext();
    });
    try {
      return await work();
    } finally {
      this.#used -= bytes;
      this.#startNext();
    }
  }

  #startNext(): void {
    for (let next = this.#waiting[0]; next; next = this.#waiting[0]) {
      if (this.#used > 0 && this.#used + next.bytes > BUDGET_BYTES) return;
      this.#used += next.bytes;
      this.#waiting.shift()?.start();
    }
  }
}
