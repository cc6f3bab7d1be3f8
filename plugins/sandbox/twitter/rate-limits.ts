import { type Fault, type MockResponse, ResponseError } from '../harness/index.js';
import { faultProblem, problem } from './problems.js';

type Headers = Record<string, string>;

const quarterHourMs = 900_000;
const dayMs = 86_400_000;
const dailyPosts = 10_000;

/** One allowance. `header` is what the names of its three headers begin with. */
export interface Allowance {
  readonly header: string;
  readonly key: string;
  readonly limit: number;
  readonly windowMs: number;
}

export function perQuarterHour(key: string, limit: number): Allowance {
  return { header: 'x-rate-limit', key, limit, windowMs: quarterHourMs };
}

export function postsPerDay(userId: string): Allowance[] {
  return [
    { header: 'x-app-limit-24hour', key: 'app', limit: dailyPosts, windowMs: dayMs },
    { header: 'x-user-limit-24hour', key: userId, limit: dailyPosts, windowMs: dayMs },
  ];
}

function headersOf(header: string, limit: number, remaining: number, resetsAt: number): Headers {
  return {
    [`${header}-limit`]: String(limit),
    [`${header}-remaining`]: String(remaining),
    [`${header}-reset`]: String(Math.ceil(resetsAt / 1000)),
  };
}

export class RateLimits {
  readonly #windows = new Map<string, { used: number; resetsAt: number }>();

  constructor(readonly enforced: boolean) {}

  /** Counts a request and returns its headers. Unless limits are enforced, a window restarts before it runs out. */
  spend(allowances: readonly Allowance[]): Headers {
    const open = allowances.map((allowance) => ({ ...allowance, window: this.#window(allowance) }));
    const allowed = open.every(({ window, limit }) => window.used < limit);
    const headers: Headers = {};
    for (const { header, limit, window } of open) {
      if (allowed) window.used++;
      Object.assign(headers, headersOf(header, limit, limit - window.used, window.resetsAt));
    }
    if (!allowed) throw new ResponseError(problem(429, 'Too Many Requests', headers));
    return headers;
  }

  #window({ key, limit, windowMs }: Allowance): { used: number; resetsAt: number } {
    const current = this.#windows.get(key);
    if (current && current.resetsAt > Date.now() && (this.enforced || current.used < limit - 1)) return current;
    const fresh = { used: 0, resetsAt: Date.now() + windowMs };
    this.#windows.set(key, fresh);
    return fresh;
  }
}

/** Only `throttle` empties the 15-minute window: the other refusals come with requests remaining. */
export function faultResponse(fault: Fault, labels: readonly string[]): MockResponse {
  const now = Date.now();
  const remaining = headersOf('x-rate-limit', 100, 99, now + quarterHourMs);
  const tooMany = (headers: Headers): MockResponse => problem(fault.status ?? 429, 'Too Many Requests', headers);
  if (fault.fault === 'throttle') {
    return tooMany(headersOf('x-rate-limit', 100, 0, now + (fault.retryAfterMs ?? quarterHourMs)));
  }
  if (fault.fault === 'daily-cap') {
    const header = `x-${fault.code === 'app' ? 'app' : 'user'}-limit-24hour`;
    return tooMany({ ...remaining, ...headersOf(header, dailyPosts, 0, now + (fault.retryAfterMs ?? dayMs)) });
  }
  const response = faultProblem(fault, labels);
  return fault.fault === 'error' ? { ...response, headers: { ...response.headers, ...remaining } } : response;
}
