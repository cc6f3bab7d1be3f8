import type { z } from 'zod';
import {
  type Authority,
  bearerOf,
  header,
  type Label,
  type MockResponse,
  mediaType,
  parseJson,
  type Request,
  ResponseError,
  type Route,
} from '../harness/index.js';
import type { TwitterContext } from './context.js';
import type { User } from './model.js';
import type { OAuth1 } from './oauth1.js';
import { invalid, refuse, refuseWith, typed, valid } from './problems.js';
import { perQuarterHour, postsPerDay, RateLimits } from './rate-limits.js';

export interface Call extends Request {
  /** Refuses an app-only caller. */
  user(): User;
  query<T>(schema: z.ZodType<T>): T;
  json<T>(schema: z.ZodType<T>): T;
}

export interface Endpoint {
  /** The method and the path. */
  readonly route: `${string} /${string}`;
  readonly label: Label<'twitter'>;
  /** Default: `tweet.read users.read`. */
  readonly scopes?: readonly string[];
  /** Requests in 15 minutes. A kind of caller that has no figure may not call it. */
  readonly limit: { readonly user?: number; readonly app?: number };
  handle(call: Call): MockResponse;
}

export const readScopes = ['tweet.read', 'users.read'];

function unsupportedCaller(kind: string): never {
  const detail = `Authenticating with ${kind} is forbidden for this endpoint.`;
  refuseWith(403, typed('unsupported-authentication', 'Unsupported Authentication', detail, { status: 403 }));
}

function callOf(request: Request, user: User | undefined): Call {
  return {
    ...request,
    user: () => user ?? unsupportedCaller('OAuth 2.0 Application-Only'),
    query(schema) {
      const { searchParams } = request.url;
      const twice = [...searchParams.keys()].find((name) => searchParams.getAll(name).length > 1);
      if (twice !== undefined) invalid(twice, 'Duplicate parameters are not allowed');
      return valid(schema, Object.fromEntries(searchParams));
    },
    json(schema) {
      if (mediaType(request) !== 'application/json') invalid('request', 'The content type must be application/json.');
      return valid(schema, parseJson(request.body) ?? invalid('request', 'The request body is not valid JSON.'));
    },
  };
}

/** Puts authentication, scopes and rate limits in front of the endpoints. */
export function apiRoutes(
  context: TwitterContext,
  authority: Authority,
  oauth1: OAuth1,
  endpoints: readonly Endpoint[],
): Route[] {
  const limits = new RateLimits(context.harness.limits);

  /** Undefined is the app itself. */
  function caller(request: Request, scopes: readonly string[]): User | undefined {
    if (/^OAuth /i.test(header(request, 'authorization') ?? '')) {
      const signer = oauth1.signer(request);
      if ('reason' in signer) refuse(401, signer.reason);
      return signer.user;
    }
    if (bearerOf(request) === oauth1.appToken) return undefined;
    const access = authority.check(bearerOf(request));
    if (typeof access === 'string') refuse(401, 'Unauthorized');
    if (!scopes.every((scope) => access.scopes.includes(scope))) refuse(403, 'Forbidden');
    return context.network.users.get(access.grant.subject ?? '') ?? refuse(401, 'Unauthorized');
  }

  function answer({ route, label, scopes = readScopes, limit, handle }: Endpoint, request: Request): MockResponse {
    const user = caller(request, scopes);
    const allowed = user ? limit.user : limit.app;
    if (allowed === undefined) unsupportedCaller(user ? 'User Context' : 'OAuth 2.0 Application-Only');
    const daily = label === 'post' && user && context.quirks.dailyHeaders ? postsPerDay(user.id) : [];
    const headers = limits.spend([perQuarterHour(`${route} ${user?.id}`, allowed), ...daily]);
    const counted = (response: MockResponse): MockResponse => ({
      ...response,
      headers: { ...headers, ...response.headers },
    });
    try {
      return counted(handle(callOf(request, user)));
    } catch (error) {
      if (error instanceof ResponseError) return counted(error.response);
      throw error;
    }
  }

  return endpoints.map((endpoint) => {
    const [method = '', path = ''] = endpoint.route.split(' ');
    return { method, path, labels: [endpoint.label], handle: (request) => answer(endpoint, request) };
  });
}
