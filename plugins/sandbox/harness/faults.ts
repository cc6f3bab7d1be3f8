import { createHash } from 'node:crypto';
import { z } from 'zod';
import { checked } from './checked.js';
import { labelsOf, preliminaries, type ServiceName, services } from './labels.js';

const kinds = [
  'throttle',
  'daily-cap',
  'server-error',
  'error',
  'accept-then-error',
  'accept-then-drop',
  'accept-then-hang',
  'drop',
  'hang',
  'delay',
] as const;

/** A way to misbehave, and the requests that meet it. */
export interface Fault {
  /** The `accept-then-` kinds and `delay` do the work; the others do nothing. `error` is a vendor's own, by `code`. */
  fault: (typeof kinds)[number];
  /** Default: every service. */
  service?: ServiceName | undefined;
  /**
   * A label such as `send`, `post` or `token`, or a pattern for "METHOD /path?query".
   * Default: any API request; for `daily-cap`, any send or post.
   */
  match?: string | RegExp | undefined;
  /** How many requests meet it. Default: 1, or no end with `probability`. */
  times?: number | undefined;
  /** How many matching requests pass first. Default: 0. */
  skip?: number | undefined;
  /** The chance, from 0 to 1, that a matching request meets it. Default: 1. */
  probability?: number | undefined;
  /** The wait that `throttle` and `daily-cap` ask for. Default: the vendor's habit. */
  retryAfterMs?: number | undefined;
  /** How long `delay` waits before the work. Default: 1000. */
  delayMs?: number | undefined;
  /** Replaces the usual status. */
  status?: number | undefined;
  /** For `error`: an AADSTS number, or the vendor's name for the error, such as `invalid_rapt`. */
  code?: string | number | undefined;
}

const faultSchema = z
  .strictObject({
    fault: z.enum(kinds),
    service: z.enum(services).optional(),
    match: z.union([z.string(), z.instanceof(RegExp)]).optional(),
    times: z.union([z.int().min(1), z.literal(Number.POSITIVE_INFINITY)]).optional(),
    skip: z.int().min(0).optional(),
    probability: z.number().min(0).max(1).optional(),
    retryAfterMs: z.number().min(0).optional(),
    delayMs: z.number().min(0).optional(),
    status: z.int().min(200).max(599).optional(),
    code: z.union([z.string(), z.int()]).optional(),
  })
  .superRefine(({ service, match }, context) => {
    const known = new Set<string>((service ? [service] : services).flatMap((name) => labelsOf[name]));
    if (typeof match !== 'string' || known.has(match)) return;
    const message = `no request to ${service ?? 'the sandbox'} is called "${match}"; give a RegExp or one of ${[...known].join(', ')}`;
    context.addIssue({ code: 'custom', path: ['match'], message });
  });

/** A request or protocol command, as faults see it. */
export interface FaultTarget {
  service: ServiceName;
  labels: readonly string[];
  /** What a pattern is tested on: "METHOD /path?query", or "SMTP DATA". */
  target: string;
}

function matches({ fault, service, match }: Fault, target: FaultTarget): boolean {
  if (service !== undefined && service !== target.service) return false;
  if (match instanceof RegExp) return target.target.search(match) >= 0;
  if (match !== undefined) return target.labels.includes(match);
  if (fault === 'daily-cap') return target.labels.some((label) => label === 'send' || label === 'post');
  return !target.labels.some((label) => preliminaries.includes(label));
}

export class Faults {
  #armed: { id: number; fault: Fault; left: number; skip: number }[] = [];
  #lastId = 0;
  readonly #seed: number;
  #draws = 0;

  constructor(seed: number) {
    this.#seed = seed;
  }

  add(input: Fault): void {
    const fault = checked(faultSchema, input, 'fault');
    const left = fault.times ?? (fault.probability === undefined ? 1 : Number.POSITIVE_INFINITY);
    this.#armed.push({ id: ++this.#lastId, fault, left, skip: fault.skip ?? 0 });
  }

  list(): { id: number; fault: Fault; left: number }[] {
    return this.#armed.map(({ id, fault, left }) => ({ id, fault, left }));
  }

  remove(id: number): void {
    this.#armed = this.#armed.filter((armed) => armed.id !== id);
  }

  clear(): void {
    this.#armed = [];
  }

  /** Uses up and returns the first fault that meets this target. */
  take(target: FaultTarget): Fault | undefined {
    for (const armed of this.#armed) {
      if (!matches(armed.fault, target) || armed.skip-- > 0) continue;
      if (armed.fault.probability !== undefined && this.random() >= armed.fault.probability) continue;
      if (--armed.left === 0) this.remove(armed.id);
      return armed.fault;
    }
    return undefined;
  }

  random(): number {
    return (
      createHash('sha256')
        .update(`${this.#seed}:${this.#draws++}`)
        .digest()
        .readUInt32BE() /
      2 ** 32
    );
  }
}
