import {
  type Authority,
  type CodeProblem,
  type Devices,
  formOf,
  type Grant,
  guidOf,
  json,
  type MockResponse,
  type Request,
  signIdToken,
  words,
} from '../../harness/index.js';
import type { MicrosoftQuirks } from '../quirks.js';
import { aadsts } from './aadsts.js';
import { type Client, isPublic } from './clients.js';
import { type Resource, resourceOf, resourcesOf, scopesFor, spelled, spelledLike } from './scopes.js';
import { admitsUser, tenantAt, tenantId, tenantOf } from './tenants.js';

export interface IdentityState {
  readonly authority: Authority;
  readonly devices: Devices;
  readonly quirks: MicrosoftQuirks;
}

interface Redeemed {
  readonly grant: Grant;
  readonly nonce?: string | undefined;
  /** The `scope` of the sign-in, which counts if the token request has none. */
  readonly scope?: string | null;
}

const lifetime = { token_type: 'Bearer', expires_in: 3599, ext_expires_in: 3599 };
const codeProblems: Record<CodeProblem, number> = {
  unknown: 70000,
  expired: 70008,
  reused: 54005,
  'wrong-client': 70000,
  'wrong-redirect': 50011,
  'wrong-verifier': 501481,
};
const deviceProblems = { unknown: 70018, expired: 70020, pending: 70016, 'too-soon': 70016, denied: 65004 };

export function knownScopes(text: string | null): string[] {
  return words(text).map((scope) => spelled(scope) ?? aadsts(70011, scope));
}

const isDefault = (scope: string): boolean => scope.endsWith('.default');

/** A token is for one resource. */
function oneResource(scopes: readonly string[], quirks: MicrosoftQuirks): Resource | undefined {
  const [resource, another] = resourcesOf(scopes);
  return another ? aadsts(quirks.twoResourcesAs28000 ? 28000 : 700022) : resource;
}

function redeem({ authority, devices, quirks }: IdentityState, client: Client, form: URLSearchParams): Redeemed {
  const scopes = knownScopes(form.get('scope'));
  switch (form.get('grant_type') ?? aadsts(900144, 'grant_type')) {
    case 'authorization_code': {
      const code = authority.redeemCode(client.id, form);
      if (typeof code === 'string') aadsts(codeProblems[code]);
      if (scopes.length === 0 && resourcesOf(code.grant.scopes).length > 1) aadsts(28003);
      return { grant: code.grant, nonce: code.query.get('nonce') ?? undefined, scope: code.query.get('scope') };
    }
    case 'refresh_token': {
      const result = authority.refresh(client.id, form.get('refresh_token') ?? aadsts(900144, 'refresh_token'));
      if (typeof result === 'string') aadsts(result === 'revoked' ? 50173 : 70000);
      const missing = scopes.filter(
        (scope) => resourceOf(scope) && !scope.endsWith('.default') && !result.grant.scopes.includes(scope),
      );
      return missing.length > 0 ? aadsts(65001, missing.join(' ')) : result;
    }
    case 'urn:ietf:params:oauth:grant-type:device_code': {
      const grant = devices.poll(client.id, form.get('device_code') ?? '', 0);
      if (typeof grant === 'string') aadsts(deviceProblems[grant]);
      return quirks.securityDefaults ? aadsts(530035) : { grant };
    }
    default:
      return aadsts(70003);
  }
}

function idToken(origin: string, { grant: { clientId, scopes, subject = '' }, nonce }: Redeemed): Promise<string> {
  const tid = tenantOf(subject);
  return signIdToken({
    ver: '2.0',
    iss: `${origin}/${tid}/v2.0`,
    aud: clientId,
    sub: guidOf(`${clientId} ${subject}`),
    tid,
    nonce,
    ...(scopes.includes('profile') && { oid: guidOf(subject), preferred_username: subject }),
    ...(scopes.includes('email') && { email: subject }),
  });
}

function appToken({ authority }: IdentityState, client: Client, request: Request): MockResponse {
  if (isPublic(client)) aadsts(7000218);
  if (tenantAt(request.params.authority) !== tenantId) aadsts(50059);
  const [scope, another] = knownScopes(formOf(request).get('scope'));
  if (another || !scope?.endsWith('.default')) aadsts(1002012);
  const grant = { clientId: client.id, subject: undefined, scopes: scopesFor(client.roles, resourceOf(scope)) };
  return json(200, { ...lifetime, access_token: authority.issueAccess(grant).token });
}

/** The token endpoint, once the client is authenticated. */
export async function issueTokens(identity: IdentityState, client: Client, request: Request): Promise<MockResponse> {
  const form = formOf(request);
  if (form.get('grant_type') === 'client_credentials') return appToken(identity, client, request);
  const asked = knownScopes(form.get('scope'));
  const resource = oneResource(asked, identity.quirks);
  if (asked.some(isDefault) && asked.some((scope) => resourceOf(scope) && !isDefault(scope))) {
    aadsts(70011, '.default cannot be combined with the scopes of a resource');
  }
  const redeemed = redeem(identity, client, form);
  const { grant } = redeemed;
  if (!admitsUser(request.params.authority ?? '', grant.subject ?? '')) aadsts(50020);
  const scopes = scopesFor(grant.scopes, resource ?? resourcesOf(grant.scopes)[0]);
  if (resource && resourcesOf(scopes).length === 0) aadsts(65001);
  const all = knownScopes(form.get('scope') ?? redeemed.scope ?? null).filter(isDefault);
  return json(200, {
    ...lifetime,
    // The response names `.default` beside the single scopes, though no request may.
    scope: [...scopes, ...all].map((scope) => spelledLike(words(form.get('scope')), scope)).join(' '),
    access_token: identity.authority.issueAccess(grant, scopes).token,
    refresh_token: grant.scopes.includes('offline_access') ? identity.authority.issueRefresh(grant) : undefined,
    id_token: grant.scopes.includes('openid') ? await idToken(request.url.origin, redeemed) : undefined,
  });
}
