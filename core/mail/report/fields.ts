import type { ParsedMail } from '../incoming.js';

/** How much of each part of a report is read. Every pattern is bounded too, so time stays linear. */
export const MAX_READ = 256 * 1024;

export const ADDRESS =
  /[\p{L}\p{N}_][\p{L}\p{N}_.!#$%&'*+/=?^~-]{0,127}@[\p{L}\p{N}-]{1,63}(?:\.[\p{L}\p{N}-]{1,63}){0,10}/u;

export const addressIn = (text = ''): string | undefined => ADDRESS.exec(text.slice(0, 400))?.[0];

export const addressesIn = (values: readonly string[]): string[] =>
  values.flatMap((value) => value.split(',')).flatMap((entry) => addressIn(entry) ?? []);

export const headerOf = ({ headers }: ParsedMail, wanted: string): string | undefined =>
  headers.find(({ name }) => name === wanted)?.value;

/** The start of the first part of such a type. */
export const partOf = ({ attachments }: ParsedMail, type: RegExp): string | undefined =>
  attachments.find(({ contentType }) => type.test(contentType))?.content.toString('utf8', 0, MAX_READ);

/** The lines that are written like headers, unfolded, with their names in lower case. */
export function fieldsIn(text: string): [name: string, value: string][] {
  return text
    .replace(/\r?\n[ \t]+/g, ' ')
    .split('\n')
    .flatMap((line): [string, string][] => {
      const [start, name] = /^ ?([\w-]{1,60}) ?:/.exec(line) ?? [];
      return start && name ? [[name.toLowerCase(), line.slice(start.length).trim()]] : [];
    });
}

export const valuesIn = (text: string, wanted: string): string[] =>
  fieldsIn(text).flatMap(([name, value]) => (name === wanted ? value : []));
