import { once } from 'node:events';
import { createServer, type IncomingMessage, type ServerResponse } from 'node:http';
import { createServer as createTlsServer } from 'node:https';
import type { Server, Socket } from 'node:net';
import { pipeline, Readable } from 'node:stream';
import { PosthornError } from '../../../core/plugin-entry.js';
import type { Certificate } from './certificate.js';
import { isLoopback, type MockResponse, ResponseError } from './http.js';
import type { HttpService, Router } from './router.js';

export interface Listening {
  readonly port: number;
  /** Stops listening and ends every connection. */
  close(): Promise<void>;
}

/** Binds any TCP server to 127.0.0.1. */
export async function listen(server: Server, port = 0): Promise<Listening> {
  const sockets = new Set<Socket>();
  server.on('connection', (socket) => {
    sockets.add(socket);
    socket.once('close', () => sockets.delete(socket));
  });
  try {
    await once(server.listen(port, '127.0.0.1'), 'listening');
  } catch (cause) {
    throw new PosthornError('invalid-config', `The sandbox cannot listen on port ${port}: ${cause}`, {
      hint: 'Choose another port, or leave it out to get a free one.',
      cause,
    });
  }
  const address = server.address();
  return {
    port: typeof address === 'object' && address ? address.port : port,
    close: () =>
      new Promise((resolve) => {
        server.close(() => resolve());
        for (const socket of sockets) socket.destroy();
      }),
  };
}

/** Past the limit the rest is read and thrown away, so that the client gets to see the refusal. */
async function readBody(message: IncomingMessage, maxBytes: number): Promise<Buffer | undefined> {
  const chunks: Buffer[] = [];
  let size = 0;
  for await (const chunk of message) {
    size += chunk.length;
    if (size <= maxBytes) chunks.push(chunk);
  }
  return size <= maxBytes ? Buffer.concat(chunks) : undefined;
}

function write(response: ServerResponse, { status, headers = {}, body }: MockResponse): void {
  response.statusCode = status;
  for (const [name, value] of Object.entries(headers)) response.setHeader(name, value);
  if (body instanceof Readable) {
    response.flushHeaders();
    pipeline(body, response, () => undefined);
  } else response.end(body);
}

export function createHttpServer(service: HttpService, router: Router, certificate: Certificate | undefined): Server {
  async function answer(message: IncomingMessage, response: ServerResponse): Promise<void> {
    const url = new URL(`${certificate ? 'https' : 'http'}://${message.headers.host}${message.url}`);
    const head = { method: message.method ?? 'GET', url, headers: message.headers };
    // A web page could otherwise read the sandbox by pointing a name of its own at 127.0.0.1.
    let refusal = isLoopback(url) ? undefined : service.error(421, 'The sandbox answers to loopback names only');
    let release: (() => void) | undefined;
    try {
      release = service.admit?.(head);
    } catch (error) {
      if (!(error instanceof ResponseError)) throw error;
      refusal = error.response;
    }
    try {
      const body = await readBody(message, service.maxBodyBytes ?? 64 * 1024 * 1024);
      if (!body) refusal ??= service.error(413, 'The request is too large');
      const outcome = await router.dispatch({ ...head, body: body ?? Buffer.alloc(0) }, { refusal });
      if (outcome === 'drop') response.destroy();
      else if (outcome !== 'hang') write(response, outcome);
      else if (!response.closed) await once(response, 'close');
    } finally {
      release?.();
    }
  }

  const listener = (message: IncomingMessage, response: ServerResponse): void => {
    answer(message, response).catch(() => response.destroy());
  };
  // Closing an idle connection just as a client reuses it would be a fault that nobody asked for.
  const options = { keepAliveTimeout: 0, requestTimeout: 0 };
  return certificate
    ? createTlsServer({ ...options, key: certificate.key, cert: certificate.cert }, listener)
    : createServer(options, listener);
}
