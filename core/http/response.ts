import type { IncomingHttpHeaders } from 'node:http';
import type { z } from 'zod';
import { PosthornError } from '../errors/posthorn-error.js';
import { nameProblems } from '../errors/validation.js';
import type { HttpResponse, HttpStreamResponse } from './types.js';

export const DEFAULT_MAX_BYTES = 64 * 1024 * 1024;
// A Buffer costs some 200 bytes beside its own, so a response that comes a byte at a time is joined as it goes.
const MAX_LOOSE_CHUNKS = 4096;

class BufferedResponse implements HttpResponse {
  readonly status: number;
  readonly headers: IncomingHttpHeaders;
  // Private, so that inspecting a token response shows no token.
  readonly #body: Buffer;

  constructor(status: number, headers: IncomingHttpHeaders, body: Buffer) {
    this.status = status;
    this.headers = headers;
    this.#body = body;
  }

  get body(): Buffer {
    return this.#body;
  }

  text(): string {
    return this.#body.toString();
  }

  json(): unknown {
    try {
      return this.#body.length === 0 ? undefined : JSON.parse(this.text().replace(/^\uFEFF/, ''));
    } catch {
      return undefined;
    }
  }
}

export function readResponse({ status, headers, body }: HttpStreamResponse, maxBytes: number): Promise<HttpResponse> {
  return new Promise((resolve, reject) => {
    // A fault in the packet that held the headers has been reported before anyone could listen.
    if (body.destroyed) return reject(body.errored ?? new Error('the response was cut short'));
    const chunks: Buffer[] = [];
    let size = 0;
    let joined = 0;
    body.on('data', (chunk: Buffer) => {
      size += chunk.length;
      if (size <= maxBytes) chunks.push(chunk);
      else body.destroy(new PosthornError('too-large', `The response is over the limit of ${maxBytes} bytes`));
      if (chunks.length - joined >= MAX_LOOSE_CHUNKS) joined = chunks.push(Buffer.concat(chunks.splice(joined)));
    });
    body.on('error', reject);
    body.on('end', () => resolve(new BufferedResponse(status, headers, Buffer.concat(chunks))));
  });
}

/** A response's JSON, checked against a schema. Anything else is a `bad-response` that names the field. */
export function readJson<T>(response: Pick<HttpResponse, 'json'>, schema: z.ZodType<T>): T {
  const result = schema.safeParse(response.json());
  if (result.success) return result.data;
  throw new PosthornError(
    'bad-response',
    `The service's response has an unexpected shape: ${nameProblems(result.error).text}`,
    {
      hint: 'Check the endpoint, and any proxy in between.',
    },
  );
}

/** Reads `Retry-After` as seconds, which Graph may send as a fraction, or as a date (RFC 9110 §10.2.3). */
export function retryAfterMs(headers: IncomingHttpHeaders, now: number): number | undefined {
  const value = headers['retry-after']?.trim();
  if (!value) return undefined;
  const ms = /^[\d.]+$/.test(value) ? Number(value) * 1000 : Date.parse(value) - now;
  return Number.isFinite(ms) ? Math.max(0, Math.ceil(ms)) : undefined;
}
