import { z } from 'zod';
import { PosthornError } from '../errors/posthorn-error.js';
import { parseOrThrow } from '../errors/validation.js';
import { toHttpClient } from '../http/client.js';
import type { HttpClient, HttpOptions } from '../http/types.js';
import { secureUrl } from '../http/url.js';
import { silentLogger } from '../runtime/logger.js';
import { endpointSchema, type OAuthUri } from './presets/preset.js';
import { MAX_RESPONSE_BYTES } from './response.js';

const WELL_KNOWN = /\/\.well-known\/(openid-configuration|oauth-authorization-server)/;

const optional = endpointSchema.optional();
const list = z.array(z.string()).optional();

const documentSchema = z.object({
  issuer: endpointSchema,
  token_endpoint: endpointSchema,
  authorization_endpoint: optional,
  revocation_endpoint: optional,
  device_authorization_endpoint: optional,
  userinfo_endpoint: optional,
  jwks_uri: optional,
  scopes_supported: list,
  token_endpoint_auth_methods_supported: list,
});

/** OpenID Connect Discovery §4.3, but for Microsoft, which answers a tenant's name with its id or with a template. */
function isOwnIssuer(asked: URL, published: string): boolean {
  const plain = (url: string): string => url.replace(/\/$/, '').replace(/\/[^/]+\/v2\.0$/, '/*/v2.0');
  return plain(asked.origin + asked.pathname.replace(WELL_KNOWN, '')) === plain(published);
}

/** Reads an OpenID provider's configuration, given its issuer or the document's URL. */
export async function discover(
  issuer: string | URL,
  options: {
    /** The HTTP client to use, or options for one. */
    http?: HttpClient | HttpOptions | undefined;
    /** Aborts the request. */
    signal?: AbortSignal | undefined;
  } = {},
): Promise<OAuthUri> {
  const url = new URL(secureUrl(issuer, 'The issuer'));
  if (!WELL_KNOWN.test(url.pathname))
    url.pathname = `${url.pathname.replace(/\/$/, '')}/.well-known/openid-configuration`;
  const http = toHttpClient(options.http, silentLogger);
  const response = await http
    .request({ url, headers: { accept: 'application/json' }, maxBytes: MAX_RESPONSE_BYTES, signal: options.signal })
    .finally(() => (http === options.http ? undefined : http.close()));
  const { status } = response;
  if (status !== 200) {
    throw new PosthornError(status >= 500 ? 'unavailable' : 'bad-response', `${url.href} answered ${status}`, {
      hint: 'Check the issuer. Redirects are not followed.',
      status,
      retryable: status >= 500,
    });
  }
  const found = parseOrThrow(documentSchema, response.json(), 'bad-response', `The document at ${url.href}`);
  if (!isOwnIssuer(url, found.issuer)) {
    throw new PosthornError('bad-response', `${url.href} describes another issuer, ${JSON.stringify(found.issuer)}`, {
      hint: 'If that is the service you mean, discover it by that name.',
    });
  }
  const methods = found.token_endpoint_auth_methods_supported ?? ['client_secret_basic'];
  const offered = ['email', 'offline_access'].filter((scope) => found.scopes_supported?.includes(scope));
  return {
    name: url.host,
    authorize: found.authorization_endpoint,
    token: found.token_endpoint,
    revoke: found.revocation_endpoint,
    device: found.device_authorization_endpoint,
    issuer: found.issuer,
    // Google leaves the scheme out of some id_tokens.
    bareIssuer: true,
    jwks: found.jwks_uri,
    scopes: ['openid', ...offered],
    apiOrigins: [new URL(found.userinfo_endpoint ?? url).origin],
    clientAuth: methods.includes('client_secret_basic') ? 'basic' : 'body',
    // OpenID Connect Core §11: offline_access counts only with consent.
    authorizeParams: offered.includes('offline_access') ? { prompt: 'consent' } : undefined,
  };
}
