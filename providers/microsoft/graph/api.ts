import type { z } from 'zod';
import {
  type Account,
  type ApiRequest,
  type HttpResponse,
  type OperationContext,
  PosthornError,
  readJson,
} from '../../../core/plugin-entry.js';
import { forMailbox, READ, WRITE } from '../scopes.js';

/** The mailbox that an account works in, unless that is the signed-in user's own. An app has no `/me`. */
export function otherMailbox({ settings: { mailbox }, grant, address }: Account): string | undefined {
  if (typeof mailbox === 'string') return mailbox;
  return grant === 'app' ? address : undefined;
}

export const addressOf = (account: Account): string | undefined => otherMailbox(account) ?? account.address;

export const isShared = (account: Account): boolean => account.grant === 'user' && otherMailbox(account) !== undefined;

/** Whether the account may do what one of these scopes allows; `undefined` if that is not known. */
export function may({ account }: { account: Account }, scopes: readonly string[]): boolean | undefined {
  const wanted = forMailbox(scopes, isShared(account)).map((scope) => scope.toLowerCase());
  return account.scopes?.some((scope) => wanted.includes(scope.slice(scope.lastIndexOf('/') + 1).toLowerCase()));
}

/** For a need that comes from a call's input, and so is not among its operation's scopes. */
export function scopeMissing(
  account: Account,
  access: 'read' | 'manage',
  what: string,
  cause?: PosthornError,
): PosthornError {
  const [scope = ''] = forMailbox(access === 'read' ? READ : WRITE, isShared(account));
  return new PosthornError('scope-missing', `${what} needs the scope ${scope}`, {
    hint: `Sign in again with access: '${access}', or grant the app ${scope}.`,
    details: { ...cause?.details, scopes: [scope] },
    // The account's other calls, such as smaller messages, are not held up by it.
    affects: 'message',
    status: cause?.status,
    cause,
  });
}

const segment = (text: string): string => encodeURIComponent(Buffer.from(text).toString());

/** A path within the mailbox, each of whose values is escaped as one segment. */
export const path = (texts: TemplateStringsArray, ...ids: string[]): string => String.raw(texts, ...ids.map(segment));

export function rootOf(account: Account): string {
  const mailbox = otherMailbox(account);
  return mailbox === undefined ? '/v1.0/me' : `/v1.0/users/${segment(mailbox).replace('%40', '@')}`;
}

/** An OData string literal. */
export const literal = (text: string): string => `'${text.replaceAll("'", "''")}'`;

export interface GraphRequest extends ApiRequest {
  /** A {@link path} within the mailbox, or a link that Graph gave. */
  url: string;
  pageSize?: number | undefined;
}

/** Ids change when a message moves, unless every request asks for immutable ones. */
export const inMailbox = ({ account }: OperationContext, { url, pageSize, ...request }: GraphRequest): ApiRequest => ({
  url: url.startsWith('/') && !url.startsWith('/v1.0/') ? rootOf(account) + url : url,
  ...request,
  headers: { prefer: `IdType="ImmutableId"${pageSize ? `, odata.maxpagesize=${pageSize}` : ''}`, ...request.headers },
});

export const call = (context: OperationContext, request: GraphRequest): Promise<HttpResponse> =>
  context.request(inMailbox(context, request));

/** Makes a request and checks the shape of its response. */
export async function fetchJson<T>(context: OperationContext, request: GraphRequest, schema: z.ZodType<T>): Promise<T> {
  return readJson(await call(context, request), schema);
}

export const hasStatus = (error: unknown, ...statuses: number[]): error is PosthornError =>
  error instanceof PosthornError && statuses.includes(error.status ?? 0);

/** For `.catch`, where an item's absence is an answer. A mailbox that is missing has another code. */
export function unlessMissing(error: unknown): undefined {
  if (error instanceof PosthornError && error.code === 'not-found') return undefined;
  throw error;
}
