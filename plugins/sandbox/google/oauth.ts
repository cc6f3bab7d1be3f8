import {
  type Authority,
  clientOf,
  Devices,
  formOf,
  type Grant,
  guidOf,
  type Harness,
  isLoopback,
  json,
  jwksReply,
  type MockResponse,
  notice,
  type Request,
  type Route,
  redirect,
  refuse,
  signIdToken,
  words,
} from '../harness/index.js';
import { oauthError } from './errors.js';
import type { GoogleQuirks } from './quirks.js';
import { deviceScopes, fullScope, gmailScope, identityScopes, isKnownScope, longNames } from './scopes.js';
import { ServiceAccounts } from './service-accounts.js';

export interface Client {
  readonly id: string;
  readonly secret: string;
  /** A web client's. A desktop client has none, and takes any loopback address. */
  readonly redirectUris: readonly string[] | undefined;
}

export function endpointsAt(
  origin: string,
): Record<'authorize' | 'token' | 'revoke' | 'device' | 'jwks' | 'issuer' | 'api', string> {
  return {
    authorize: `${origin}/o/oauth2/v2/auth`,
    token: `${origin}/token`,
    revoke: `${origin}/revoke`,
    device: `${origin}/device/code`,
    jwks: `${origin}/oauth2/v3/certs`,
    issuer: origin,
    api: origin,
  };
}

function discovery({ url }: Request): MockResponse {
  const at = endpointsAt(url.origin);
  return json(200, {
    issuer: at.issuer,
    authorization_endpoint: at.authorize,
    token_endpoint: at.token,
    device_authorization_endpoint: at.device,
    revocation_endpoint: at.revoke,
    jwks_uri: at.jwks,
    response_types_supported: ['code'],
    subject_types_supported: ['public'],
    id_token_signing_alg_values_supported: ['RS256'],
    token_endpoint_auth_methods_supported: ['client_secret_post', 'client_secret_basic'],
    code_challenge_methods_supported: ['plain', 'S256'],
    grant_types_supported: ['authorization_code', 'refresh_token', deviceGrant, jwtGrant],
  });
}

function allowsRedirect(client: Client, uri: string): boolean {
  if (client.redirectUris) return client.redirectUris.includes(uri);
  return uri.startsWith('http://') && URL.canParse(uri) && isLoopback(new URL(uri));
}

const deviceGrant = 'urn:ietf:params:oauth:grant-type:device_code';
const jwtGrant = 'urn:ietf:params:oauth:grant-type:jwt-bearer';
const deviceProblems = {
  unknown: oauthError('invalid_grant', 'Malformed device code.'),
  expired: oauthError('expired_token', 'The device code has expired.'),
  pending: oauthError('authorization_pending', 'Precondition Required', 428),
  'too-soon': oauthError('slow_down', 'Forbidden', 403),
  denied: oauthError('access_denied', 'Forbidden', 403),
};

export class GoogleOAuth {
  readonly clients = new Map<string, Client>();
  readonly serviceAccounts = new ServiceAccounts();
  readonly authority: Authority;
  readonly #harness: Harness;
  readonly #quirks: GoogleQuirks;
  readonly #address: string;
  readonly #devices = new Devices();

  constructor(harness: Harness, quirks: GoogleQuirks, address: string) {
    this.#harness = harness;
    this.#quirks = quirks;
    this.#address = address;
    this.authority = harness.authority({
      service: 'google',
      codeLifeMs: 600_000,
      accessLifeMs: 3_599_000,
      rotation: 'none',
      opensMailbox: ({ grant, scopes }, user, protocol) =>
        grant.subject === user &&
        (scopes.includes(fullScope) || (protocol === 'imap' && scopes.includes(gmailScope('imap_admin')))),
    });
  }

  routes(): Route[] {
    return [
      { method: 'GET', path: '/.well-known/openid-configuration', labels: ['discovery'], handle: discovery },
      { method: 'GET', path: '/oauth2/v3/certs', labels: ['jwks'], handle: jwksReply },
      {
        method: 'GET',
        path: '/o/oauth2/v2/auth',
        labels: ['authorize'],
        handle: (request) => this.#authorize(request),
      },
      { method: 'POST', path: '/token', labels: ['token'], handle: (request) => this.#token(request) },
      { method: 'POST', path: '/revoke', labels: ['revoke'], handle: (request) => this.#revoke(request) },
      { method: 'POST', path: '/device/code', labels: ['device'], handle: (request) => this.#startDevice(request) },
      ...this.#devices.routes('/device', this.#harness.consent, 'Google', this.#address),
    ];
  }

  #authorize({ url }: Request): MockResponse {
    const query = url.searchParams;
    const blocked = (error: string): MockResponse => notice(400, 'Access blocked', `Error 400: ${error}`);
    const client = this.clients.get(query.get('client_id') ?? '');
    const target = query.get('redirect_uri') ?? '';
    const scopes = longNames(words(query.get('scope')));
    if (!client) return blocked('invalid_client');
    if (!allowsRedirect(client, target)) return blocked('redirect_uri_mismatch');
    if (query.get('response_type') !== 'code') return blocked('unsupported_response_type');
    if (scopes.length === 0) return blocked('invalid_request (missing required parameter: scope)');
    if (!scopes.every(isKnownScope))
      return blocked(`invalid_scope (${scopes.filter((scope) => !isKnownScope(scope))})`);
    if (!['S256', 'plain'].includes(query.get('code_challenge_method') ?? 'plain')) return blocked('invalid_request');

    const back = (params: Record<string, string>): MockResponse =>
      redirect(target, {
        state: query.get('state'),
        iss: this.#quirks.issuerInRedirect ? url.origin : null,
        ...params,
      });
    return this.#harness.consent.ask({
      vendor: 'Google',
      account: query.get('login_hint') ?? this.#address,
      scopes,
      deny: () => back({ error: 'access_denied' }),
      allow: (account, ticked) => {
        const subject = account.toLowerCase();
        const earlier = query.get('include_granted_scopes') === 'true' ? this.#grantsOf(subject, client.id) : [];
        const granted = [...new Set([...ticked, ...earlier.flatMap((grant) => grant.scopes)])];
        const code = this.authority.issueCode({ grant: { clientId: client.id, subject, scopes: granted }, query });
        return back({ code, scope: granted.join(' ') });
      },
    });
  }

  #grantsOf(subject: string | undefined, clientId: string): Grant[] {
    return this.authority.grants().filter((grant) => grant.subject === subject && grant.clientId === clientId);
  }

  #authenticate(request: Request): Client {
    const { id, secret } = clientOf(request);
    const client =
      this.clients.get(id ?? '') ?? refuse(oauthError('invalid_client', 'The OAuth client was not found.', 401));
    // Desktop clients too, PKCE or not.
    if (!secret) refuse(oauthError('invalid_request', 'client_secret is missing.'));
    return secret === client.secret ? client : refuse(oauthError('invalid_client', 'Unauthorized', 401));
  }

  async #token(request: Request): Promise<MockResponse> {
    const form = formOf(request);
    const { origin } = request.url;
    switch (form.get('grant_type')) {
      case 'authorization_code': {
        const client = this.#authenticate(request);
        const code = this.authority.redeemCode(client.id, form);
        if (code === 'wrong-redirect') return oauthError('redirect_uri_mismatch', 'Bad Request');
        if (code === 'wrong-verifier') return oauthError('invalid_grant', 'Invalid code verifier.');
        if (typeof code === 'string') return oauthError('invalid_grant', 'Bad Request');
        const { grant, query } = code;
        const asked =
          words(query.get('prompt')).includes('consent') || this.#grantsOf(grant.subject, client.id).length === 0;
        const offline = !client.redirectUris || (query.get('access_type') === 'offline' && asked);
        return this.#issue(origin, grant, offline, query.get('nonce') ?? undefined);
      }
      case 'refresh_token': {
        const result = this.authority.refresh(this.#authenticate(request).id, form.get('refresh_token') ?? '');
        if (typeof result === 'string') return oauthError('invalid_grant', 'Token has been expired or revoked.');
        return this.#issue(origin, result.grant, this.#quirks.newRefreshTokens);
      }
      case deviceGrant: {
        const intervalMs = this.#quirks.deviceIntervalSeconds * 1000;
        const result = this.#devices.poll(this.#authenticate(request).id, form.get('device_code') ?? '', intervalMs);
        return typeof result === 'string' ? deviceProblems[result] : this.#issue(origin, result, true);
      }
      case jwtGrant: {
        const grant = await this.serviceAccounts.verify(form.get('assertion') ?? '', endpointsAt(origin).token);
        return json(200, {
          access_token: this.authority.issueAccess(grant).token,
          expires_in: 3599,
          token_type: 'Bearer',
        });
      }
      default:
        return oauthError('unsupported_grant_type', `Invalid grant_type: ${form.get('grant_type') ?? ''}`);
    }
  }

  async #issue(origin: string, grant: Grant, offline: boolean, nonce?: string): Promise<MockResponse> {
    const claims = {
      iss: this.#quirks.bareIssuer ? new URL(origin).host : origin,
      aud: grant.clientId,
      azp: grant.clientId,
      sub: guidOf(grant.subject ?? ''),
      nonce,
      ...(grant.scopes.some((scope) => scope.endsWith('.email')) && { email: grant.subject, email_verified: true }),
    };
    return json(200, {
      access_token: this.authority.issueAccess(grant).token,
      expires_in: 3599,
      refresh_token: offline ? this.authority.issueRefresh(grant) : undefined,
      scope: grant.scopes.join(' '),
      token_type: 'Bearer',
      id_token: grant.scopes.some((scope) => identityScopes.includes(scope)) ? await signIdToken(claims) : undefined,
    });
  }

  /** Ends the user's grants for every client of the project. */
  #revoke(request: Request): MockResponse {
    const grant = this.authority.grantOf(formOf(request).get('token') ?? request.url.searchParams.get('token') ?? '');
    if (!grant || grant.revoked) return oauthError('invalid_token', 'Token expired or revoked');
    for (const other of this.authority.grants()) {
      if (other === grant || (other.subject === grant.subject && this.clients.has(other.clientId)))
        other.revoked = true;
    }
    return json(200, {});
  }

  #startDevice(request: Request): MockResponse {
    const client = this.clients.get(clientOf(request).id ?? '');
    if (!client) return oauthError('invalid_client', 'The OAuth client was not found.', 401);
    const scopes = longNames(words(formOf(request).get('scope')));
    const refused = scopes.filter((scope) => !deviceScopes.includes(scope));
    if (refused.length > 0 || scopes.length === 0)
      return oauthError('invalid_scope', `Invalid device flow scope: ${refused}`);
    return json(200, {
      ...this.#devices.start(client.id, scopes, 1_800_000),
      verification_url: `${request.url.origin}/device`,
      expires_in: 1800,
      interval: this.#quirks.deviceIntervalSeconds,
    });
  }
}
