/** A request this small never waits, so that large ones do not hold up ordinary calls. */
const smallBytes = 64 * 1024;

/** One request's share of a {@link MemoryBudget}. */
export interface Reservation {
  /** Counts more bytes. `false` means that the request must pause until it is told to resume. */
  add(bytes: number): boolean;
  release(): void;
}

/**
 * Bounds the bytes of all requests in memory. One request at a time may go past the bound, since half-read requests
 * would otherwise wait for each other.
 */
export class MemoryBudget {
  usedBytes = 0;
  readonly #maxBytes: number;
  readonly #paused = new Map<Reservation, () => void>();
  #exempt: Reservation | undefined;

  constructor(maxBytes: number) {
    this.#maxBytes = maxBytes;
  }

  reserve(resume: () => void): Reservation {
    let size = 0;
    const reservation: Reservation = {
      add: (bytes) => {
        size += bytes;
        this.usedBytes += bytes;
        if (size <= smallBytes || this.#admits(reservation)) return true;
        this.#paused.set(reservation, resume);
        return false;
      },
      release: () => {
        this.usedBytes -= size;
        this.#paused.delete(reservation);
        if (this.#exempt === reservation) this.#exempt = undefined;
        this.#resumeOthers();
      },
    };
    return reservation;
  }

  #admits(reservation: Reservation): boolean {
    if (this.usedBytes <= this.#maxBytes) return true;
    this.#exempt ??= reservation;
    return this.#exempt === reservation;
  }

  #resumeOthers(): void {
    for (const [reservation, resume] of this.#paused) {
      if (!this.#admits(reservation)) return;
      this.#paused.delete(reservation);
      resume();
    }
  }
}
