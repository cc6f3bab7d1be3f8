import { z } from 'zod';
import { singleLine } from '../content/fields.js';
import { phrase, unstructured } from './header-text.js';

/** A URL or a mail address, perhaps with a comment. */
export type ListLink =
  | string
  | {
      /** The URL or mail address. */
      url: string;
      /** Text that is written beside it in the header. */
      comment?: string | null | undefined;
    };

/** The `List-*` headers of RFC 2369 and RFC 2919, by the rest of their names: `unsubscribe`, `help`, `id`. */
export type ListHeaders = Readonly<
  Record<string, ListLink | readonly (ListLink | readonly ListLink[])[] | null | undefined>
>;

// A URL cannot be folded, so it has to fit a line of 998 characters (RFC 5322 §2.1.1).
const MAX_URL_LENGTH = 950;

const escaped = (url: string): string =>
  url
    .replace(/[\s<>]+/g, '')
    .replace(/[^!-~]+/g, (run) => Buffer.from(run).toString('hex').toUpperCase().replace(/../g, '%$&'));

const url = singleLine.refine(
  (text) => escaped(text).length <= MAX_URL_LENGTH,
  `must be at most ${MAX_URL_LENGTH} characters`,
);
const link = z.union([url, z.strictObject({ url, comment: singleLine.max(1000).nullish() })]);
const links = z.array(z.union([link, z.array(link).max(20).readonly()]));

export const listSchema: z.ZodType<ListHeaders, ListHeaders> = z
  .record(z.string(), z.union([link, links.max(20).readonly()]).nullish())
  .superRefine((all, context) => {
    for (const key of Object.keys(all)) {
      if (!/^[a-z][a-z\d-]{0,25}$/i.test(key))
        context.addIssue(`${JSON.stringify(key)} is not a name such as unsubscribe`);
    }
  });

function written(name: string, { url, comment }: Exclude<ListLink, string>): string {
  const target = escaped(url);
  if (name === 'List-Id') return `${comment ? `${phrase(comment)} ` : ''}<${target.replace(/^[a-z]+:\/{0,2}/i, '')}>`;
  // These two values are words, not URLs (RFC 8058 §3.1, RFC 2369 §3.4).
  if (name === 'List-Unsubscribe-Post') return target;
  const scheme = /^[a-z][a-z\d+-]*:(?!\d+(?:\/|$))/i.test(target) ? '' : /^[^/]+@/.test(target) ? 'mailto:' : 'http://';
  const value = name === 'List-Post' && target === 'NO' ? target : `<${scheme}${target}>`;
  return comment ? `${value} (${unstructured(comment).replace(/[()\\]/g, '\\$&')})` : value;
}

/** One header a name, since RFC 2369 §2 allows no more. */
export const listHeaders = (list: ListHeaders): [name: string, value: string][] =>
  Object.entries(list).map(([key, given]) => {
    const name = `list-${key.toLowerCase()}`.replace(/\b[a-z]/g, (letter) => letter.toUpperCase());
    const entries = [given ?? []].flat(2).map((entry) => (typeof entry === 'string' ? { url: entry } : entry));
    return [name, entries.flatMap((entry) => (entry.url.trim() ? [written(name, entry)] : [])).join(', ')];
  });
