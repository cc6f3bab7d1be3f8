import type { IncomingHttpHeaders } from 'node:http';
import type { Readable } from 'node:stream';
import type { ConnectionOptions } from 'node:tls';

/** A body that is read piece by piece, and again from its start if the request is retried. */
export interface HttpBody {
  /** In bytes. Without it the body is sent chunked. */
  readonly size?: number | undefined;
  /** Returns the body's bytes from the start. */
  stream(): AsyncIterable<Uint8Array>;
}

/** One HTTP request. */
export interface HttpRequest {
  /** The HTTP method. @defaultValue `GET` */
  method?: string | undefined;
  /** https, or http to a loopback address. */
  url: string | URL;
  /** With names in lower case. */
  headers?: Readonly<Record<string, string>> | undefined;
  /** The request's body, as text, bytes or a stream that can be read again. */
  body?: string | Uint8Array | HttpBody | undefined;
  /** Aborts the request. */
  signal?: AbortSignal | undefined;
  /** How long the connection may stay silent. Defaults to the client's `timeoutMs`. */
  timeoutMs?: number | undefined;
  /** The largest response that `request` reads into memory. @defaultValue 64 MiB */
  maxBytes?: number | undefined;
  /** Told how many bytes of a streamed body have been written so far. */
  onUpload?: ((bytes: number) => void) | undefined;
}

/** A response of any status, read whole. */
export interface HttpResponse {
  /** The HTTP status code. */
  readonly status: number;
  /** The response's headers, with names in lower case. */
  readonly headers: IncomingHttpHeaders;
  /** The body's bytes. */
  readonly body: Buffer;
  /** Returns the body as text. */
  text(): string;
  /** The parsed body, or `undefined` if it is empty or not JSON. */
  json(): unknown;
}

/** A response whose body is still arriving. Read it to its end or destroy it. */
export interface HttpStreamResponse {
  /** The HTTP status code. */
  readonly status: number;
  /** The response's headers, with names in lower case. */
  readonly headers: IncomingHttpHeaders;
  /** The body's bytes as they arrive. */
  readonly body: Readable;
}

/**
 * Makes one attempt at a request, and follows no redirect. A failure is a `PosthornError` whose `delivery` is
 * `not-sent` only if the server cannot have received the whole request.
 */
export interface HttpClient {
  /** Makes a request and reads the whole response into memory. */
  request(request: HttpRequest): Promise<HttpResponse>;
  /** Makes a request, and resolves as soon as the response's headers have arrived. */
  stream(request: HttpRequest): Promise<HttpStreamResponse>;
  /** Closes the client's connections. */
  close(): Promise<void>;
}

/** Options of the built-in HTTP client. */
export interface HttpOptions {
  /** How long a connection may stay silent. @defaultValue 60000 */
  timeoutMs?: number | undefined;
  /** A proxy's URL, or `false` for none. Defaults to `HTTPS_PROXY`, minding `NO_PROXY`. */
  proxy?: string | false | undefined;
  /** PEM certificates to trust beside Node's own. */
  ca?: string | Buffer | readonly (string | Buffer)[] | undefined;
  /** A client certificate, ALPN and the lowest TLS version. */
  tls?: Pick<ConnectionOptions, 'cert' | 'key' | 'pfx' | 'passphrase' | 'ALPNProtocols' | 'minVersion'> | undefined;
}
