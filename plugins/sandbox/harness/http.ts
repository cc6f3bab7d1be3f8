import type { IncomingHttpHeaders } from 'node:http';
import type { Readable } from 'node:stream';

/** A request with its whole body read. */
export interface Request {
  readonly method: string;
  readonly url: URL;
  readonly headers: IncomingHttpHeaders;
  readonly body: Buffer;
  /** The decoded `:name` segments of the route's path. */
  readonly params: Readonly<Record<string, string>>;
}

export interface MockResponse {
  readonly status: number;
  readonly headers?: Readonly<Record<string, string>>;
  /** A stream stays open until it ends or the client leaves. */
  readonly body?: string | Buffer | Readable;
}

/** Thrown anywhere below a route's handler to answer with `response`. */
export class ResponseError extends Error {
  readonly response: MockResponse;

  constructor(response: MockResponse) {
    super(`Refused with status ${response.status}`);
    this.response = response;
  }
}

export function json(status: number, value: unknown, headers: Record<string, string> = {}): MockResponse {
  return {
    status,
    headers: { 'content-type': 'application/json; charset=utf-8', ...headers },
    body: JSON.stringify(value),
  };
}

/** Redirects to `target` with `params` added to its query. */
export function redirect(target: string, params: Record<string, string | null | undefined> = {}): MockResponse {
  const url = new URL(target);
  for (const [name, value] of Object.entries(params)) if (typeof value === 'string') url.searchParams.set(name, value);
  return { status: 302, headers: { location: url.href } };
}

export function header(request: Pick<Request, 'headers'>, name: string): string | undefined {
  const value = request.headers[name];
  return Array.isArray(value) ? value.join(', ') : value;
}

/** The Content-Type in lower case, without its parameters. */
export function mediaType(request: Pick<Request, 'headers'>): string {
  return (header(request, 'content-type') ?? '').replace(/;.*/s, '').trim().toLowerCase();
}

/** The fields of a form body; none if the body is of another type. */
export function formOf(request: Request): URLSearchParams {
  return new URLSearchParams(mediaType(request) === 'application/x-www-form-urlencoded' ? request.body.toString() : '');
}

/** The parsed JSON, or undefined if it is malformed. */
export function parseJson(bytes: Buffer): unknown {
  try {
    return JSON.parse(bytes.toString());
  } catch {
    return undefined;
  }
}

export function bearerOf(request: Pick<Request, 'headers'>): string | undefined {
  return /^Bearer (\S+)$/.exec(header(request, 'authorization') ?? '')?.[1];
}

/** The client's id and secret, from Basic authentication or the form (RFC 6749 section 2.3.1). */
export function clientOf(request: Request): { id: string | undefined; secret: string | undefined } {
  const basic = /^Basic (\S+)$/i.exec(header(request, 'authorization') ?? '')?.[1];
  if (basic === undefined) {
    const form = formOf(request);
    return { id: form.get('client_id') ?? undefined, secret: form.get('client_secret') ?? undefined };
  }
  const [id, secret] = Buffer.from(basic, 'base64')
    .toString()
    .split(':', 2)
    .map((part) => new URLSearchParams(`v=${part}`).get('v') || undefined);
  return { id, secret };
}

export function isLoopback(url: URL): boolean {
  return ['127.0.0.1', '[::1]', 'localhost'].includes(url.hostname);
}

/** Splits a space-separated list, such as `scope`. */
export function words(text: string | null | undefined): string[] {
  return (text ?? '').split(' ').filter(Boolean);
}

/** Ends a handler with this response. */
export function refuse(response: MockResponse): never {
  throw new ResponseError(response);
}
