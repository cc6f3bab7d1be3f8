import { throwIfAborted, untilAborted } from '../../errors/abort.js';
import { PosthornError } from '../../errors/posthorn-error.js';
import type { Client } from '../client.js';
import type { LoginPrompt } from '../options.js';

export const loginTimeout = (ms: number): PosthornError =>
  new PosthornError('login-timeout', `The sign-in was not finished in ${Math.ceil(ms / 1000)} s`, {
    hint: "Retry, or raise timeoutMs. If the service showed an error page, check the app's redirect URI.",
  });

/** Waits for the user, for `ms` at most and no longer than `signal` allows. */
export async function waitForUser<Result>(
  { clock }: Client,
  ms: number,
  signal: AbortSignal | undefined,
  wait: (limits: Omit<LoginPrompt, 'url'>) => Promise<Result>,
): Promise<Result> {
  throwIfAborted(signal);
  const over = new AbortController();
  const forward = (): void => over.abort(signal?.reason);
  signal?.addEventListener('abort', forward);
  // A real timer: a test's clock, whose sleep ends at once, would leave the user no time at all.
  const timer = setTimeout(() => over.abort(loginTimeout(ms)), ms);
  try {
    return await untilAborted(wait({ expiresAt: new Date(clock.now() + ms), signal: over.signal }), over.signal);
  } finally {
    clearTimeout(timer);
    signal?.removeEventListener('abort', forward);
    over.abort();
  }
}

/** For `Promise.race`: a callback that shows something may take any time, but its failure ends the wait. */
export const rejectionOf = (work: Promise<unknown>): Promise<never> => work.then(() => new Promise<never>(() => {}));
