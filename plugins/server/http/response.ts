import { randomUUID } from 'node:crypto';
import type { OutgoingHttpHeaders, ServerResponse } from 'node:http';
import { Readable } from 'node:stream';
import { pipeline } from 'node:stream/promises';
import type { PosthornError } from '../../../core/plugin-entry.js';

const statuses = new Map([
  ['invalid-input', 400],
  ['unauthorized', 401],
  ['forbidden', 403],
  ['tls-required', 403],
  ['scope-missing', 403],
  ['wrong-mailbox', 403],
  ['account-not-found', 404],
  ['not-found', 404],
  ['conflict', 409],
  ['cursor-expired', 410],
  ['too-large', 413],
  ['rejected', 422],
  ['unsupported', 422],
  // The account's own credentials failed. 401 would tell the client that its key did.
  ['auth-failed', 424],
  ['login-required', 424],
  ['daily-limit', 429],
  ['rate-limited', 429],
  ['internal', 500],
  ['bad-response', 502],
  ['network', 502],
  ['proxy', 502],
  ['tls', 502],
  ['aborted', 503],
  ['closed', 503],
  ['unavailable', 503],
  ['timeout', 504],
]);

export const commonHeaders = { 'cache-control': 'no-store', 'x-content-type-options': 'nosniff' };

export function sendText(response: ServerResponse, status: number, text: string, headers: OutgoingHttpHeaders): void {
  response.writeHead(status, { ...commonHeaders, 'content-length': Buffer.byteLength(text), ...headers }).end(text);
}

export function sendError(response: ServerResponse, error: PosthornError, status?: number): void {
  // Clients and proxies retry a request after 502, 503 and 504, which must not happen if the mail may have gone.
  const usual = error.delivery === 'unknown' ? 500 : (statuses.get(error.code) ?? (error.retryable ? 503 : 422));
  sendText(response, status ?? usual, JSON.stringify({ error }), {
    'content-type': 'application/json',
    ...(error.code === 'unauthorized' && { 'www-authenticate': 'Bearer' }),
    ...(error.retryAfterMs !== undefined && { 'retry-after': String(Math.ceil(error.retryAfterMs / 1000)) }),
  });
}

/** Writes a result as JSON, with bytes as base64. Streams in it are passed through, never gathered. */
export async function sendJson(response: ServerResponse, status: number, value: unknown): Promise<void> {
  const { texts, streams } = serialize(value);
  const type = { 'content-type': 'application/json' };
  if (streams.length === 0) return sendText(response, status, texts.join(''), type);
  response.writeHead(status, { ...commonHeaders, ...type });
  await pipeline(jsonPieces({ texts, streams }), response);
}

/** JSON text with a gap between each two `texts`, for the base64 of a stream. */
interface Serialized {
  readonly texts: readonly string[];
  readonly streams: readonly Readable[];
}

// Random, so that no user's text can be taken for a gap.
const gap = randomUUID();

export function serialize(result: unknown): Serialized {
  const streams: Readable[] = [];
  const plain = (value: unknown): unknown => {
    if (typeof value !== 'object' || value === null) return value;
    if (value instanceof Uint8Array)
      return Buffer.from(value.buffer, value.byteOffset, value.length).toString('base64');
    if (value instanceof Readable) {
      // It may fail before it is read; reading it then reports that.
      streams.push(value.on('error', () => {}));
      return gap;
    }
    if ('toJSON' in value) return value;
    if (Array.isArray(value)) return value.map(plain);
    return Object.fromEntries(Object.entries(value).map(([name, item]) => [name, plain(item)]));
  };
  return { texts: JSON.stringify(plain(result) ?? null).split(gap), streams };
}

export async function* jsonPieces({ texts, streams }: Serialized): AsyncGenerator<string> {
  try {
    for (const [index, text] of texts.entries()) {
      yield text;
      let rest: Buffer = Buffer.alloc(0);
      for await (const chunk of streams[index] ?? []) {
        const bytes = Buffer.concat([rest, Buffer.from(chunk)]);
        const whole = bytes.length - (bytes.length % 3);
        rest = bytes.subarray(whole);
        yield bytes.toString('base64', 0, whole);
      }
      yield rest.toString('base64');
    }
  } finally {
    for (const stream of streams) stream.destroy();
  }
}
