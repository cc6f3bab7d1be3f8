import { PosthornError } from '../../core/plugin-entry.js';

const codeOf = (error: unknown): string => (error instanceof Error && 'code' in error ? String(error.code) : '');

/** The five characters by which the server names an error, if the error came from it. */
const sqlState = (error: unknown): string | undefined =>
  error instanceof Error && 'severity' in error ? codeOf(error) : undefined;

/** Loads an optional peer dependency. */
export async function loadPeer<T>(name: string, load: () => Promise<T>): Promise<T> {
  try {
    return await load();
  } catch (cause) {
    if (!/^(ERR_)?MODULE_NOT_FOUND$/.test(codeOf(cause))) throw cause;
    throw new PosthornError('dependency-missing', `posthorn/postgres needs the package ${name}`, {
      hint: 'Run: npm install pg graphile-worker',
      cause,
    });
  }
}

// pgbouncer gives each of its own errors the state 08P01, so only the text tells this one.
const isStatementPooling = (error: unknown): boolean =>
  error instanceof Error && error.message.includes('statement pooling mode');

/** Whether it may pass within seconds: a lost connection, a restart, a deadlock or a lack of connections. */
export function isPassing(error: unknown): boolean {
  if (error instanceof PosthornError || isStatementPooling(error)) return false;
  const state = sqlState(error);
  return state === undefined || /^(08|40|57P|53300)/.test(state);
}

const HINTS: readonly (readonly [state: RegExp, hint: string])[] = [
  [/^28/, 'Check the user and the password.'],
  [/^3D/, 'Create the database, or correct its name.'],
  [/^42501/, 'The role must own the schemas of Posthorn and graphile_worker, or be allowed to create them.'],
  [/^53100/, "Free some space on the server's disk."],
];

/** It keeps no cause, since the driver's errors can hold the connection's settings. */
export function failure(error: unknown): PosthornError {
  if (error instanceof PosthornError) return error;
  if (isStatementPooling(error)) {
    return new PosthornError(
      'store-failed',
      'PostgreSQL is behind a pooler in statement mode, which has no transactions',
      {
        hint: 'Set its pool_mode to transaction or session, or connect directly.',
      },
    );
  }
  const state = sqlState(error);
  const reason = (error instanceof Error && error.message) || codeOf(error) || 'the connection failed';
  return new PosthornError('store-failed', `PostgreSQL cannot be used: ${reason}`, {
    hint: HINTS.find(([pattern]) => pattern.test(state ?? ''))?.[1] ?? 'Check the server and the connection string.',
    retryable: true,
    details: state === undefined ? undefined : { sqlState: state },
  });
}
