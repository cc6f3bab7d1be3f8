import { type Delivery, PosthornError } from '../errors/posthorn-error.js';

/** The two ways in which a deliver step ends. */
export interface DeliveryAttempt {
  /** There is proof that it delivered nothing: no connection opened, or the service refused it. */
  refused(): void;
  /** It delivered, or nothing shows that it did not. */
  mayHaveDelivered(): void;
}

/**
 * The one owner of the question "may this call have delivered something?". The answer is yes from the moment that a
 * deliver step starts, and only proof turns it back.
 */
export class DeliveryTracker {
  #providerEntered = false;
  #steps = 0;
  #attemptsUnderWay = 0;
  #mayHaveDelivered = false;

  /** How many steps the provider has taken through its context. */
  get steps(): number {
    return this.#steps;
  }

  /** The provider's own code starts. Nothing can have gone out before. */
  providerEntered(): void {
    this.#providerEntered = true;
  }

  /** The provider's code ended with a result, or with a failure that leaves doubt. */
  providerMayHaveDelivered(): void {
    this.#mayHaveDelivered = true;
  }

  /** The provider asked for a step of any effect. */
  stepRequested(): void {
    this.#steps++;
  }

  /** A deliver step is about to send. It counts as a possible delivery until it is `refused`. */
  attemptStarted(): DeliveryAttempt {
    this.#attemptsUnderWay++;
    return {
      refused: () => void this.#attemptsUnderWay--,
      mayHaveDelivered: () => {
        this.#attemptsUnderWay--;
        this.#mayHaveDelivered = true;
      },
    };
  }

  /** A durable handle records the steps that have ended, so a later run will not repeat them. */
  checkpointed(): void {
    this.#mayHaveDelivered = false;
  }

  /** What to tell the caller of a call that failed like this. */
  outcomeOf(failure: unknown): Delivery {
    if (!this.#providerEntered) return 'not-sent';
    if (this.#mayHaveDelivered || this.#attemptsUnderWay > 0 || !(failure instanceof PosthornError)) return 'unknown';
    // A provider that took no step through its context may have used a connection that we cannot see.
    const unseen = this.#steps === 0 && (failure.retryable || UNPROVEN_CODES.includes(failure.code));
    return failure.delivery ?? (unseen ? 'unknown' : 'not-sent');
  }
}

/** Failures that say nothing of what the service did. */
const UNPROVEN_CODES = ['aborted', 'internal', 'network', 'timeout', 'unavailable', 'bad-response', 'tls'];
