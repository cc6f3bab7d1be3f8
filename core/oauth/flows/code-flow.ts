import { createHash, randomBytes } from 'node:crypto';
import { PosthornError } from '../../errors/posthorn-error.js';
import { endpoint, joinScopes, setFields } from '../client.js';
import { isIssuer, withVerifiedClaims } from '../id-token.js';
import { oauthError } from '../oauth-errors.js';
import { requestTokens } from '../token-endpoint.js';
import { scopesForCodeExchange } from '../tokens/resources.js';
import type { Flow } from './flow.js';

// RFC 7636 §4.1 recommends 32 random bytes, which make 43 characters.
const randomToken = (): string => randomBytes(32).toString('base64url');

/** The authorization code grant (RFC 6749 §4.1), with PKCE (RFC 7636). */
export const codeFlow: Flow = {
  async begin(client, request) {
    const { preset, clientId } = client;
    const { params } = request;
    const url = endpoint(client, 'authorize');
    const omitted = new Set(params.omit);
    const state = randomToken();
    const redirectUri = omitted.has('redirect_uri') ? undefined : request.redirectUri;
    const scopes = omitted.has('scope') || !request.scopes?.length ? undefined : [...request.scopes];
    const codeVerifier = (params.pkce ?? preset.pkce ?? true) ? randomToken() : undefined;
    const nonce = scopes?.includes('openid') ? randomToken() : undefined;
    setFields(url.searchParams, { ...preset.authorizeParams, ...params.extra });
    setFields(url.searchParams, {
      response_type: 'code',
      client_id: clientId,
      redirect_uri: redirectUri,
      scope: joinScopes(client, scopes),
      state: omitted.has('state') ? undefined : state,
      nonce,
      code_challenge: codeVerifier && createHash('sha256').update(codeVerifier).digest('base64url'),
      code_challenge_method: codeVerifier && 'S256',
      login_hint: params.loginHint,
      prompt: params.prompt,
      access_type: params.accessType,
      include_granted_scopes: params.includeGrantedScopes?.toString(),
      response_mode: params.responseMode,
    });
    const stateOmitted = omitted.has('state') || undefined;
    return { url, pending: { state, stateOmitted, redirectUri, scopes, codeVerifier, nonce } };
  },

  parseCallback({ preset }, redirect) {
    // RFC 9207: a code from another service must not be sent to this one. No tenant is known yet, so any will do.
    const issuer = redirect.get('iss');
    if (issuer !== null && !isIssuer(preset, issuer, URL.parse(issuer)?.pathname.split('/')[1])) {
      throw new PosthornError('login-state', `The redirect does not come from ${preset.issuer}`, {
        hint: "Check the preset's issuer, and start the sign-in again.",
      });
    }
    const code = redirect.get('code');
    const error = redirect.get('error');
    if (code && error === null) return code;
    const error_description = redirect.get('error_description') ?? undefined;
    throw oauthError(preset, { error: error || 'without a code', error_description }, 'authorize');
  },

  async exchangeCode(client, code, pending, signal) {
    const fields = {
      grant_type: 'authorization_code',
      code,
      redirect_uri: pending.redirectUri,
      code_verifier: pending.codeVerifier,
      scope: joinScopes(client, scopesForCodeExchange(client.preset, pending.scopes)),
    };
    return withVerifiedClaims(client, await requestTokens(client, 'code', fields, signal), pending, signal);
  },
};
