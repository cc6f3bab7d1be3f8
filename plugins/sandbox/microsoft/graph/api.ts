import { z } from 'zod';
import {
  type Access,
  type Authority,
  bearerOf,
  firstIssue,
  guidOf,
  type Harness,
  type HttpService,
  header,
  type Label,
  type Mailboxes,
  type MockResponse,
  mediaType,
  parseJson,
  type Request,
  type Route,
  refuse,
} from '../../harness/index.js';
import type { Folder, Item, Mailbox } from '../exchange/mailbox.js';
import { resourcesOf } from '../identity/scopes.js';
import { sharedAddress, tenantId, tenantOf } from '../identity/tenants.js';
import type { MicrosoftQuirks } from '../quirks.js';
import { fail, graphError, notFound } from './errors.js';

export interface Graph {
  readonly harness: Harness;
  readonly authority: Authority;
  readonly mailboxes: Mailboxes<Mailbox>;
  readonly quirks: MicrosoftQuirks;
}

export interface Call {
  readonly graph: Graph;
  readonly request: Request;
  readonly query: URLSearchParams;
  readonly access: Access;
  readonly box: Mailbox;
  /** True when a user reaches into a mailbox that is not theirs. */
  readonly shared: boolean;
  /** Whether the token has one of these scopes, in the form that this mailbox takes. */
  holds(scopes: readonly string[]): boolean;
}

export interface Method {
  /** The verb, and the path after /me or /users/{id}. `~` is the optional /mailFolders/{id}. */
  readonly line: string;
  readonly label: Label<'microsoft'>;
  /** Any of these. With none, the method decides. */
  readonly scopes: readonly string[];
  run(call: Call): MockResponse | Promise<MockResponse>;
}

export const toSend = ['Mail.Send'];
export const toWrite = ['Mail.ReadWrite'];
export const toRead = ['Mail.Read', ...toWrite];
export const toList = ['Mail.ReadBasic', ...toRead];

export function method(line: string, label: Label<'microsoft'>, scopes: readonly string[], run: Method['run']): Method {
  return { line, label, scopes, run };
}

const owner = '^/v1\\.0/(?:me|users/(?<user>[^/]+))';

export function accessOf({ authority }: Graph, request: Pick<Request, 'headers'>): Access {
  const access = authority.check(bearerOf(request));
  if (typeof access === 'string') fail('InvalidAuthenticationToken');
  if (resourcesOf(access.scopes).includes('exchange')) fail('InvalidAuthenticationToken', 'Invalid audience.');
  return access;
}

export function addressOf({ mailboxes }: Graph, { grant: { subject } }: Access, user: string | undefined): string {
  if (user === undefined) return subject ?? fail('BadRequest', '/me is only valid with a delegated token.');
  const id = user.toLowerCase();
  if (id === subject || (id.includes('@') && tenantOf(id) === tenantId)) return id;
  const known = [subject ?? sharedAddress, sharedAddress, ...mailboxes.all().map(({ address }) => address)];
  return known.find((address) => guidOf(address) === id) ?? fail('ErrorInvalidUser');
}

export function checkSize({ harness, quirks }: Graph, box: Mailbox, { body }: Request): void {
  if (body.length > quirks.requestLimitBytes) fail('RequestEntityTooLarge');
  const waitMs = harness.limits && (box.requests.spend() || box.uploadedBytes.spend(body.length));
  if (waitMs) refuse(graphError('ApplicationThrottled', { message: 'Application is over its request limit.', waitMs }));
}

async function admit(graph: Graph, { scopes, label }: Method, request: Request): Promise<Call> {
  await graph.mailboxes.settled;
  const access = accessOf(graph, request);
  const address = addressOf(graph, access, request.params.user);
  const shared = ![undefined, address].includes(access.grant.subject);
  const holds = (names: readonly string[]): boolean =>
    names.some((name) => access.scopes.includes(`${name}.Shared`) || (!shared && access.scopes.includes(name)));
  if (scopes.length > 0) {
    if (graph.quirks.guestUsers && access.grant.subject !== undefined) refuse({ status: 401 });
    if (!holds(scopes)) fail('ErrorAccessDenied');
    if (shared && address !== sharedAddress) fail(label === 'send' ? 'ErrorSendAsDenied' : 'ErrorAccessDenied');
  }
  const box = graph.mailboxes.open(address);
  checkSize(graph, box, request);
  box.catchUp();
  return { graph, request, query: request.url.searchParams, access, box, shared, holds };
}

/** Graph ignores case, and takes an action with or without its namespace. */
export function routeOf(graph: Graph, rule: Method): Route {
  const [verb = '', path = ''] = rule.line.split(' ');
  const pattern = path
    .replace(/:(\w+)/g, '(?<$1>[^/]+)')
    .replace(/\/([a-z]+)$/i, (_, last: string) => `/(?:microsoft\\.graph\\.)?${last}(?:\\(\\))?`)
    .replace('$value', () => '(?:\\$|%24)value')
    .replace('~', '(?:/mailFolders/(?<folder>[^/]+))?');
  return {
    method: verb,
    path: new RegExp(`${owner}${pattern}/?$`, 'i'),
    labels: [rule.label],
    handle: async (request) => rule.run(await admit(graph, rule, request)),
  };
}

/** Outlook takes four requests at a time from one app to one mailbox. */
export function concurrencyLimit(graph: Graph): NonNullable<HttpService['admit']> {
  const running = new Map<string, number>();
  const pattern = new RegExp(`${owner}/`, 'i');
  return (head) => {
    const found = pattern.exec(head.url.pathname);
    const access = graph.authority.check(bearerOf(head));
    if (!found || typeof access === 'string') return undefined;
    const user = found.groups?.user?.replace('%40', '@').toLowerCase() ?? access.grant.subject ?? '';
    const key = `${access.grant.clientId} ${user.includes('@') ? guidOf(user) : user}`;
    const count = running.get(key) ?? 0;
    if (count >= 4) refuse(graphError('ApplicationThrottled', { waitMs: 1000 }));
    running.set(key, count + 1);
    return () => running.set(key, (running.get(key) ?? 1) - 1);
  };
}

/** The value of one preference in the Prefer header (RFC 7240). */
export function preference({ request }: Call, name: string): string | undefined {
  const found = (header(request, 'prefer') ?? '').split(',').map((one) => one.split('=').map((part) => part.trim()));
  return found
    .find(([key]) => key?.toLowerCase() === name)?.[1]
    ?.replaceAll('"', '')
    .toLowerCase();
}

export function idOf(call: Call, item: Item): string {
  const ignored = call.query.has('$search') && call.graph.quirks.searchIgnoresIdType;
  return preference(call, 'idtype') === 'immutableid' && !ignored ? item.immutableId : item.id;
}

export function itemOf({ box, request }: Call): Item {
  return box.find(request.params.id ?? '') ?? notFound();
}

/** The item of a request that changes it, which Exchange refuses now and then, having changed the item itself. */
export function itemToChange(call: Call): Item {
  const item = itemOf(call);
  const every = call.graph.quirks.conflictEvery;
  return every > 0 && ++call.box.writes % every === 0 ? fail('ErrorIrresolvableConflict') : item;
}

export function folderOf({ box, request }: Call, id = request.params.folder ?? ''): Folder {
  return box.wellKnown.get(id.toLowerCase()) ?? box.folders.get(id) ?? notFound();
}

export function destinationOf(call: Call): Folder {
  return folderOf(call, bodyOf(call.request, z.strictObject({ destinationId: z.string() })).destinationId);
}

/** The JSON body. Graph takes the names at its top level with or without a capital. */
export function bodyOf<T>(request: Request, schema: z.ZodType<T>): T {
  if (request.body.length > 0 && mediaType(request) !== 'application/json') {
    refuse(graphError('RequestBodyRead', { status: 415, message: 'The body must be application/json.' }));
  }
  const value = request.body.length > 0 ? parseJson(request.body) : {};
  if (typeof value !== 'object' || value === null) fail('BadRequest', 'Unable to read the JSON request payload.');
  const fields = Object.entries(value).map(([name, field]) => [name.replace(/^./, (c) => c.toLowerCase()), field]);
  const result = schema.safeParse(Object.fromEntries(fields));
  return result.success ? result.data : fail('RequestBodyRead', firstIssue(result.error));
}
