import { PosthornError } from '../../errors/posthorn-error.js';
import { isLoopback } from '../../http/url.js';
import { MidwareClient } from '../wire/client.js';
import { limit } from '../wire/limits.js';
import type { ConnectOptions } from './options.js';

/** MidWare takes one request at a time on a connection, so concurrent calls need several. */
export class ClientPool {
  readonly #options: ConnectOptions;
  readonly #size: number;
  /** The number of unfinished calls on each. */
  readonly #shared = new Map<MidwareClient, number>();
  readonly #dedicated = new Set<MidwareClient>();
  #closed = false;

  constructor(options: ConnectOptions) {
    const { host, tls, allowPlaintext } = options;
    if (host && !isLoopback(host) && !tls && !allowPlaintext) {
      throw new PosthornError('invalid-config', `The key would go to ${host} without TLS`, {
        hint: 'Set tls, or allowPlaintext if the network is private.',
      });
    }
    this.#options = options;
    this.#size = limit('connections', options.connections, 16);
  }

  /** Runs work on the connection that has the least to do. */
  async share<T>(work: (client: MidwareClient) => Promise<T>): Promise<T> {
    const [least] = [...this.#shared].sort(([, a], [, b]) => a - b);
    const client = least && (least[1] === 0 || this.#shared.size >= this.#size) ? least[0] : this.#create();
    const count = (change: number): void => void this.#shared.set(client, (this.#shared.get(client) ?? 0) + change);
    count(1);
    try {
      return await work(client);
    } finally {
      count(-1);
    }
  }

  /** A connection for a stream, which would keep every call behind it waiting. */
  borrow(): { client: MidwareClient; release(): Promise<void> } {
    const client = this.#create();
    this.#dedicated.add(client);
    const release = (): Promise<void> => {
      this.#dedicated.delete(client);
      return client.close();
    };
    return { client, release };
  }

  async close(): Promise<void> {
    this.#closed = true;
    await Promise.all([...this.#shared.keys(), ...this.#dedicated].map((client) => client.close()));
  }

  #create(): MidwareClient {
    const client = new MidwareClient(this.#options);
    if (this.#closed) void client.close();
    return client;
  }
}
