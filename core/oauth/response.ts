import { z } from 'zod';
import { PosthornError } from '../errors/posthorn-error.js';
import { retryAfterMs } from '../http/response.js';
import type { HttpResponse } from '../http/types.js';
import type { Client } from './client.js';
import { maskOnInspect } from './mask-on-inspect.js';
import { oauthError } from './oauth-errors.js';
import type { RequestKind } from './presets/error-mapping.js';
import type { Tokens } from './tokens/tokens.js';

export type ResponseFields = Readonly<Record<string, unknown>>;

export const MAX_RESPONSE_BYTES = 1024 * 1024;

const LONGEST_LIFE_S = 100 * 365 * 86_400;

/** An optional field of a wrong type counts as missing: it is no reason to lose the token beside it. */
export const lenientText = z.string().min(1).optional().catch(undefined);

export const lenientSeconds = z
  .union([
    z.number(),
    z
      .string()
      .regex(/^\d+(\.\d+)?$/)
      .transform(Number),
  ])
  .pipe(z.number().positive().max(LONGEST_LIFE_S))
  .optional()
  .catch(undefined);

const objectSchema = z.record(z.string(), z.unknown());

const errorSchema = z.looseObject({ error: z.string().min(1), error_description: lenientText });

/** Reads JSON or a form, whatever the content type says, and throws unless the response is a success. */
export function readResponse({ preset, clock }: Client, response: HttpResponse, kind: RequestKind): ResponseFields {
  const { status, headers } = response;
  const text = response.text().trim();
  // A link in a proxy's page may hold "&error=", and would pass for a form.
  const isPage = /<(!doctype|html|head|body|title|meta|h1|a|p)[\s>]/i.test(text);
  const json = objectSchema.safeParse(response.json()).data;
  const body = json ?? (isPage ? {} : Object.fromEntries(new URLSearchParams(text)));
  const errorResponse = errorSchema.safeParse(body).data;
  // First, so that a service in trouble never costs the user a sign-in, whatever its body says.
  if (status >= 500 || status === 429 || status === 408) {
    throw new PosthornError(status === 429 ? 'rate-limited' : 'unavailable', `${preset.name} answered ${status}`, {
      hint: 'This is usually temporary. The tokens already held are kept.',
      status,
      retryable: true,
      retryAfterMs: retryAfterMs(headers, clock.now()),
      delivery: status >= 500 ? 'unknown' : 'not-sent',
    });
  }
  if (errorResponse && isOAuthError(status, errorResponse.error)) {
    throw oauthError(preset, errorResponse, kind, status);
  }
  if (status >= 200 && status < 300) return body;
  if ((status === 401 && !isPage) || (status === 403 && 'errors' in body)) {
    throw new PosthornError('invalid-client', `${preset.name} answered ${status}`, {
      hint: "Check the client id and secret, the registered redirect URI and this machine's clock.",
      status,
      delivery: 'not-sent',
    });
  }
  throw badResponse(preset.name, `status ${status} and no OAuth error`, status);
}

/** RFC 6749 §5.2 answers 400 or 401. GitHub answers 200, and Auth0 403, but so does a proxy that wants its own login. */
function isOAuthError(status: number, error: string): boolean {
  if (status === 407 || (status >= 300 && status < 400)) return false;
  return status <= 401 || !/^(login|interaction|consent)_required$/.test(error);
}

/** A response that is not the service's own, such as a proxy's page, says nothing of the grant, so it is retryable. */
export const badResponse = (service: string, what: string, status?: number): PosthornError =>
  new PosthornError('bad-response', `${service} answered with ${what}`, {
    hint: 'Check the endpoint, and any proxy or captive portal in between. Redirects are not followed.',
    status,
    retryable: true,
    delivery: status !== undefined && status >= 400 ? 'not-sent' : 'unknown',
  });

const tokensSchema = z.object({
  // It goes into headers and XOAUTH2 strings, where a control character would start another field.
  access_token: z.string().regex(/^[\x20-\x7e]+$/),
  refresh_token: lenientText,
  id_token: lenientText,
  token_type: lenientText,
  expires_in: lenientSeconds,
  scope: z
    .union([z.string(), z.array(z.string())])
    .optional()
    .catch(undefined),
});

/** `requestedAt` is when the request went out, so that a slow response shortens the token's life and never extends it. */
export function toTokens(service: string, body: ResponseFields, requestedAt: number): Tokens {
  const fields = tokensSchema.safeParse(body).data;
  if (!fields) throw badResponse(service, 'no usable access token');
  if (/^(dpop|mac)$/i.test(fields.token_type ?? '')) throw badResponse(service, 'a token that is not a bearer token');
  // GitHub and LinkedIn separate scopes with commas.
  const scopes = [fields.scope ?? []].flat().flatMap((text) => text.split(/[\s,]+/).filter(Boolean));
  return maskOnInspect({
    accessToken: fields.access_token,
    refreshToken: fields.refresh_token,
    expiresAt: fields.expires_in === undefined ? undefined : new Date(requestedAt + fields.expires_in * 1000),
    scopes: scopes.length > 0 ? scopes : undefined,
    idToken: fields.id_token,
  });
}
