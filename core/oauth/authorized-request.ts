import { untilAborted } from '../errors/abort.js';
import { PosthornError } from '../errors/posthorn-error.js';
import type { HttpRequest, HttpResponse } from '../http/types.js';
import { type Client, isOAuth1 } from './client.js';
import { oauth1Header } from './flows/oauth1-flow.js';
import { FORM } from './token-endpoint.js';
import type { TokenCache } from './tokens/token-cache.js';
import type { Tokens } from './tokens/tokens.js';

/** A request to a service's API. `url` may be relative to the preset's first API origin. */
export interface AuthorizedRequest extends HttpRequest {
  /** Sent as the body, with its content type. */
  json?: unknown;
  /** Uses the token of another resource. */
  scopes?: readonly string[] | undefined;
}

function allowedUrl({ preset }: Client, given: string | URL): URL {
  const origins = (preset.apiOrigins ?? []).map((origin) => new URL(origin).origin);
  const url = URL.parse(String(given), origins[0]);
  if (url && origins.includes(url.origin)) return url;
  throw new PosthornError('forbidden', `${preset.name}'s tokens are not sent to ${url?.origin ?? 'that URL'}`, {
    hint: `Add the origin to the preset's apiOrigins. They go only to: ${origins.join(', ') || 'no origin'}.`,
  });
}

export async function authorizedRequest(
  client: Client,
  cache: TokenCache,
  request: AuthorizedRequest,
): Promise<HttpResponse> {
  const { json, scopes, ...rest } = request;
  const url = allowedUrl(client, request.url);
  const method = request.method?.toUpperCase() ?? 'GET';
  const body = json === undefined ? request.body : JSON.stringify(json);
  const headers: Record<string, string> = json === undefined ? {} : { 'content-type': 'application/json' };
  for (const [name, value] of Object.entries(request.headers ?? {})) headers[name.toLowerCase()] = value;

  function send({ accessToken: token, tokenSecret }: Tokens): Promise<HttpResponse> {
    // RFC 5849 §3.4.1.3.1: of all bodies, only a form is signed.
    const isForm = headers['content-type']?.toLowerCase().startsWith(FORM);
    const text = isForm && (typeof body === 'string' || body instanceof Uint8Array) ? Buffer.from(body).toString() : '';
    const authorization =
      isOAuth1(client) && tokenSecret !== undefined
        ? oauth1Header(client, method, url, { token, tokenSecret, form: new URLSearchParams(text) })
        : `Bearer ${token}`;
    return client.http.request({ ...rest, method, url, body, headers: { ...headers, authorization } });
  }

  const tokens = await untilAborted(cache.fresh(scopes), request.signal);
  const response = await send(tokens);
  if (response.status !== 401 || tokens.tokenSecret !== undefined) return response;
  // A 401 means that nothing was done, so even a POST may be sent again.
  return send(await untilAborted(cache.fresh(scopes, tokens.accessToken), request.signal));
}
