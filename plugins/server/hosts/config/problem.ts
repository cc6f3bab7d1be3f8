import { PosthornError } from '../../../../core/plugin-entry.js';

/** Something that a check found. An error stops the start; a warning does not. */
export interface Problem {
  /** An error keeps the server from starting, and a warning does not. */
  readonly level: 'error' | 'warning';
  /** The tag of the host that it concerns. */
  readonly host?: string | undefined;
  /** Says what is wrong. */
  readonly message: string;
  /** Says what to do about it. */
  readonly hint?: string | undefined;
}

export function messageOf(error: unknown): string {
  return error instanceof Error ? error.message : String(error);
}

export function problemOf(error: unknown, host?: string): Problem {
  return {
    level: 'error',
    host,
    message: messageOf(error),
    hint: error instanceof PosthornError ? error.hint : undefined,
  };
}

export function configError(message: string, hint: string, cause?: unknown): PosthornError {
  return new PosthornError('invalid-config', message, { hint, cause });
}
