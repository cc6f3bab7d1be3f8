import { STATUS_CODES } from 'node:http';
import {
  header,
  headerOf,
  headersOf,
  type MockResponse,
  mediaType,
  type Outcome,
  parameterOf,
  type Request,
  randomId,
  type Served,
  splitMime,
  splitMultipart,
} from '../harness/index.js';
import { apiError, invalid } from './errors.js';

function runPart(outer: Request, part: Buffer, dispatch: Served['dispatch']): Outcome | Promise<Outcome> {
  const inner = splitMime(part).body;
  const { fields, body } = splitMime(inner);
  const [, method, target] = /^([A-Z]+) (\/gmail\/\S+)(?: HTTP\/1\.1)?$/.exec(fields[0] ?? '') ?? [];
  if (!method || !target || !headerOf(part, 'content-type')?.startsWith('application/http')) {
    return apiError('invalidArgument', 400, 'A part must be application/http, with the path of a Gmail call');
  }
  const own = headersOf(inner).map(({ name, value }) => [name.toLowerCase(), value]);
  const headers = { authorization: outer.headers.authorization, ...Object.fromEntries(own) };
  return dispatch({ method, url: new URL(target, outer.url), headers, body });
}

/** Each call meets faults by itself. The answers come in reverse, as Google promises no order. */
export async function runBatch(
  request: Request,
  dispatch: Served['dispatch'],
  callsAtOnce: number,
): Promise<MockResponse> {
  const boundary = parameterOf(header(request, 'content-type'), 'boundary');
  if (mediaType(request) !== 'multipart/mixed' || !boundary) invalid('A batch must be multipart/mixed');
  const { parts, closed } = splitMultipart(request.body, boundary);
  if (!closed || parts.length === 0) invalid('Failed to parse the batch request');
  if (parts.length > 100) invalid('Inner request count exceeds the limit. Received: more than 100, Limit: 100');

  const mark = `batch_${randomId()}`;
  const answers: string[] = [];
  for (const [index, part] of parts.entries()) {
    const outcome =
      index < callsAtOnce ? await runPart(request, part, dispatch) : apiError('tooManyConcurrentRequests');
    const { status, body = '' } = typeof outcome === 'string' ? apiError('backendError') : outcome;
    const id = headerOf(part, 'content-id')?.replace(/^(<?)/, '$1response-');
    const head = [`--${mark}`, 'Content-Type: application/http', ...(id ? [`Content-ID: ${id}`] : [])];
    const response = [`HTTP/1.1 ${status} ${STATUS_CODES[status]}`, 'Content-Type: application/json; charset=UTF-8'];
    answers.unshift([...head, '', ...response, '', body, ''].join('\r\n'));
  }
  return {
    status: 200,
    headers: { 'content-type': `multipart/mixed; boundary=${mark}` },
    body: `${answers.join('')}--${mark}--\r\n`,
  };
}
