import { randomUUID } from 'node:crypto';
import { Readable } from 'node:stream';
import { PosthornError } from '../../core/plugin-entry.js';

/** About 10,000 tokens, well within what clients take from one tool call. */
const PAGE_LENGTH = 30_000;
const MAX_FILE_BYTES = 8 * 1024 * 1024;
const MAX_KEPT_LENGTH = 32 * 1024 * 1024;

/** Writes results as JSON, and keeps the rest of a long one until it is asked for. */
export class ResultPages {
  readonly #kept = new Map<string, string>();

  /** The first page of a result, and a note if there is more. */
  async first(result: unknown): Promise<string[]> {
    const text = JSON.stringify((await toPlain(result)) ?? null);
    if (text.length <= PAGE_LENGTH) return [text];
    if (text.length > MAX_KEPT_LENGTH) throw tooLarge(`The result is over ${MAX_KEPT_LENGTH} characters`);
    const id = randomUUID();
    this.#kept.set(id, text);
    let total = [...this.#kept.values()].reduce((sum, { length }) => sum + length, 0);
    for (const [oldest, { length }] of this.#kept) {
      if (total <= MAX_KEPT_LENGTH) break;
      this.#kept.delete(oldest);
      total -= length;
    }
    return this.next(`${id}:0`);
  }

  next(cursor: string): string[] {
    const [, id = '', offset] = /^([\w-]+):(\d+)$/.exec(cursor) ?? [];
    const text = this.#kept.get(id);
    if (text === undefined) {
      throw new PosthornError('cursor-expired', 'That result is no longer kept', { hint: 'Call its tool again.' });
    }
    const start = Number(offset);
    let end = start + PAGE_LENGTH;
    // Half of a surrogate pair is not valid text.
    if (/[\ud800-\udbff]/.test(text.charAt(end - 1))) end--;
    if (end >= text.length) return [text.slice(start)];
    const note = `${text.length - end} more characters follow. Call read_more with the cursor "${id}:${end}".`;
    return [text.slice(start, end), note];
  }
}

/** Bytes and streams become base64. */
async function toPlain(value: unknown): Promise<unknown> {
  if (typeof value !== 'object' || value === null) return value;
  if (value instanceof Uint8Array || value instanceof Readable) {
    return base64Of(value instanceof Readable ? value : [value]);
  }
  if ('toJSON' in value) return value;
  if (Array.isArray(value)) return Promise.all(value.map(toPlain));
  const entries = Object.entries(value).map(async ([name, item]) => [name, await toPlain(item)]);
  return Object.fromEntries(await Promise.all(entries));
}

async function base64Of(source: AsyncIterable<Uint8Array> | Uint8Array[]): Promise<string> {
  const chunks: Uint8Array[] = [];
  let size = 0;
  for await (const chunk of source) {
    size += chunk.length;
    if (size > MAX_FILE_BYTES) throw tooLarge(`A file in the result is over ${MAX_FILE_BYTES} bytes`);
    chunks.push(chunk);
  }
  return Buffer.concat(chunks).toString('base64');
}

const tooLarge = (message: string): PosthornError =>
  new PosthornError('too-large', message, { hint: "Ask for less, such as a message's headers alone." });
