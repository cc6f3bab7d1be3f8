import type { IncomingMessage } from 'node:http';
import { decodeText, PosthornError } from '../../../core/plugin-entry.js';
import type { AccessControl, ApiKey } from '../access/index.js';

const maxDepth = 64;

export function invalid(message: string, hint: string): PosthornError {
  return new PosthornError('invalid-input', message, { hint, delivery: 'not-sent' });
}

export function bearerOf(request: IncomingMessage): string | undefined {
  return /^bearer +(\S+)$/i.exec(request.headers.authorization ?? '')?.[1];
}

/** Refuses a parameter that would otherwise be passed over, such as a misspelt `at`. */
export function queryOf(url: URL, allowed: readonly string[]): Record<string, string> {
  const names = [...url.searchParams.keys()];
  const wrong = names.find((name, index) => !allowed.includes(name) || names.indexOf(name) !== index);
  if (wrong === undefined) return Object.fromEntries(url.searchParams);
  const hint = allowed.length > 0 ? `This route takes ${allowed.join(', ')}.` : 'This route takes none.';
  throw invalid(`The query parameter ${JSON.stringify(wrong)} is unknown or repeated`, hint);
}

/** Passes `use` the JSON body, whatever its declared type: `curl -d` calls it a form. No body is `{}`. */
export function withJson<T>(
  access: AccessControl,
  key: ApiKey,
  request: IncomingMessage,
  use: (input: unknown) => Promise<T>,
): Promise<T> {
  if (request.readableEnded) {
    // The framework that the handler is mounted in has read it.
    const body = 'body' in request ? request.body : undefined;
    if (body === undefined && (Number(request.headers['content-length']) > 0 || request.headers['transfer-encoding'])) {
      throw new PosthornError('invalid-config', 'The request body was read before it reached the handler');
    }
    return use(typeof body === 'string' || Buffer.isBuffer(body) ? parse(request, Buffer.from(body)) : (body ?? {}));
  }
  if (Number(request.headers['content-length']) > access.limits.maxRequestBytes) throw access.bodies.tooLarge();
  if ((request.headers['content-encoding'] ?? 'identity') !== 'identity') {
    throw invalid('A compressed body is not read', 'Send it without Content-Encoding.');
  }
  return access.bodies.read(key, request, (bytes) => use(parse(request, bytes)));
}

function parse(request: IncomingMessage, bytes: Buffer): unknown {
  const encoding = /;\s*charset="?([\w-]+)/i.exec(request.headers['content-type'] ?? '')?.[1];
  const { text, guessed } = decodeText(bytes, { encoding });
  if (guessed) throw invalid('The body is not UTF-8', 'Send UTF-8, or name the charset in Content-Type.');
  if (text.trim() === '') return {};
  checkShape(text);
  try {
    return JSON.parse(text);
  } catch (error) {
    const position = /position \d+/.exec(String(error))?.[0];
    throw invalid(`The body is not JSON${position ? ` at ${position}` : ''}`, 'Send the input as one JSON object.');
  }
}

const maxValues = 1_000_000;

/** Megabytes of brackets would take JSON.parse seconds and many times their size, while every other client waits. */
function checkShape(text: string): void {
  const token = /["[\]{},]/g;
  let depth = 0;
  let values = 0;
  for (let match = token.exec(text); match; match = token.exec(text)) {
    if (match[0] === '"') token.lastIndex = endOfString(text, match.index);
    else if (match[0] === '[' || match[0] === '{') depth++;
    else if (match[0] !== ',') depth--;
    if (depth > maxDepth || ++values > maxValues) {
      const message = `The body is nested more than ${maxDepth} deep or has more than ${maxValues} tokens`;
      throw new PosthornError('too-large', message, { hint: 'Send bytes as base64 text.', delivery: 'not-sent' });
    }
  }
}

function endOfString(text: string, start: number): number {
  for (let end = text.indexOf('"', start + 1); end >= 0; end = text.indexOf('"', end + 1)) {
    let slashes = 0;
    while (text[end - 1 - slashes] === '\\') slashes++;
    if (slashes % 2 === 0) return end + 1;
  }
  return text.length;
}
