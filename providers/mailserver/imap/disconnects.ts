import type { ImapFlowError } from 'imapflow';

// One disconnect may be chance.
const DISCONNECTS_TO_CONFIRM = 2;
const MAX_DISCONNECTS = 40;

/**
 * The messages on which the server hung up during one step. Dovecot does that by default, in place of refusing the
 * FETCH, when it cannot read a message (its `imap_fetch_failure`).
 */
export class Disconnects {
  readonly #byMessage = new Map<string, { times: number; reason: string }>();
  #count = 0;

  /** How many there have been. It stops growing at a limit, and so ends the retries of the step. */
  get count(): number {
    return Math.min(this.#count, MAX_DISCONNECTS);
  }

  note(key: string, reason: string): void {
    this.#byMessage.set(key, { times: (this.#byMessage.get(key)?.times ?? 0) + 1, reason });
    this.#count++;
  }

  /** The refusal that another server would have given, for a message that is not to be asked for again. */
  refusalOf(key: string): ImapFlowError | undefined {
    const { times = 0, reason } = this.#byMessage.get(key) ?? {};
    if (times < DISCONNECTS_TO_CONFIRM) return undefined;
    return Object.assign(new Error(reason), { responseStatus: 'NO', serverResponseCode: 'SERVERBUG' });
  }
}
