import type { z } from 'zod';
import { type Fault, json, type MockResponse, ResponseError } from '../harness/index.js';

const typeOf = (name: string): string => `https://api.twitter.com/2/problems/${name}`;
const problemJson = { 'content-type': 'application/problem+json' };

const titles = new Map([
  [400, 'Invalid Request'],
  [401, 'Unauthorized'],
  [403, 'Forbidden'],
  [404, 'Not Found'],
  [413, 'Payload Too Large'],
  [429, 'Too Many Requests'],
  [503, 'Service Unavailable'],
]);

/** The usual error of API v2. */
export function problem(status: number, detail: string, headers: Record<string, string> = {}): MockResponse {
  const title = titles.get(status) ?? 'Error';
  return json(status, { title, detail, type: 'about:blank', status }, { ...problemJson, ...headers });
}

/** An error with a type of its own, as a whole response or as an entry of `errors`. */
export function typed(name: string, title: string, detail: string, more: object = {}): object {
  return { title, detail, type: typeOf(name), ...more };
}

export function refuse(status: number, detail: string): never {
  throw new ResponseError(problem(status, detail));
}

export function refuseWith(status: number, body: object): never {
  throw new ResponseError(json(status, body, problemJson));
}

export function invalid(parameter: string, message: string): never {
  const errors = [{ parameters: { [parameter]: [] }, message }];
  const detail = 'One or more parameters to your request was invalid.';
  refuseWith(400, typed('invalid-request', 'Invalid Request', detail, { errors }));
}

export function valid<T>(schema: z.ZodType<T>, value: unknown): T {
  const result = schema.safeParse(value);
  if (result.success) return result.data;
  const [issue] = result.error.issues;
  const parameter = issue?.path.join('.') || 'request';
  return invalid(parameter, `${parameter}: ${issue?.message}`);
}

export function notFound(resource: 'tweet' | 'user', parameter: string, value: string): object {
  return typed('resource-not-found', 'Not Found Error', `Could not find ${resource} with ${parameter}: [${value}].`, {
    value,
    parameter,
    resource_type: resource,
    resource_id: value,
  });
}

/** The error of the OAuth 1.0a and app-only endpoints. */
export function refuseLegacy(status: number, code: number, message: string): never {
  throw new ResponseError(json(status, { errors: [{ code, message }] }));
}

export const duplicateDetail = 'You are not allowed to create a Tweet with duplicate content.';

const namedErrors = new Map<unknown, MockResponse>([
  ['no-credit', json(402, typed('credits', 'CreditsDepleted', 'Your enrolled account has no credits left.'))],
  [
    'monthly-cap',
    json(
      429,
      typed('usage-capped', 'UsageCapExceeded', 'Usage cap exceeded: Monthly product cap', {
        period: 'Monthly',
        scope: 'Product',
      }),
    ),
  ],
  [
    'spend-cap',
    json(
      403,
      typed('credits', 'SpendCapReached', 'Your enrolled account has reached its billing cycle spend cap.', {
        reset_date: '2099-01-01',
      }),
    ),
  ],
  [
    'not-enrolled',
    json(
      403,
      typed(
        'client-forbidden',
        'Client Forbidden',
        'You must use keys and tokens from an App that is attached to a Project.',
        {
          reason: 'client-not-enrolled',
        },
      ),
    ),
  ],
  [
    'read-only',
    json(
      403,
      typed(
        'oauth1-permissions',
        'Forbidden',
        'Your client app is not configured with the appropriate oauth1 app permissions.',
      ),
    ),
  ],
  ['suspended', json(403, typed('user-suspended', 'Forbidden', 'The user used for authentication is suspended'))],
  ['locked', problem(403, 'Your account is temporarily locked.')],
  ['duplicate', problem(403, duplicateDetail)],
]);

/** The answer to a fault that is not a rate limit. */
export function faultProblem({ fault, code, status }: Fault, labels: readonly string[]): MockResponse {
  if (fault !== 'error') return problem(status ?? 503, 'Service Unavailable');
  const error = String(code ?? 'invalid_request');
  if (labels.includes('token')) return json(status ?? 400, { error, error_description: error });
  const response = namedErrors.get(code) ?? problem(403, String(code ?? 'Forbidden'));
  return { ...response, status: status ?? response.status };
}
