import { PosthornError } from '../../errors/posthorn-error.js';
import { type Client, isOAuth1, observed } from '../client.js';
import { conceal } from '../conceal.js';
import { callBack } from '../hooks.js';
import type { Tokens } from '../tokens/tokens.js';
import { codeFlow } from './code-flow.js';
import type { Ask, Flow } from './flow.js';
import { oauth1Flow } from './oauth1-flow.js';
import { answers, type PendingLogin } from './pending-login.js';

const flowOf = (client: Client): Flow => (isOAuth1(client) ? oauth1Flow : codeFlow);

export async function begin(client: Client, ask: Ask): Promise<{ url: string; pending: PendingLogin }> {
  const { url, pending } = await flowOf(client).begin(client, ask);
  await callBack('beforeAuthorize', () => client.hooks.beforeAuthorize?.({ url }));
  // Not every service reads "+" in a query as a space.
  url.search = url.search.replaceAll('+', '%20');
  return { url: url.href, pending: conceal(pending) };
}

export function proofIn(client: Client, redirect: URLSearchParams, pending: PendingLogin): string {
  if (answers(redirect, pending)) return flowOf(client).proofIn(client, redirect);
  throw new PosthornError('login-state', 'That address is not the answer to this sign-in', {
    hint: 'Give the whole address that the browser was sent to, with everything after the "?".',
  });
}

export const redeem = (client: Client, proof: string, pending: PendingLogin, signal?: AbortSignal): Promise<Tokens> =>
  observed(client, 'token', () => flowOf(client).redeem(client, proof, pending, signal));
