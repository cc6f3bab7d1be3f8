import type { ITwitterApiBeforeRequestConfigHookArgs } from 'twitter-api-v2';
import { type ApiRequest, ByteSource, type FileValue, multipart } from '../../../core/plugin-entry.js';

/** A request as twitter-api-v2 hands it to a plugin, before it has encoded anything. */
export type LibraryRequest = ITwitterApiBeforeRequestConfigHookArgs['params'];

export const X_API = 'https://api.x.com';

/** Turns the library's request into ours. A URL on X's API becomes relative, and so goes to `endpoints.api`. */
export function toApiRequest(request: LibraryRequest): ApiRequest {
  const method = request.method.toUpperCase();
  const url = request.url.replace(/(?<=\/):([a-z_]+)/gi, (placeholder, name: string) => {
    const value = request.params?.[name];
    return value === undefined ? placeholder : encodeURIComponent(String(value));
  });
  const body = ['POST', 'PUT', 'PATCH'].includes(method) ? encodeBody(request) : {};
  return {
    ...body,
    method,
    url: url.startsWith(`${X_API}/`) ? url.slice(X_API.length + 1) : url,
    query: Object.fromEntries(definedEntries(request.query).map(([name, value]) => [name, String(value)])),
    headers: { ...body.headers, ...request.headers },
    timeoutMs: request.timeout,
  };
}

const definedEntries = (fields: object = {}): [string, unknown][] =>
  Object.entries(fields).filter(([, value]) => value !== undefined);

function encodeBody({ url, body, forceBodyMode }: LibraryRequest): Pick<ApiRequest, 'json' | 'body' | 'headers'> {
  if (body === undefined || body instanceof Uint8Array) return { body };
  const mode = forceBodyMode ?? (url.includes('/2/') ? 'json' : 'url');
  if (mode === 'json') return { json: body };
  if (mode === 'form-data') {
    // The library's own encoder copies a whole body byte by byte; this one streams files.
    return multipart(Object.fromEntries(definedEntries(body).map(([name, value]) => [name, toPart(value)])));
  }
  const form = new URLSearchParams(
    definedEntries(body).map(([name, value]): [string, string] => [name, String(value)]),
  );
  // The one character that URLSearchParams leaves bare and an OAuth 1.0a signature escapes.
  return {
    body: form.toString().replaceAll('*', '%2A'),
    headers: { 'content-type': 'application/x-www-form-urlencoded' },
  };
}

function toPart(value: unknown): string | FileValue {
  if (value instanceof Uint8Array) return { content: new ByteSource(value) };
  return value instanceof ByteSource ? { content: value } : String(value);
}
