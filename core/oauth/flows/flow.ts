import type { Client } from '../client.js';
import type { AuthorizeParams } from '../options.js';
import type { Tokens } from '../tokens/tokens.js';
import type { PendingLogin } from './pending-login.js';

export interface AuthorizationRequest {
  redirectUri: string;
  scopes: readonly string[] | undefined;
  params: AuthorizeParams;
  signal: AbortSignal | undefined;
}

/** The steps of a sign-in by redirect, which OAuth 2 and OAuth 1.0a each fill in their own way. */
export interface Flow {
  begin(client: Client, request: AuthorizationRequest): Promise<{ url: URL; pending: PendingLogin }>;
  /** Returns the code or verifier in a redirect, or throws the error in it. */
  parseCallback(client: Client, redirect: URLSearchParams): string;
  exchangeCode(client: Client, code: string, pending: PendingLogin, signal: AbortSignal | undefined): Promise<Tokens>;
}
