import { z } from 'zod';
import { PosthornError } from './posthorn-error.js';

const ISSUES_NAMED = 5;

type Issue = z.core.$ZodIssue;
type Problem = { field: string; problem: string };

/** Parses `value`, or throws an error that names each field at fault. */
export function parseOrThrow<T>(schema: z.ZodType<T>, value: unknown, code: string, subject: string): T {
  const result = schema.safeParse(value);
  if (result.success) return result.data;
  const { text, problems } = nameProblems(result.error);
  const names = knownKeys(schema, value);
  const known = names.length > 0 ? ` Known keys include ${names.join(', ')}.` : '';
  throw new PosthornError(code, `${subject}: ${text}`, {
    hint: `Correct it and retry; nothing was changed.${known}`,
    details: { problems },
  });
}

/** The keys of the object that refused one. A finished issue no longer says, and listening slows every parse down. */
function knownKeys(schema: z.ZodType, value: unknown): string[] {
  let names: string[] = [];
  const { error } = schema.safeParse(value, {
    error(issue) {
      if (issue.code === 'unrecognized_keys' && issue.inst instanceof z.ZodObject)
        names = Object.keys(issue.inst.shape);
      return undefined;
    },
  });
  // Zod finishes its issues only once `error` is read.
  return error ? names : [];
}

export function nameProblems({ issues }: z.ZodError): { text: string; problems: Problem[] } {
  const all = issues.flatMap((issue) => explain(issue, []));
  const problems = all.slice(0, ISSUES_NAMED);
  const more = all.length > ISSUES_NAMED ? [`and ${all.length - ISSUES_NAMED} more`] : [];
  const named = problems.map(({ field, problem }) => (field ? `${field}: ${problem}` : problem));
  return { text: [...named, ...more].join('; '), problems };
}

function explain(issue: Issue, parent: PropertyKey[]): Problem[] {
  const path = [...parent, ...issue.path];
  if (issue.code === 'invalid_union') {
    // Of a union's branches, the one that fits the value's type has the complaint that helps.
    const fitting = issue.errors.find((branch) => !branch.every(isOtherType));
    if (fitting) return fitting.flatMap((inner) => explain(inner, path));
  }
  const field = path.map((key) => (typeof key === 'number' ? `[${key}]` : `.${String(key)}`)).join('');
  const missing = issue.code === 'invalid_type' && issue.message.endsWith('received undefined');
  return [{ field: field.replace(/^\./, ''), problem: missing ? 'is required' : issue.message }];
}

const isOtherType = (issue: Issue): boolean =>
  issue.path.length === 0 &&
  (issue.code === 'invalid_type' ||
    (issue.code === 'invalid_union' && issue.errors.every((branch) => branch.every(isOtherType))));
