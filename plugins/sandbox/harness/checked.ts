import type { z } from 'zod';
import { PosthornError } from '../../../core/plugin-entry.js';

/** The first thing wrong with a value, in one line. */
export function firstIssue(error: z.ZodError): string {
  const [issue] = error.issues;
  return issue?.path.length ? `${issue.path.join('.')}: ${issue.message}` : (issue?.message ?? 'invalid');
}

/** Validates what a test hands to the sandbox, where a typo would otherwise pass for a test that passes. */
export function checked<T>(schema: z.ZodType<T>, value: unknown, what: string): T {
  const result = schema.safeParse(value);
  if (result.success) return result.data;
  throw new PosthornError('invalid-input', `The sandbox cannot use this ${what}: ${firstIssue(result.error)}`, {
    hint: 'docs/testing.md lists what it takes.',
  });
}
