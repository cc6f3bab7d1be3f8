import { randomBytes } from 'node:crypto';
import { type Account, type HttpResponse, type Posthorn, PosthornError } from 'posthorn';

export type Sleep = (ms: number) => Promise<unknown>;
export type RawRequest = Parameters<Posthorn['accounts']['request']>[1];

const POLL_MS = 4000;
const WAIT_MS = 120_000;
const SETTLE_MS = 10_000;

/** Ends a probe without a verdict. Its message is printed, so it must be a constant. */
export class Inconclusive extends Error {}

/** What one run of one probe works with. */
export class Trial {
  readonly horn: Posthorn;
  readonly account: Account;
  /** One word that is in all that the probe creates, and in nothing else. */
  readonly tag = `probe${randomBytes(8).toString('hex')}`;
  readonly cleanups: (() => Promise<void>)[] = [];
  readonly #sleep: Sleep;

  constructor(horn: Posthorn, account: Account, sleep: Sleep) {
    this.horn = horn;
    this.account = account;
    this.#sleep = sleep;
  }

  request(request: RawRequest): Promise<HttpResponse> {
    return this.horn.accounts.request(this.account.name, request);
  }

  /** Gives what has been set off the time to show. */
  async settle(): Promise<void> {
    await this.#sleep(SETTLE_MS);
  }

  /** The first truthy result of `look`, or `undefined` after two minutes. */
  async poll<T>(look: () => Promise<T | false | undefined>): Promise<T | undefined> {
    for (let waited = 0; waited < WAIT_MS; waited += POLL_MS) {
      const found = await look();
      if (found) return found;
      await this.#sleep(POLL_MS);
    }
    return undefined;
  }
}

/** An assumption, with the experiment that tests it or the reason why there can be none. */
export type Probe = { readonly id: string; readonly assumption: string } & (
  | { holds(trial: Trial): Promise<boolean> }
  | { readonly noProbe: string }
);

export interface Finding {
  readonly id: string;
  readonly assumption: string;
  readonly result: 'holds' | 'does not hold' | 'could not tell' | 'no probe can settle it';
  readonly reason?: string;
  /** Why something that the probe created may still be there. */
  readonly leftBehind?: string;
}

export function inconclusive(reason: string): never {
  throw new Inconclusive(reason);
}

/** The reply, or the status of a refusal if it is one of `statuses`. Any other failure is thrown. */
export async function orStatus<T extends object>(call: Promise<T>, ...statuses: number[]): Promise<T | number> {
  try {
    return await call;
  } catch (error) {
    if (error instanceof PosthornError && error.status && statuses.includes(error.status)) return error.status;
    throw error;
  }
}

/** Never an error's message, which can quote the vendor, an address or an id. */
function reasonFor(error: unknown): string {
  if (error instanceof Inconclusive) return error.message;
  if (!(error instanceof PosthornError)) return 'a reply was not as expected';
  if (error.code === 'scope-missing') return 'a scope is missing';
  const code = /^[a-z-]{1,30}$/.test(error.code) ? error.code : 'an error';
  return `a call failed with ${code}${error.status ? ` (${error.status})` : ''}`;
}

/** Runs a probe and then its cleanups, whatever became of it. It does not throw. */
export async function runProbe(probe: Probe, trial: Trial): Promise<Finding> {
  const { id, assumption } = probe;
  if ('noProbe' in probe) return { id, assumption, result: 'no probe can settle it', reason: probe.noProbe };
  let finding: Finding;
  try {
    finding = { id, assumption, result: (await probe.holds(trial)) ? 'holds' : 'does not hold' };
  } catch (error) {
    finding = { id, assumption, result: 'could not tell', reason: reasonFor(error) };
  }
  for (const cleanup of trial.cleanups.reverse()) {
    try {
      await cleanup();
    } catch (error) {
      finding = { ...finding, leftBehind: reasonFor(error) };
    }
  }
  return finding;
}
