import { z } from 'zod';
import { PosthornError } from '../errors/posthorn-error.js';
import { messageOf } from '../errors/redact.js';
import type { Client } from './client.js';
import { maskOnInspect } from './mask-on-inspect.js';
import type { OAuthUri } from './presets/preset.js';
import { badResponse, MAX_RESPONSE_BYTES, readResponse } from './response.js';
import type { Tokens } from './tokens/tokens.js';

type Claims = NonNullable<Tokens['claims']>;

const CLOCK_TOLERANCE_S = 5 * 60;

const CLAIM_PROBLEMS: Readonly<Record<string, string>> = {
  aud: 'it is for another app',
  exp: 'it has expired',
  nbf: 'it is not valid yet',
};

const keysSchema = z.object({ keys: z.array(z.looseObject({})) });

const invalid = (problem: string): PosthornError =>
  new PosthornError('id-token-invalid', `The id_token is refused: ${problem}`, {
    hint: "Check the preset's issuer, the client id and this machine's clock.",
  });

/** Google has two spellings. Microsoft's shared authorities publish a template, to be filled with the tenant's id. */
export function isIssuer({ issuer, bareIssuer }: OAuthUri, named: unknown, tenant: unknown): boolean {
  if (issuer === undefined) return true;
  const filled = typeof tenant === 'string' ? issuer.split('{tenantid}').join(tenant) : issuer;
  if (filled.includes('{tenantid}')) return false;
  return named === filled || (bareIssuer === true && named === filled.replace(/^https?:\/\//, ''));
}

async function readClaims(client: Client, idToken: string, signal: AbortSignal | undefined): Promise<Claims> {
  const { jwks, name } = client.preset;
  const { createLocalJWKSet, decodeJwt, errors, jwtVerify, UnsecuredJWT } = await import('jose');
  const response = jwks && (await client.http.request({ url: jwks, maxBytes: MAX_RESPONSE_BYTES, signal }));
  const keys = response ? keysSchema.safeParse(readResponse(client, response, 'code')) : undefined;
  if (keys?.success === false) throw badResponse(name, 'no signing keys');
  const checks = {
    audience: client.clientId,
    requiredClaims: ['exp'],
    clockTolerance: CLOCK_TOLERANCE_S,
    currentDate: new Date(client.clock.now()),
  };
  try {
    // OpenID Connect Core §3.1.3.7: for a token straight from the token endpoint, TLS may replace the signature check.
    const { payload } = keys
      ? await jwtVerify(idToken, createLocalJWKSet(keys.data), checks)
      : UnsecuredJWT.decode(new UnsecuredJWT(decodeJwt(idToken)).encode(), checks);
    return z.record(z.string(), z.json()).parse(payload);
  } catch (error) {
    const aboutClaim = error instanceof errors.JWTClaimValidationFailed || error instanceof errors.JWTExpired;
    throw invalid((aboutClaim && CLAIM_PROBLEMS[error.claim]) || messageOf(error));
  }
}

function problemOf({ preset, clientId }: Client, claims: Claims, nonce: string | undefined): string | undefined {
  if (!isIssuer(preset, claims.iss, claims.tid)) return `its issuer is not ${preset.issuer}`;
  if ([claims.aud].flat().length > 1 && claims.azp !== clientId) return CLAIM_PROBLEMS.aud;
  // Services that are not full OpenID providers, LinkedIn for one, leave the nonce out.
  const echoes = preset.issuer !== undefined || claims.nonce !== undefined;
  return nonce !== undefined && echoes && claims.nonce !== nonce ? 'it belongs to another sign-in' : undefined;
}

/** Completes a sign-in's tokens with the checked claims, and with the scopes asked for if the response named none. */
export async function withVerifiedClaims(
  client: Client,
  tokens: Tokens,
  asked: { scopes?: readonly string[] | undefined; nonce?: string | undefined },
  signal: AbortSignal | undefined,
): Promise<Tokens> {
  const claims = tokens.idToken === undefined ? undefined : await readClaims(client, tokens.idToken, signal);
  const problem = claims && problemOf(client, claims, asked.nonce);
  if (problem) throw invalid(problem);
  return maskOnInspect({ ...tokens, scopes: tokens.scopes ?? asked.scopes, claims: claims ?? tokens.claims });
}
