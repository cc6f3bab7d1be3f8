import http from 'node:http';
import https from 'node:https';
import type { Socket } from 'node:net';
import { abortError } from '../errors/abort.js';
import { PosthornError } from '../errors/posthorn-error.js';
import { systemCodeOf } from '../errors/redact.js';
import { isNode } from '../runtime/platform.js';
import { connectionFailure } from './failure.js';
import { type Tunnel, type TunnelRequestOptions, withoutBrackets } from './proxy.js';
import type { HttpBody, HttpRequest, HttpStreamResponse } from './types.js';

const NO_CONNECTION_CODES = ['ECONNREFUSED', 'ENOTFOUND', 'EAI_AGAIN'];

/** Sends one request, and resolves when the response's headers are in. */
export function exchange(
  request: HttpRequest,
  url: URL,
  agent: http.Agent,
  timeoutMs: number,
): Promise<HttpStreamResponse> {
  return new Promise((resolve, reject) => {
    const { method = 'GET', body, signal } = request;
    // A request is `not-sent` only on proof: we never wrote its last byte, or no connection opened. That no event told
    // of a connection proves it on Node alone.
    let connected: boolean | undefined = isNode() ? false : undefined;
    let written = false;
    let response: http.IncomingMessage | undefined;
    const failure = (error: unknown): PosthornError => {
      const mayHaveConnected = connected ?? !NO_CONNECTION_CODES.includes(systemCodeOf(error) ?? '');
      return connectionFailure(error, url.host, mayHaveConnected && written ? 'unknown' : 'not-sent');
    };

    const tunnel: Tunnel = { timeoutMs };
    let outgoing: http.ClientRequest;
    try {
      if (signal?.aborted) throw abortError(signal);
      const options: TunnelRequestOptions = {
        method,
        host: withoutBrackets(url.hostname),
        port: url.port,
        path: url.pathname + url.search,
        headers: headersOf(request),
        agent,
        timeout: timeoutMs,
        tunnel,
      };
      outgoing = (url.protocol === 'https:' ? https : http).request(options);
    } catch (error) {
      reject(failure(error));
      return;
    }

    const stop = (error: unknown): void => {
      reject(failure(error));
      // With no `delivery`: a download's reader gets this error as it is.
      (response ?? outgoing).destroy(connectionFailure(error, url.host, undefined));
      tunnel.opening?.destroy();
    };
    if (signal) {
      const onAbort = (): void => stop(abortError(signal));
      signal.addEventListener('abort', onAbort);
      outgoing.on('close', () => signal.removeEventListener('abort', onAbort));
    }
    outgoing.on('error', stop);
    // After a 101 Node closes the connection, with neither a response nor an error.
    outgoing.on('close', () => response || reject(failure(new Error('it ended without a response'))));
    outgoing.on('timeout', () =>
      stop(
        new PosthornError('timeout', `${url.host} was silent for ${timeoutMs} ms`, {
          hint: 'Check the network, or raise http.timeoutMs.',
          retryable: true,
        }),
      ),
    );
    outgoing.on('socket', (socket) => {
      if (outgoing.reusedSocket) connected = true;
      else socket.once(url.protocol === 'https:' ? 'secureConnect' : 'connect', () => (connected = true));
    });
    outgoing.on('response', (incoming) => {
      response = incoming;
      connected = true;
      // Whoever reads the body hears of its failure; until then, a failure must not end the process.
      incoming.on('error', () => {});
      // Ahead of Node, which would fail the body with a bare "aborted". On workerd a response has no socket.
      const socket: Socket | undefined = isNode() ? incoming.socket : undefined;
      const onCut = (): unknown => incoming.complete || stop(new Error('the response was cut short'));
      socket?.prependListener('close', onCut);
      outgoing.on('close', () => socket?.off('close', onCut));
      // A server that refuses an upload early will not read the rest of it.
      // A turn later, since Node may read the response before it reports a TLS write as done.
      incoming.on(
        'end',
        () => outgoing.writableFinished || setImmediate(() => outgoing.writableFinished || outgoing.destroy()),
      );
      resolve({ status: incoming.statusCode ?? 0, headers: incoming.headers, body: incoming });
    });

    if (body === undefined || typeof body === 'string' || body instanceof Uint8Array) {
      written = true;
      outgoing.end(body);
    } else {
      upload(body, outgoing, request.onUpload, () => (written = true)).catch(stop);
    }
  });
}

function headersOf({ method = 'GET', headers, body }: HttpRequest): http.OutgoingHttpHeaders {
  const all: http.OutgoingHttpHeaders = { 'user-agent': 'posthorn', ...headers };
  if (body === undefined) {
    if (method.startsWith('P')) all['content-length'] = 0;
  } else if (typeof body === 'string' || body instanceof Uint8Array) all['content-length'] = Buffer.byteLength(body);
  else if (body.size !== undefined) all['content-length'] = body.size;
  return all;
}

async function upload(
  body: HttpBody,
  outgoing: http.ClientRequest,
  onUpload: HttpRequest['onUpload'],
  onLastWrite: () => void,
): Promise<void> {
  const wrongSize = (): Error => new PosthornError('internal', `A body is not the ${body.size} bytes that it declared`);
  let bytes = 0;
  for await (const chunk of body.stream()) {
    if (outgoing.destroyed) return;
    bytes += chunk.length;
    if (body.size !== undefined && bytes > body.size) throw wrongSize();
    if (bytes === body.size) onLastWrite();
    if (!outgoing.write(chunk)) await drained(outgoing);
    onUpload?.(bytes);
  }
  if (body.size !== undefined && bytes < body.size) throw wrongSize();
  onLastWrite();
  outgoing.end();
}

function drained(outgoing: http.ClientRequest): Promise<void> {
  return new Promise((resolve) => {
    const done = (): void => {
      outgoing.off('drain', done).off('close', done);
      resolve();
    };
    outgoing.on('drain', done).on('close', done);
  });
}
