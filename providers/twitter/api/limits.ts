import type { IncomingHttpHeaders } from 'node:http';
import { z } from 'zod';

const HEADERS = {
  '15-minute': 'x-rate-limit',
  'user-24-hour': 'x-user-limit-24hour',
  'app-24-hour': 'x-app-limit-24hour',
} as const;

const windowSchema = z.enum(['15-minute', 'user-24-hour', 'app-24-hour']);
export const quotaSchema = z.object({
  window: windowSchema,
  limit: z.number().optional(),
  remaining: z.number(),
  resetAt: z.string().optional(),
});

/** One limit as a response's headers reported it, in the form that an error's details can carry. */
export type Quota = z.infer<typeof quotaSchema>;

/** What X last said about one limit of one endpoint. */
export interface RateLimit {
  /** The method and path, such as `POST /2/tweets`. */
  endpoint: string;
  /** The period that the limit covers, and for a daily one whether it is the user's or the app's. */
  window: '15-minute' | 'user-24-hour' | 'app-24-hour';
  /** How many requests the window allows. */
  limit: number | undefined;
  /** How many requests are left in the window. */
  remaining: number;
  /** When the window ends. */
  resetAt: Date | undefined;
}

/** Each window is read by itself: X sends the 24-hour headers with or without the others. */
export function quotasIn(headers: IncomingHttpHeaders): Quota[] {
  return windowSchema.options.flatMap((window) => {
    const [limit, remaining, reset] = ['limit', 'remaining', 'reset'].map((name) => {
      const value = String(headers[`${HEADERS[window]}-${name}`]);
      return /^\d{1,11}$/.test(value) ? Number(value) : undefined;
    });
    const resetAt = reset === undefined ? undefined : new Date(reset * 1000).toISOString();
    return remaining === undefined ? [] : [{ window, limit, remaining, resetAt }];
  });
}

const MAX_ENDPOINTS = 100;

/** The last limits seen for each account of an instance. */
export class KnownLimits {
  readonly #byAccount = new Map<string, Map<string, readonly Quota[]>>();

  record(account: string, endpoint: string, quotas: readonly Quota[]): void {
    if (quotas.length === 0) return;
    const endpoints = this.#byAccount.get(account) ?? new Map<string, readonly Quota[]>();
    const unmentioned = endpoints.get(endpoint)?.filter((old) => !quotas.some(({ window }) => window === old.window));
    endpoints.set(endpoint, [...quotas, ...(unmentioned ?? [])]);
    const [oldest] = endpoints.keys();
    if (endpoints.size > MAX_ENDPOINTS && oldest !== undefined) endpoints.delete(oldest);
    this.#byAccount.set(account, endpoints);
  }

  of(account: string): RateLimit[] {
    return [...(this.#byAccount.get(account) ?? [])].flatMap(([endpoint, quotas]) =>
      quotas.map(({ window, limit, remaining, resetAt }) => ({
        endpoint,
        window,
        limit,
        remaining,
        resetAt: resetAt === undefined ? undefined : new Date(resetAt),
      })),
    );
  }

  close(): void {
    this.#byAccount.clear();
  }
}
