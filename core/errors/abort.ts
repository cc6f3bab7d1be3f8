import { PosthornError } from './posthorn-error.js';

/** The error for an aborted signal. It is a new one each time, since one signal may end many calls whose `delivery` differs. */
export function abortError(signal: AbortSignal): PosthornError {
  const cause: unknown = signal.reason;
  if (cause instanceof PosthornError) return new PosthornError(cause.code, cause.message, { hint: cause.hint });
  if (cause instanceof Error && cause.name === 'TimeoutError') {
    return new PosthornError('timeout', 'The time that the signal allowed ran out', { retryable: true, cause });
  }
  return new PosthornError('aborted', 'The call was aborted', { cause });
}

export function throwIfAborted(signal: AbortSignal | undefined): void {
  if (signal?.aborted) throw abortError(signal);
}

const listeners = new WeakMap<AbortSignal, Set<() => void>>();

function notifyListeners(this: AbortSignal): void {
  for (const listener of listeners.get(this) ?? []) listener();
}

/**
 * Calls `listener` when `signal` aborts, until the function that it returns is called. All of a signal's listeners share
 * one listener, since Node warns at the eleventh and the limit of a caller's signal is not ours to change.
 */
export function followAbort(signal: AbortSignal, listener: () => void): () => void {
  const all = listeners.get(signal) ?? new Set();
  if (all.size === 0) signal.addEventListener('abort', notifyListeners);
  listeners.set(signal, all.add(listener));
  return () => {
    if (all.delete(listener) && all.size === 0) signal.removeEventListener('abort', notifyListeners);
  };
}

/** Stops waiting when `signal` aborts, but lets the work go on: others may be waiting for it too. */
export function untilAborted<T>(work: Promise<T>, signal: AbortSignal | undefined): Promise<T> {
  if (!signal) return work;
  return new Promise((resolve, reject) => {
    const onAbort = (): void => reject(abortError(signal));
    work.then(resolve, reject).finally(() => signal.removeEventListener('abort', onAbort));
    if (signal.aborted) onAbort();
    else signal.addEventListener('abort', onAbort, { once: true });
  });
}
