import { inspect } from 'node:util';
import { toPosthornError } from '../core/errors/amend.js';
import type { PosthornError } from '../core/index.js';
import type { Output } from './terminal/output.js';
import { renderLine } from './terminal/render.js';
import { oneLine, terminalJson } from './terminal/text.js';

export const EXIT = { ok: 0, failed: 1, usage: 2, signIn: 3, temporary: 4, unknown: 5, interrupted: 130 } as const;

export const EXIT_HELP = `Exit codes:
  0  success            1  failure                 2  bad arguments or input
  3  sign-in required   4  temporary: retry later  5  unknown: it may have been sent`;

const USAGE_CODES = ['invalid-input', 'invalid-config', 'provider-not-found', 'too-large', 'unsupported'];
const FILE_CODES = ['file-not-found', 'file-unreadable'];
const SIGN_IN_CODES = ['login-required', 'auth-failed', 'scope-missing', 'account-not-found'];

function exitCodeOf({ code, delivery, retryable }: PosthornError): number {
  if (delivery === 'unknown') return EXIT.unknown;
  if (code === 'aborted') return EXIT.interrupted;
  if (USAGE_CODES.includes(code) || FILE_CODES.includes(code)) return EXIT.usage;
  if (SIGN_IN_CODES.includes(code)) return EXIT.signIn;
  return retryable ? EXIT.temporary : EXIT.failed;
}

/** Prints what went wrong and what to do, and returns the exit code. */
export function reportFailure(caught: unknown, output: Output, verbose: boolean): number {
  const error = toPosthornError(caught);
  const { code, message, hint, delivery, retryAfterMs, details } = error;
  const lines = [
    `posthorn: ${oneLine(message)} [${code}]`,
    delivery === 'unknown' && 'It may have gone out. Check before you send it again; --queue does that for you.',
    details && !details.problems && renderLine(details),
    retryAfterMs !== undefined && `The service asks for a wait of ${Math.ceil(retryAfterMs / 1000)} s.`,
    hint && oneLine(code === 'internal' ? 'Run it again with --verbose to see where it happened.' : hint),
  ];
  output.note(output.json ? terminalJson({ error }) : lines.filter(Boolean).join('\n  '));
  if (verbose) output.note(inspect(error));
  return exitCodeOf(error);
}
