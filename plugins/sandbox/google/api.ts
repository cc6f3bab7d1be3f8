import type { z } from 'zod';
import {
  type Authority,
  bearerOf,
  firstIssue,
  type Harness,
  json,
  type Label,
  type Mailboxes,
  type MockResponse,
  mediaType,
  parseJson,
  type Request,
  type Route,
  refuse,
} from '../harness/index.js';
import { apiError, invalid } from './errors.js';
import { pickFields } from './fields.js';
import type { Mailbox } from './mailbox.js';
import type { GoogleQuirks } from './quirks.js';
import { fullScope, gmailScope } from './scopes.js';

export interface Gmail {
  readonly harness: Harness;
  readonly authority: Authority;
  readonly mailboxes: Mailboxes<Mailbox>;
  readonly quirks: GoogleQuirks;
}

export interface Call {
  readonly gmail: Gmail;
  readonly request: Request;
  readonly query: URLSearchParams;
  readonly box: Mailbox;
  /** True for a token that may read headers but no content. */
  readonly metadataOnly: boolean;
}

/** What every Gmail method declares. */
export interface Rule {
  readonly method: string;
  /** After /gmail/v1/users/{user}. */
  readonly path: string;
  readonly label: Label<'google'>;
  /** Any of these, by their last word. The full scope always does. */
  readonly scopes: readonly string[];
  readonly units: number | ((query: URLSearchParams) => number);
}

export interface Method extends Rule {
  /** Returns the response's JSON, or nothing for a 204. */
  run(call: Call): unknown;
}

export const readScopes = ['readonly', 'modify', 'metadata'];

/** Checks the token, its scopes, the mailbox and the quota. */
export async function admit(gmail: Gmail, rule: Rule, request: Request): Promise<Call> {
  await gmail.mailboxes.settled;
  const access = gmail.authority.check(bearerOf(request));
  if (typeof access === 'string') refuse(apiError('authError'));
  const holds = (names: readonly string[]): boolean =>
    [fullScope, ...names.map(gmailScope)].some((scope) => access.scopes.includes(scope));
  if (!holds(rule.scopes)) refuse(apiError('insufficientPermissions'));
  const address = access.grant.subject ?? refuse(apiError('preconditionCheckFailed'));
  if (!['me', address].includes(request.params.user?.toLowerCase() ?? '')) {
    refuse(apiError('forbidden', 403, `Delegation denied for ${address}`));
  }
  const box = gmail.mailboxes.open(address);
  const query = request.url.searchParams;
  const units = typeof rule.units === 'number' ? rule.units : rule.units(query);
  if (gmail.harness.limits && box.quota.spend(units) > 0) refuse(apiError('minuteQuotaExceeded'));
  const narrowed =
    gmail.quirks.metadataScopeNarrows &&
    rule.scopes.includes('metadata') &&
    access.scopes.includes(gmailScope('metadata'));
  const metadataOnly = narrowed || !holds(rule.scopes.filter((name) => name !== 'metadata'));
  return { gmail, request, query, box, metadataOnly };
}

export function answer({ gmail, query }: Call, value: unknown): MockResponse {
  if (value === undefined) return { status: 204 };
  const fields = query.get('fields');
  if (fields === null) return json(200, value);
  const response = json(200, pickFields(value, fields));
  return response.body === '{}' && gmail.quirks.emptyIs204 ? { status: 204 } : response;
}

export function routeOf(gmail: Gmail, method: Method): Route {
  return {
    method: method.method,
    path: `/gmail/v1/users/:user${method.path}`,
    labels: [method.label],
    handle: async (request) => {
      const call = await admit(gmail, method, request);
      return answer(call, await method.run(call));
    },
  };
}

export function validated<T>(schema: z.ZodType<T>, value: unknown): T {
  const result = schema.safeParse(value);
  return result.success ? result.data : invalid(`Invalid JSON payload received. ${firstIssue(result.error)}`);
}

export function jsonOf(request: Request): unknown {
  if (request.body.length === 0) return {};
  return mediaType(request) === 'application/json' ? parseJson(request.body) : invalid('The body must be JSON.');
}

export function pageSizeOf(query: URLSearchParams): number {
  const size = Number(query.get('maxResults') ?? 100);
  return Number.isInteger(size) && size > 0 ? Math.min(size, 500) : invalid('Invalid maxResults');
}

/** Google leaves an empty list out. */
export function unlessEmpty<T>(list: readonly T[]): readonly T[] | undefined {
  return list.length > 0 ? list : undefined;
}
