import { once } from 'node:events';
import type { ServerResponse } from 'node:http';
import type { PosthornError } from '../../../core/plugin-entry.js';
import { commonHeaders, jsonPieces, serialize } from './response.js';

const heartbeatMs = 15_000;

interface EventSource {
  open(signal: AbortSignal): AsyncIterable<unknown>;
  /** Rejects once the caller may no longer listen. */
  stillAllowed(): Promise<unknown>;
  explain(error: unknown): PosthornError;
  readonly signal: AbortSignal;
}

/** Server-sent events. The next one is asked for only when the client has taken the last. */
export async function sendEvents(response: ServerResponse, source: EventSource): Promise<void> {
  const revoked = new AbortController();
  const signal = AbortSignal.any([source.signal, revoked.signal]);
  const allowed = (): Promise<unknown> => source.stillAllowed().catch((error: unknown) => revoked.abort(error));
  let midEvent = false;
  const heartbeat = setInterval(() => {
    if (!midEvent && !response.writableNeedDrain) response.write(':\n\n');
    void allowed();
  }, heartbeatMs).unref();

  response.writeHead(200, { ...commonHeaders, 'content-type': 'text/event-stream' }).flushHeaders();
  try {
    for await (const event of source.open(signal)) {
      await allowed();
      signal.throwIfAborted();
      midEvent = true;
      response.write('data: ');
      for await (const piece of jsonPieces(serialize(event))) {
        if (!response.write(piece)) await once(response, 'drain', { signal });
      }
      response.write('\n\n');
      midEvent = false;
    }
    response.end('event: end\ndata: {}\n\n');
  } catch (error) {
    if (midEvent || response.destroyed) response.destroy();
    else response.end(`event: error\ndata: ${JSON.stringify({ error: source.explain(signal.reason ?? error) })}\n\n`);
  } finally {
    clearInterval(heartbeat);
  }
}
