import type { Account, Credential } from '../accounts/account.js';
import { PosthornError } from '../errors/posthorn-error.js';
import type { HttpRequest } from '../http/types.js';
import { secureUrl } from '../http/url.js';
import { signOAuth1 } from '../oauth/oauth1/signer.js';
import type { ApiRequest } from '../plugin/context.js';

/** Resolves a request's URL, and refuses one to which the account's credentials must not go. */
export function resolveUrl({ url, query, auth }: ApiRequest, origins: readonly string[]): URL {
  const text = String(url);
  // `encodeURIComponent('..')` is `..`, and URL parsers climb on it: an id must not reach another resource that way.
  if (/\/(\.|%2e){1,2}(\/|$)/i.test(text.split('?', 1)[0] ?? '')) {
    throw new PosthornError('invalid-input', 'An id or path cannot be "." or ".."');
  }
  const resolved = secureUrl(URL.parse(text, origins[0]) ?? text);
  if (
    auth !== false &&
    !origins.some((origin) => origin === resolved.origin || URL.parse(origin)?.origin === resolved.origin)
  ) {
    throw new PosthornError('forbidden', `The account's credentials are not sent to ${resolved.origin}`, {
      hint: `They go only to: ${origins.join(', ') || 'no origin'}.`,
    });
  }
  const pairs = Object.entries(query ?? {}).flatMap(([key, value]) =>
    value === undefined
      ? []
      : [value].flat().map((item) => `${encode(key).replace('%24', '$')}=${encode(String(item))}`),
  );
  if (pairs.length > 0) resolved.search = [resolved.search.slice(1), ...pairs].filter(Boolean).join('&');
  return resolved;
}

// RFC 3986 §2.2 reserves these five too, and OAuth 1.0a signs them escaped.
const encode = (text: string): string =>
  encodeURIComponent(Buffer.from(text).toString()).replace(
    /[!'()*]/g,
    (character) => `%${character.charCodeAt(0).toString(16).toUpperCase()}`,
  );

export function toHttpRequest(request: ApiRequest, url: URL): HttpRequest & { headers: Record<string, string> } {
  const { json, body, timeoutMs, maxBytes, onUpload } = request;
  const headers: Record<string, string> = json === undefined ? {} : { 'content-type': 'application/json' };
  for (const [name, value] of Object.entries(request.headers ?? {})) headers[name.toLowerCase()] = value;
  const method = request.method?.toUpperCase() ?? 'GET';
  return {
    method,
    url,
    headers,
    body: json === undefined ? body : JSON.stringify(json),
    timeoutMs,
    maxBytes,
    onUpload,
  };
}

export function authorization(
  credential: Credential,
  account: Account,
  { method = 'GET', url, headers, body }: HttpRequest,
  now: number,
): string | undefined {
  switch (credential.kind) {
    case 'bearer':
      return `Bearer ${credential.accessToken}`;
    case 'password':
      return `Basic ${Buffer.from(`${account.address ?? ''}:${credential.password}`).toString('base64')}`;
    case 'oauth1': {
      // RFC 5849 §3.4.1.3.1: of all bodies, only a form is signed.
      const isForm = headers?.['content-type']?.toLowerCase().startsWith('application/x-www-form-urlencoded');
      const text = typeof body === 'string' || body instanceof Uint8Array ? Buffer.from(body).toString() : '';
      const form = isForm ? [...new URLSearchParams(text)] : [];
      const { consumerKey, consumerSecret, token, tokenSecret } = credential;
      const timestamp = Math.floor(now / 1000);
      return signOAuth1({ method, url: String(url), form, consumerKey, consumerSecret, token, tokenSecret, timestamp })
        .header;
    }
    default:
      return undefined;
  }
}
