import { PosthornError } from '../../errors/posthorn-error.js';
import { type Client, isOAuth1, withHooks } from '../client.js';
import { invokeCallback } from '../hooks.js';
import { maskOnInspect } from '../mask-on-inspect.js';
import type { Tokens } from '../tokens/tokens.js';
import { codeFlow } from './code-flow.js';
import type { AuthorizationRequest, Flow } from './flow.js';
import { oauth1Flow } from './oauth1-flow.js';
import { matchesLogin, type PendingLogin } from './pending-login.js';

const flowOf = (client: Client): Flow => (isOAuth1(client) ? oauth1Flow : codeFlow);

export async function begin(
  client: Client,
  request: AuthorizationRequest,
): Promise<{ url: string; pending: PendingLogin }> {
  const { url, pending } = await flowOf(client).begin(client, request);
  await invokeCallback('beforeAuthorize', () => client.hooks.beforeAuthorize?.({ url }));
  // Not every service reads "+" in a query as a space.
  url.search = url.search.replaceAll('+', '%20');
  return { url: url.href, pending: maskOnInspect(pending) };
}

export function parseCallback(client: Client, redirect: URLSearchParams, pending: PendingLogin): string {
  if (matchesLogin(redirect, pending)) return flowOf(client).parseCallback(client, redirect);
  throw new PosthornError('login-state', 'That address is not the answer to this sign-in', {
    hint: 'Give the whole address that the browser was sent to, with everything after the "?".',
  });
}

export const exchangeCode = (
  client: Client,
  code: string,
  pending: PendingLogin,
  signal?: AbortSignal,
): Promise<Tokens> => withHooks(client, 'token', () => flowOf(client).exchangeCode(client, code, pending, signal));
