import type { MidwareClientOptions } from '../wire/client.js';

/** Options of {@link connectPosthorn}. */
export interface ConnectOptions extends MidwareClientOptions {
  /** An API key of that server. */
  key: string;
  /** The most connections that calls share; further calls wait. Each stream opens one more. Default: 16. */
  connections?: number | undefined;
  /** Sends the key without TLS to a host other than this machine. Default: false. */
  allowPlaintext?: boolean | undefined;
  /** Stops the wait for the server. It has no effect on later calls. */
  signal?: AbortSignal | undefined;
}
