import { z } from 'zod';
import { isLoopback } from '../../http/url.js';

/** Where an OAuth service is and how it differs from the standard, as plain JSON. Write one for any service. */
export interface OAuthUri {
  /** Shown in errors and on the page after a sign-in. */
  readonly name: string;
  /** Where a developer registers an app. */
  readonly consoleUrl?: string | undefined;
  /** The page where the user signs in. */
  readonly authorize?: string | undefined;
  /** For OAuth 1.0a, the access-token endpoint. */
  readonly token?: string | undefined;
  /** The endpoint for client credentials, if it is not `token`. */
  readonly appToken?: string | undefined;
  /** The endpoint that revokes tokens (RFC 7009). */
  readonly revoke?: string | undefined;
  /** The endpoint that issues device codes (RFC 8628). */
  readonly device?: string | undefined;
  /** Makes it an OAuth 1.0a service. */
  readonly requestToken?: string | undefined;
  /** What an id_token's `iss` must be. `{tenantid}` stands for the token's `tid`. */
  readonly issuer?: string | undefined;
  /** `iss` may also come without its `https://`, as Google's does. */
  readonly bareIssuer?: boolean | undefined;
  /** The keys that id_tokens are signed with. Without it, the TLS connection to `token` vouches for them. */
  readonly jwks?: string | undefined;
  /** A loopback address with no port gets a free one. @defaultValue `http://127.0.0.1/` */
  readonly redirectUri?: string | undefined;
  /** The scopes to ask for by default. */
  readonly scopes?: readonly string[] | undefined;
  /** What joins the scopes in a request. @defaultValue a space */
  readonly scopeSeparator?: ' ' | ',' | undefined;
  /** Each access token is for one resource, which a scope names in front of its last `/`, as at Microsoft. */
  readonly tokenPerResource?: boolean | undefined;
  /** The only origins that `request` sends a token to. A relative URL goes to the first. */
  readonly apiOrigins?: readonly string[] | undefined;
  /** Where the client secret goes. @defaultValue `body` */
  readonly clientAuth?: 'body' | 'basic' | undefined;
  /** How an RSA certificate signs client assertions. @defaultValue `RS256` */
  readonly assertionAlgorithm?: 'RS256' | 'PS256' | undefined;
  /** Whether a sign-in uses PKCE (RFC 7636). @defaultValue true */
  readonly pkce?: boolean | undefined;
  /** It takes `login_hint` and `prompt=select_account`, so an account's sign-in sends one of them. */
  readonly loginHints?: boolean | undefined;
  /** A refresh token still works after it has been used, so a refresh whose response is lost can be retried at once. */
  readonly reusableRefreshTokens?: boolean | undefined;
  /** Added to each authorize request. */
  readonly authorizeParams?: Readonly<Record<string, string>> | undefined;
}

function isSecure(text: string): boolean {
  const url = URL.parse(text);
  return url?.protocol === 'https:' || (url?.protocol === 'http:' && isLoopback(url.hostname));
}

export const endpointSchema = z.string().refine(isSecure, 'must be an https URL, or http to a loopback address');

const endpoint = endpointSchema.optional();
const words = z.array(z.string().min(1)).readonly().optional();

type FieldSchema<Value> = [Value] extends [boolean]
  ? z.ZodBoolean
  : [Value] extends [string]
    ? string extends Value
      ? z.ZodString
      : z.ZodEnum<{ [Choice in Value]: Choice }>
    : [Value] extends [readonly string[]]
      ? z.ZodReadonly<z.ZodArray<z.ZodString>>
      : z.ZodRecord<z.ZodString, z.ZodString>;

// Mapping over `OAuthUri` keeps its doc comments, and keeps the schema from drifting away from it.
type PresetShape = {
  -readonly [Field in keyof OAuthUri]-?: Field extends 'name'
    ? z.ZodString
    : z.ZodOptional<FieldSchema<NonNullable<OAuthUri[Field]>>>;
};

/** Checks a preset, for a provider whose options or accounts may name one. */
export const presetSchema: z.ZodObject<PresetShape, z.core.$strict> = z.strictObject({
  name: z.string().min(1),
  consoleUrl: endpoint,
  authorize: endpoint,
  token: endpoint,
  appToken: endpoint,
  revoke: endpoint,
  device: endpoint,
  requestToken: endpoint,
  issuer: z.string().optional(),
  bareIssuer: z.boolean().optional(),
  jwks: endpoint,
  redirectUri: z.string().optional(),
  scopes: words,
  scopeSeparator: z.enum([' ', ',']).optional(),
  tokenPerResource: z.boolean().optional(),
  apiOrigins: z.array(endpointSchema).readonly().optional(),
  clientAuth: z.enum(['body', 'basic']).optional(),
  assertionAlgorithm: z.enum(['RS256', 'PS256']).optional(),
  pkce: z.boolean().optional(),
  loginHints: z.boolean().optional(),
  reusableRefreshTokens: z.boolean().optional(),
  authorizeParams: z.record(z.string(), z.string()).optional(),
});

/** Addresses to use in place of a preset's own, such as the sandbox's. `api` is an origin. */
export type OAuthEndpoints = Pick<
  OAuthUri,
  'authorize' | 'token' | 'appToken' | 'revoke' | 'device' | 'requestToken' | 'issuer' | 'jwks'
> & {
  /** The origin of the service's API. */
  readonly api?: string | undefined;
};

export function withEndpoints(preset: OAuthUri, { api, ...endpoints }: OAuthEndpoints = {}): OAuthUri {
  const given = Object.fromEntries(Object.entries(endpoints).filter(([, url]) => url !== undefined));
  const origin = URL.parse(endpoints.token ?? '')?.origin;
  const atOrigin = (url: string | undefined): string | undefined => url && `${origin}${new URL(url).pathname}`;
  // Another token service has its own keys, and its tokens and secrets must not reach the vendor.
  const moved = origin !== undefined && {
    issuer: undefined,
    jwks: undefined,
    revoke: undefined,
    device: atOrigin(preset.device),
    appToken: atOrigin(preset.appToken),
    requestToken: atOrigin(preset.requestToken),
  };
  return { ...preset, ...moved, ...given, ...(api !== undefined && { apiOrigins: [api] }) };
}
