import {
  header,
  headerOf,
  type Label,
  type MockResponse,
  mediaType,
  parameterOf,
  parseJson,
  type Request,
  type Route,
  randomId,
  refuse,
  splitMime,
  splitMultipart,
} from '../harness/index.js';
import { admit, answer, type Call, type Gmail, jsonOf } from './api.js';
import { apiError, invalid, notFound } from './errors.js';
import { type Writer, writers } from './writing.js';

const maxBytes = 36_700_160;
const chunkUnit = 262_144;

interface UploadSession {
  readonly call: Call;
  readonly writer: Writer;
  readonly metadata: unknown;
  readonly chunks: Buffer[];
  received: number;
  total: number | undefined;
  result?: Promise<MockResponse>;
}

function checkSize(size: number): void {
  if (size > maxBytes) refuse(apiError('uploadTooLarge', 413, `Media is too large. Limit: ${maxBytes}`));
}

function checkType(type = ''): void {
  if (!/^message\//i.test(type)) invalid(`Media type '${type}' is not supported. Valid media types: [message/*]`);
}

async function write(call: Call, writer: Writer, metadata: unknown, media: Buffer): Promise<MockResponse> {
  checkSize(media.length);
  return answer(call, await writer.write(call, metadata, media));
}

function writeMultipart(call: Call, writer: Writer): Promise<MockResponse> {
  const { request } = call;
  const boundary = parameterOf(header(request, 'content-type'), 'boundary');
  if (mediaType(request) !== 'multipart/related' || !boundary) invalid('A multipart upload must be multipart/related');
  const { parts, closed } = splitMultipart(request.body, boundary);
  const [metadata, media] = parts;
  if (!metadata || !media || parts.length > 2 || !closed) invalid('A multipart upload has exactly two parts');
  if (!headerOf(metadata, 'content-type')?.startsWith('application/json')) invalid('The first part must be JSON');
  checkType(headerOf(media, 'content-type'));
  return write(call, writer, parseJson(splitMime(metadata).body), splitMime(media).body);
}

/** A probe has no `start`. A PUT with no Content-Range is the whole message. */
function rangeOf(request: Request): { start: number | undefined; end: number; total: number | undefined } | undefined {
  const { length } = request.body;
  const text = header(request, 'content-range') ?? `bytes 0-${length - 1}/${length}`;
  const found = /^bytes (?:\*|(\d+)-(\d+))\/(?:\*|(\d+))$/.exec(text);
  if (!found) return undefined;
  const [, start, last, total] = [...found].map((number) => (number === undefined ? undefined : Number(number)));
  return { start, end: (last ?? -1) + 1, total };
}

/** Google's upload protocol: media, multipart and resumable. */
export class Uploads {
  readonly #gmail: Gmail;
  readonly #sessions = new Map<string, UploadSession>();

  constructor(gmail: Gmail) {
    this.#gmail = gmail;
  }

  expire(): void {
    this.#sessions.clear();
  }

  routes(): Route[] {
    const paths = writers.flatMap((writer) =>
      ['', '/resumable'].map((prefix) => ({ writer, path: `${prefix}/upload/gmail/v1/users/:user${writer.path}` })),
    );
    return paths.flatMap(({ writer, path }) =>
      [...new Set([writer.method, 'PUT'])].map((method) => ({
        method,
        path,
        labels: (request: Request) => this.#labels(writer, request),
        handle: (request: Request) => {
          if (request.url.searchParams.has('upload_id')) return this.#continue(request);
          return method === writer.method ? this.#begin(writer, request) : notFound();
        },
      })),
    );
  }

  #sessionOf({ url }: Request): UploadSession | undefined {
    return this.#sessions.get(url.searchParams.get('upload_id') ?? '');
  }

  /** Only the request that completes a message counts as the send. */
  #labels(writer: Writer, request: Request): Label<'google'>[] {
    const query = request.url.searchParams;
    if (!query.has('upload_id')) return query.get('uploadType') === 'resumable' ? ['upload'] : [writer.label];
    const range = rangeOf(request);
    if (range?.start === undefined) return ['probe'];
    return range.end === (range.total ?? this.#sessionOf(request)?.total) ? ['chunk', writer.label] : ['chunk'];
  }

  async #begin(writer: Writer, request: Request): Promise<MockResponse> {
    const call = await admit(this.#gmail, writer, request);
    const type = call.query.get('uploadType');
    if (type === 'multipart') return writeMultipart(call, writer);
    if (type === 'media') {
      checkType(mediaType(request));
      return write(call, writer, {}, request.body);
    }
    if (type !== 'resumable') invalid(`Invalid uploadType: ${type}`);
    checkType(header(request, 'x-upload-content-type'));
    const length = header(request, 'x-upload-content-length');
    if (length !== undefined && !/^\d+$/.test(length)) invalid('Invalid X-Upload-Content-Length');
    checkSize(Number(length ?? 0));
    const id = randomId(30);
    const total = length === undefined ? undefined : Number(length);
    this.#sessions.set(id, { call, writer, metadata: jsonOf(request), chunks: [], received: 0, total });
    return { status: 200, headers: { location: `${request.url.href}&upload_id=${id}` } };
  }

  /** The session's URL is its credential, so it outlives the access token. */
  async #continue(request: Request): Promise<MockResponse> {
    const { quirks } = this.#gmail;
    const session = this.#sessionOf(request) ?? notFound();
    if (session.result && quirks.staleUploadStatus && request.body.length === 0) return { status: 308 };
    if (session.result && quirks.resendsFinishedUploads && request.body.length === session.total)
      return write(session.call, session.writer, session.metadata, request.body);
    if (session.result) return quirks.forgetFinishedUploads ? notFound() : session.result;
    const { start, end, total = session.total } = rangeOf(request) ?? invalid('Failed to parse Content-Range header.');
    if (total !== (session.total ?? total)) invalid('The total size differs from the one declared.');
    if (request.body.length !== end - (start ?? 0)) invalid('The body does not match Content-Range.');
    checkSize(total ?? end);
    if (start !== undefined) {
      if (start > session.received || end > (total ?? end))
        invalid(`Invalid range: ${session.received} bytes were received.`);
      if (end !== total && request.body.length % chunkUnit !== 0)
        invalid(`A chunk must be a multiple of ${chunkUnit} bytes.`);
      session.chunks.push(request.body.subarray(session.received - start));
      session.received = Math.max(session.received, end);
    }
    session.total = total;
    if (session.received !== total) {
      const range = `${quirks.bareRange ? '' : 'bytes='}0-${session.received - 1}`;
      return { status: 308, headers: session.received > 0 ? { range } : {} };
    }
    const media = Buffer.concat(session.chunks.splice(0));
    session.result = write(session.call, session.writer, session.metadata, media);
    return session.result;
  }
}
