import type { Test } from '../../harness/index.js';
import { fail } from './errors.js';

type Value = string | number | boolean | Date | null;

/** A property that can be compared. `sample` shows its type. */
export interface Property<T> {
  readonly sample: Value;
  of(item: T): Value;
  /** What `eq` and the other operators see, where that is not what the functions see. */
  stored?(item: T): Value;
}

/** What `$filter` and `$orderby` may name, by path in lower case. */
export interface Model<T> {
  readonly properties: ReadonlyMap<string, Property<T>>;
  /** For `any`. */
  readonly collections?: ReadonlyMap<string, (item: T) => readonly string[]>;
}

interface Scope<T> {
  property(path: string): Property<T> | undefined;
  collection(path: string): ((item: T) => readonly string[]) | undefined;
}

const maxTokens = 1000;
const comparisons = new Map<string, (order: number) => boolean>([
  ['eq', (order) => order === 0],
  ['ne', (order) => order !== 0],
  ['gt', (order) => order > 0],
  ['ge', (order) => order >= 0],
  ['lt', (order) => order < 0],
  ['le', (order) => order <= 0],
]);
const textTests = new Map<string, (text: string, part: string) => boolean>([
  ['contains', (text, part) => text.includes(part)],
  ['startswith', (text, part) => text.startsWith(part)],
]);

function invalid(why: string): never {
  fail('BadRequest', `Invalid filter clause: ${why}`);
}

/** Exchange compares text without regard to case. */
export function compare(left: Value, right: Value): number {
  if (left === null || right === null) return left === right ? 0 : Number.NaN;
  if (typeof left !== 'string' || typeof right !== 'string') return Number(left) - Number(right);
  const [a, b] = [left.toLowerCase(), right.toLowerCase()];
  return Number(a > b) - Number(a < b);
}

function literalOf(token: string): Value {
  if (/^'.*'$/s.test(token)) return token.slice(1, -1).replaceAll("''", "'");
  if (/^\d{4}-\d\d-\d\d(?:T[\d:.]+(?:Z|[+-]\d\d:\d\d))?$/.test(token) && !Number.isNaN(Date.parse(token))) {
    return new Date(token);
  }
  if (/^-?\d+$/.test(token)) return Number(token);
  if (token === 'true' || token === 'false') return token === 'true';
  return token === 'null' ? null : invalid(`'${token}' is not a literal`);
}

function memberScope(variable: string): Scope<string> {
  return {
    collection: () => undefined,
    property: (path) => (path === variable ? { sample: '', of: (member) => member } : undefined),
  };
}

/** The part of OData's `$filter` that Outlook takes. */
class Parser {
  /** The properties, in the order in which they are named. */
  readonly named: string[] = [];
  readonly #queue: string[];

  constructor(text: string) {
    this.#queue = [...(text.match(/'(?:[^']|'')*'|[(),]|[a-z_]\w*:|[^\s(),']+|'/gi) ?? [])];
    if (this.#queue.length > maxTokens) invalid('it is too long');
  }

  whole<T>(scope: Scope<T>): Test<T> {
    const test = this.#or(scope);
    return this.#queue.length === 0 ? test : invalid(`syntax error at ${this.#queue[0]}`);
  }

  #next(): string {
    return this.#queue.shift() ?? invalid('it ends too soon');
  }

  #eat(token: string): boolean {
    return this.#queue[0]?.toLowerCase() === token && Boolean(this.#queue.shift());
  }

  #expect(token: string): void {
    if (!this.#eat(token)) invalid(`'${token}' expected`);
  }

  #or<T>(scope: Scope<T>): Test<T> {
    const tests = [this.#and(scope)];
    while (this.#eat('or')) tests.push(this.#and(scope));
    return (item) => tests.some((test) => test(item));
  }

  #and<T>(scope: Scope<T>): Test<T> {
    const tests = [this.#term(scope)];
    while (this.#eat('and')) tests.push(this.#term(scope));
    return (item) => tests.every((test) => test(item));
  }

  #closed<T>(scope: Scope<T>): Test<T> {
    const test = this.#or(scope);
    this.#expect(')');
    return test;
  }

  #term<T>(scope: Scope<T>): Test<T> {
    if (this.#eat('(')) return this.#closed(scope);
    if (this.#eat('not')) {
      const inner = this.#term(scope);
      return (item) => !inner(item);
    }
    const word = this.#next().toLowerCase();
    if (this.#eat('(')) return word.endsWith('/any') ? this.#any(scope, word.slice(0, -4)) : this.#call(scope, word);
    const property = this.#property(scope, word);
    const holds = comparisons.get(this.#next().toLowerCase()) ?? invalid('an operator is expected');
    const value = this.#operand(property);
    return (item) => holds(compare((property.stored ?? property.of)(item), value));
  }

  #call<T>(scope: Scope<T>, name: string): Test<T> {
    const holds = textTests.get(name) ?? fail('ErrorInvalidUrlQueryFilter', `'${name}' is not supported.`);
    const property = this.#property(scope, this.#next().toLowerCase());
    this.#expect(',');
    const part = String(this.#operand(property)).toLowerCase();
    this.#expect(')');
    return (item) => holds(String(property.of(item) ?? '').toLowerCase(), part);
  }

  #any<T>(scope: Scope<T>, path: string): Test<T> {
    const members = scope.collection(path) ?? fail('ErrorInvalidUrlQueryFilter', `'${path}' cannot be filtered.`);
    this.named.push(path);
    const variable = this.#next().toLowerCase();
    if (!variable.endsWith(':')) this.#expect(':');
    const test = this.#closed(memberScope(variable.replace(':', '')));
    return (item) => members(item).some(test);
  }

  #property<T>(scope: Scope<T>, path: string): Property<T> {
    this.named.push(path);
    return scope.property(path) ?? invalid(`there is no property '${path}' to filter by`);
  }

  #operand<T>({ sample }: Property<T>): Value {
    const value = literalOf(this.#next());
    return value === null || typeof value === typeof sample ? value : invalid('the operands are of different types');
  }
}

export function compileFilter<T>(text: string, model: Model<T>): { test: Test<T>; named: string[] } {
  const parser = new Parser(text);
  const test = parser.whole<T>({
    property: (path) => model.properties.get(path),
    collection: (path) => model.collections?.get(path),
  });
  return { test, named: [...new Set(parser.named)] };
}
