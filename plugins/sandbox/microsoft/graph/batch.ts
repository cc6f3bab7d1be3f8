import { z } from 'zod';
import { json, type MockResponse, mediaType, parseJson, type Request, type Served } from '../../harness/index.js';
import { accessOf, bodyOf, type Graph } from './api.js';
import { fail, graphError } from './errors.js';

const partSchema = z.strictObject({
  id: z.string(),
  method: z.string().toUpperCase(),
  url: z.string(),
  headers: z.record(z.string(), z.string()).default({}),
  body: z.unknown().optional(),
  dependsOn: z.array(z.string()).default([]),
});

/** A body that is not JSON travels as base64, both ways. Only the token is taken from the outer request. */
async function runPart(
  outer: Request,
  part: z.infer<typeof partSchema>,
  dispatch: Served['dispatch'],
): Promise<MockResponse> {
  const own = Object.entries(part.headers).map(([name, value]) => [name.toLowerCase(), value]);
  const headers = { ...Object.fromEntries(own), authorization: outer.headers.authorization };
  const isJson = mediaType({ headers }) === 'application/json';
  const body =
    typeof part.body === 'string' && !isJson
      ? Buffer.from(part.body, 'base64')
      : Buffer.from(JSON.stringify(part.body) ?? '');
  const url = new URL(`/v1.0/${part.url.replace(/^\//, '')}`, outer.url);
  if (!/^\/v1\.0\/(?:me|users)\b/i.test(url.pathname)) return graphError('BadRequest', { message: 'Invalid url.' });
  const outcome = await dispatch({ method: part.method, url, headers, body });
  return typeof outcome === 'string' ? graphError('ServiceUnavailable') : outcome;
}

function answerOf(id: string, { status, headers = {}, body }: MockResponse): object {
  const bytes = typeof body === 'string' || Buffer.isBuffer(body) ? Buffer.from(body) : undefined;
  const isJson = mediaType({ headers }) === 'application/json';
  const capitalised = Object.entries(headers).map(([name, value]) => [
    name.replace(/\b\w/g, (c) => c.toUpperCase()),
    value,
  ]);
  return {
    id,
    status,
    headers: Object.fromEntries(capitalised),
    body: bytes && (isJson ? parseJson(bytes) : bytes.toString('base64')),
  };
}

/** Each call meets faults by itself. The answers come in reverse, as Graph promises no order. */
export async function runBatch(graph: Graph, request: Request, dispatch: Served['dispatch']): Promise<MockResponse> {
  accessOf(graph, request);
  if (request.body.length > graph.quirks.requestLimitBytes) fail('RequestEntityTooLarge');
  const { requests } = bodyOf(request, z.strictObject({ requests: z.array(partSchema).min(1).max(20) }));
  if (new Set(requests.map(({ id }) => id)).size < requests.length) fail('BadRequest', 'Request ids must be unique.');
  for (const { headers, body } of requests) {
    const hasType = Object.keys(headers).some((name) => name.toLowerCase() === 'content-type');
    if (body !== undefined && !hasType) fail('BadRequest', 'A request with a body must have a Content-Type.');
  }
  const responses = new Map<string, MockResponse>();
  for (const part of requests) {
    const ready = part.dependsOn.every((id) => (responses.get(id)?.status ?? 424) < 400);
    responses.set(
      part.id,
      ready ? await runPart(request, part, dispatch) : graphError('FailedDependency', { status: 424 }),
    );
  }
  return json(200, { responses: [...responses].map(([id, response]) => answerOf(id, response)).reverse() });
}
