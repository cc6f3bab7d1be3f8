import { createHash, randomBytes } from 'node:crypto';
import type { ServiceName } from './labels.js';

/** One consent: what every code and token that came from it stands for. */
export interface Grant {
  readonly clientId: string;
  /** The address or user name; undefined for an app acting as itself. */
  readonly subject: string | undefined;
  readonly scopes: readonly string[];
  revoked?: boolean;
}

export interface Access {
  readonly token: string;
  readonly grant: Grant;
  readonly scopes: readonly string[];
  expiresAt: number;
}

export interface CodeRequest {
  readonly grant: Grant;
  /** The query of the authorization request: redirect_uri, code_challenge, nonce… */
  readonly query: URLSearchParams;
}

export type MailProtocol = 'smtp' | 'imap' | 'pop3';

export interface AuthorityPolicy {
  readonly service: ServiceName;
  readonly codeLifeMs: number;
  readonly accessLifeMs: number;
  /** On refresh: no new refresh token, a new one beside the old, or a new one that voids the old. */
  readonly rotation: 'none' | 'add' | 'single-use';
  /** Whether this token opens `user`'s mailbox over a mail protocol. */
  opensMailbox?(access: Access, user: string, protocol: MailProtocol): boolean;
}

/** Which tokens `issueTokens` makes. */
export interface IssueOptions {
  /** Default: the default user. */
  address?: string | undefined;
  /** Default: every scope. */
  scopes?: readonly string[] | undefined;
  /** Default: the vendor's lifetime. Zero or less gives an expired access token. */
  expiresInMs?: number | undefined;
}

/** Tokens in the shape that `accounts.add` takes. */
export interface IssuedTokens {
  /** The bearer token for API requests. */
  accessToken: string;
  /** The token that gets a new access token. */
  refreshToken: string;
  /** When the access token expires. */
  expiresAt: Date;
}

export type CodeProblem = 'unknown' | 'expired' | 'reused' | 'wrong-client' | 'wrong-redirect' | 'wrong-verifier';
export type TokenProblem = 'unknown' | 'expired' | 'revoked';

export function randomId(bytes = 18): string {
  return randomBytes(bytes).toString('base64url');
}

/** RFC 7636 section 4.6. A verifier with no challenge is a downgrade (RFC 9700 section 2.1.1). */
function provesChallenge(query: URLSearchParams, verifier: string | null): boolean {
  const challenge = query.get('code_challenge');
  if (challenge === null || verifier === null) return challenge === verifier;
  if (!/^[\w.~-]{43,128}$/.test(verifier)) return false;
  const hashed = query.get('code_challenge_method') === 'S256';
  return challenge === (hashed ? createHash('sha256').update(verifier).digest('base64url') : verifier);
}

/** The books of an OAuth 2 server. A problem comes back as a word, which each vendor puts in its own terms. */
export class Authority {
  readonly policy: AuthorityPolicy;
  readonly #codes = new Map<string, CodeRequest & { expiresAt: number; used: boolean }>();
  readonly #access = new Map<string, Access>();
  readonly #refresh = new Map<string, Grant>();

  constructor(policy: AuthorityPolicy) {
    this.policy = policy;
  }

  issueCode(request: CodeRequest): string {
    const code = this.#name('code');
    this.#codes.set(code, { ...request, expiresAt: Date.now() + this.policy.codeLifeMs, used: false });
    return code;
  }

  /** `form` is the token request: code, redirect_uri and code_verifier. */
  redeemCode(clientId: string, form: URLSearchParams): CodeRequest | CodeProblem {
    const entry = this.#codes.get(form.get('code') ?? '');
    if (!entry) return 'unknown';
    if (entry.used) return 'reused';
    entry.used = true;
    if (entry.expiresAt <= Date.now()) return 'expired';
    if (entry.grant.clientId !== clientId) return 'wrong-client';
    if (entry.query.get('redirect_uri') !== form.get('redirect_uri')) return 'wrong-redirect';
    return provesChallenge(entry.query, form.get('code_verifier')) ? entry : 'wrong-verifier';
  }

  issueAccess(grant: Grant, scopes = grant.scopes, lifeMs = this.policy.accessLifeMs): Access {
    const access = { token: this.#name('access'), grant, scopes, expiresAt: Date.now() + lifeMs };
    this.#access.set(access.token, access);
    return access;
  }

  issueRefresh(grant: Grant): string {
    const token = this.#name('refresh');
    this.#refresh.set(token, grant);
    return token;
  }

  /** Both tokens at once, with no sign-in. */
  issueTokens(grant: Grant, lifeMs?: number, scopes?: readonly string[]): IssuedTokens {
    const { token, expiresAt } = this.issueAccess(grant, scopes, lifeMs);
    return { accessToken: token, refreshToken: this.issueRefresh(grant), expiresAt: new Date(expiresAt) };
  }

  /** Applies the rotation policy. A spent token is `unknown`. */
  refresh(clientId: string, token: string): { grant: Grant; refreshToken: string | undefined } | 'unknown' | 'revoked' {
    const grant = this.#refresh.get(token);
    if (grant?.clientId !== clientId) return 'unknown';
    if (grant.revoked) return 'revoked';
    if (this.policy.rotation === 'single-use') this.#refresh.delete(token);
    return { grant, refreshToken: this.policy.rotation === 'none' ? undefined : this.issueRefresh(grant) };
  }

  check(token: string | undefined): Access | TokenProblem {
    const access = this.#access.get(token ?? '');
    if (!access) return 'unknown';
    if (access.grant.revoked) return 'revoked';
    return access.expiresAt <= Date.now() ? 'expired' : access;
  }

  /** The grant behind an access or refresh token. Set its `revoked` to end it. */
  grantOf(token: string): Grant | undefined {
    return this.#refresh.get(token) ?? this.#access.get(token)?.grant;
  }

  /** Every grant that has a token and is not revoked. */
  grants(): Grant[] {
    const all = [...this.#refresh.values(), ...[...this.#access.values()].map((access) => access.grant)];
    return [...new Set(all)].filter((grant) => !grant.revoked);
  }

  expireAll(): void {
    for (const access of this.#access.values()) access.expiresAt = 0;
  }

  revokeAll(): void {
    for (const grant of this.grants()) grant.revoked = true;
  }

  #name(kind: string): string {
    return `sandbox-${this.policy.service}-${kind}.${randomId()}`;
  }
}

/** What a vendor's provider needs to reach the sandbox. */
export interface ClientOptions<Endpoint extends string> {
  /** The id of the registered OAuth client. */
  readonly clientId: string;
  /** The secret of a confidential client. */
  readonly clientSecret?: string;
  /** The mock's URLs, which replace the vendor's. */
  readonly endpoints: Readonly<Record<Endpoint, string>>;
}
