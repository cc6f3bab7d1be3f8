import {
  type Access,
  type Authority,
  clientOf,
  Devices,
  formOf,
  type Harness,
  json,
  jwksReply,
  type Label,
  type MailProtocol,
  type MockResponse,
  type Request,
  type Route,
  redirect,
  words,
} from '../../harness/index.js';
import type { MicrosoftQuirks } from '../quirks.js';
import { aadsts, describe, errorPage } from './aadsts.js';
import { allowsRedirect, authenticate, type Client, isPublic } from './clients.js';
import { identityScopes, protocolScopes, resourceOf, scopesFor, spelled, userScopes } from './scopes.js';
import {
  admitsUser,
  defaultAddress,
  defaultUserAt,
  endpointsAt,
  sharedAddress,
  tenantAt,
  tenantId,
  tenantOf,
} from './tenants.js';
import { issueTokens, knownScopes } from './tokens.js';

/** Like Microsoft's, it names no PKCE method and no revocation endpoint. */
function discovery({ url, params: { authority = '' } }: Request): MockResponse {
  if (!tenantAt(authority)) aadsts(90002);
  const at = endpointsAt(url.origin, authority);
  return json(200, {
    issuer: at.issuer,
    authorization_endpoint: at.authorize,
    token_endpoint: at.token,
    device_authorization_endpoint: at.device,
    jwks_uri: at.jwks,
    response_types_supported: ['code'],
    scopes_supported: identityScopes,
    subject_types_supported: ['pairwise'],
    id_token_signing_alg_values_supported: ['RS256'],
    token_endpoint_auth_methods_supported: ['client_secret_post', 'private_key_jwt', 'client_secret_basic'],
  });
}

/** What the consent page lists for these scopes, or undefined if a user cannot grant one of them. */
function toConsentTo(asked: readonly string[]): string[] | undefined {
  const scopes = asked.flatMap((text) => {
    const scope = spelled(text) ?? text;
    return spelled(text)?.endsWith('.default') ? scopesFor(userScopes, resourceOf(scope)) : scope;
  });
  return scopes.every((scope) => userScopes.includes(scope) || identityScopes.includes(scope)) ? scopes : undefined;
}

/** The Microsoft identity platform, version 2. */
export class IdentityPlatform {
  readonly clients = new Map<string, Client>();
  readonly devices = new Devices();
  readonly authority: Authority;
  readonly quirks: MicrosoftQuirks;
  readonly #harness: Harness;

  constructor(harness: Harness, quirks: MicrosoftQuirks) {
    this.#harness = harness;
    this.quirks = quirks;
    this.authority = harness.authority({
      service: 'microsoft',
      codeLifeMs: 600_000,
      accessLifeMs: 3_599_000,
      // A refresh gives a new token and leaves the old one valid; the token endpoint issues it.
      rotation: 'none',
      opensMailbox: (access, user, protocol) => this.#opensMailbox(access, user, protocol),
    });
  }

  routes(): Route[] {
    const route = (method: string, path: string, label: Label<'microsoft'>, handle: Route['handle']): Route => ({
      method,
      path: `/:authority/${path}`,
      labels: [label],
      handle,
    });
    return [
      route('GET', 'v2.0/.well-known/openid-configuration', 'discovery', discovery),
      route('GET', 'discovery/v2.0/keys', 'jwks', jwksReply),
      route('GET', 'oauth2/v2.0/authorize', 'authorize', (request) => this.#authorize(request)),
      route('POST', 'oauth2/v2.0/token', 'token', (request) => this.#token(request)),
      route('POST', 'oauth2/v2.0/devicecode', 'device', (request) => this.#startDevice(request)),
      ...this.devices.routes('/devicelogin', this.#harness.consent, 'Microsoft', defaultAddress),
    ];
  }

  #opensMailbox({ grant: { subject }, scopes }: Access, user: string, protocol: MailProtocol): boolean {
    if (protocol === 'smtp' && this.quirks.securityDefaults) return false;
    if (subject === undefined) return tenantOf(user) === tenantId && scopes.includes(protocolScopes[protocol].app);
    return [subject, sharedAddress].includes(user) && scopes.includes(protocolScopes[protocol].user);
  }

  /** The client, or the AADSTS number that says why it cannot use this authority. */
  #find(id: string | null | undefined, authority: string | undefined): Client | number {
    const client = this.clients.get(id ?? '');
    if (!tenantAt(authority)) return 90002;
    if (!client) return 700016;
    return client.singleTenant && tenantAt(authority) !== tenantId ? 50194 : client;
  }

  #clientOf(request: Request): Client {
    const client = this.#find(clientOf(request).id ?? aadsts(900144, 'client_id'), request.params.authority);
    return typeof client === 'number' ? aadsts(client) : client;
  }

  #authorize({ url: { searchParams: query }, params: { authority = '' } }: Request): MockResponse {
    const client = this.#find(query.get('client_id'), authority);
    const target = query.get('redirect_uri') ?? '';
    if (typeof client === 'number') return errorPage(client);
    if (!allowsRedirect(client, target)) return errorPage(50011, target);

    const back = (params: Record<string, string>): MockResponse =>
      redirect(target, { ...params, state: query.get('state') });
    const fail = (error: string, code: number, detail?: string): MockResponse =>
      back({ error, error_description: describe(code, detail) });
    const scopes = toConsentTo(words(query.get('scope')));
    if (query.get('response_type') !== 'code') return fail('unsupported_response_type', 900144, 'response_type=code');
    if (!scopes) return fail('invalid_scope', 70011, query.get('scope') ?? '');
    if (scopes.length === 0) return errorPage(900144, 'scope');
    if (!['S256', 'plain'].includes(query.get('code_challenge_method') ?? 'plain')) return errorPage(501481);
    return this.#harness.consent.ask({
      vendor: 'Microsoft',
      account: query.get('login_hint') ?? defaultUserAt(authority),
      scopes,
      deny: () => fail('access_denied', 65004),
      allow: (account, ticked) => {
        const subject = account.toLowerCase();
        if (!admitsUser(authority, subject)) return errorPage(50020, subject);
        return back({
          code: this.authority.issueCode({ grant: { clientId: client.id, subject, scopes: ticked }, query }),
        });
      },
    });
  }

  async #token(request: Request): Promise<MockResponse> {
    const client = this.#clientOf(request);
    // The device flow is for public clients, which is what "Allow public client flows" switches on.
    if (formOf(request).has('device_code') && !isPublic(client)) aadsts(7000218, 'public client flows are off');
    await authenticate(client, request);
    return issueTokens(this, client, request);
  }

  #startDevice(request: Request): MockResponse {
    const client = this.#clientOf(request);
    const scopes = toConsentTo(knownScopes(formOf(request).get('scope'))) ?? aadsts(70011);
    if (scopes.length === 0) aadsts(900144, 'scope');
    const codes = this.devices.start(client.id, scopes, 900_000);
    const page = `${request.url.origin}/devicelogin`;
    return json(200, {
      ...codes,
      verification_uri: page,
      expires_in: 900,
      interval: this.quirks.deviceIntervalSeconds,
      message: `To sign in, open ${page} and enter the code ${codes.user_code}.`,
    });
  }
}
