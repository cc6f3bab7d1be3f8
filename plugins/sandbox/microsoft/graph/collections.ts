import { json, type MockResponse } from '../../harness/index.js';
import type { Call } from './api.js';
import { fail } from './errors.js';
import { compare, compileFilter, type Model } from './filter.js';

/** The properties of an entity. Each is worked out only if it is asked for. */
export type Fields = Readonly<Record<string, () => unknown>>;

/** Applies `$select`. With none, gives all but the `hidden`. Annotations and the id always come. */
export function selected(
  fields: Fields,
  select: string | null,
  hidden: readonly string[] = [],
): Record<string, unknown> {
  const all = Object.keys(fields);
  const spelled = (name: string): string =>
    all.find((known) => known.toLowerCase() === name.trim().toLowerCase()) ??
    fail('RequestBroker--ParseUri', `Could not find a property named '${name}'.`);
  const names = select
    ? [...all.filter((name) => name.startsWith('@') || name === 'id'), ...select.split(',').map(spelled)]
    : all.filter((name) => !hidden.includes(name));
  return Object.fromEntries(names.map((name) => [name.replace(/.*\//, ''), fields[name]?.()]));
}

/** Graph gives times in whole seconds. */
export function timeOf(date: Date): string {
  return `${date.toISOString().slice(0, 19)}Z`;
}

/** Applies `$filter` and `$orderby`. */
export function arranged<T>({ query }: Call, model: Model<T>, items: readonly T[]): T[] {
  const text = query.get('$filter');
  const filter = text === null ? undefined : compileFilter(text, model);
  const keys = (query.get('$orderby')?.split(',') ?? []).map((clause, index) => {
    const [, path = '', direction] = /^\s*(\S+)(?:\s+(asc|desc))?\s*$/.exec(clause.toLowerCase()) ?? [];
    const property = model.properties.get(path) ?? fail('BadRequest', `Cannot order by '${clause}'.`);
    if (filter && filter.named[index] !== path) fail('InefficientFilter');
    return { property, sign: direction === 'desc' ? -1 : 1 };
  });
  const order = (a: T, b: T): number =>
    keys.reduce((soFar, { property, sign }) => soFar || sign * compare(property.of(a), property.of(b)), 0);
  return items.filter((item) => filter?.test(item) ?? true).sort(order);
}

export function countIn(text: string | null | undefined, usual: number): number {
  if (text === null || text === undefined) return usual;
  return /^\d{1,9}$/.test(text) ? Number(text) : fail('BadRequest', `'${text}' is not a whole number.`);
}

/** This request's URL with another query. */
export function linkTo({ request: { url } }: Call, query: Iterable<[string, string]>): string {
  const pairs = [...query].map(([name, value]) => `${name}=${encodeURIComponent(value)}`);
  return `${url.origin}${url.pathname}?${pairs.join('&')}`;
}

export function page<T>(call: Call, items: readonly T[], show: (item: T) => unknown, emptyFirst = false): MockResponse {
  const { query } = call;
  const marker = query.has('$search') ? '$skiptoken' : '$skip';
  const skip = countIn(query.get(marker), 0);
  const top = emptyFirst && !query.has(marker) ? 0 : Math.min(countIn(query.get('$top'), 10) || 10, 1000);
  const next = new Map([...query, [marker, String(skip + top)]]);
  return json(200, {
    '@odata.context': `${call.request.url.origin}/v1.0/$metadata`,
    '@odata.count': query.get('$count') === 'true' ? items.length : undefined,
    value: items.slice(skip, skip + top).map(show),
    '@odata.nextLink': skip + top < items.length ? linkTo(call, next) : undefined,
  });
}
