import { PosthornError } from '../../errors/posthorn-error.js';
import { isLoopback } from '../../http/url.js';
import { LONGEST_TIMER_MS } from '../../runtime/clock.js';

/** What a MidWare server allows. `Infinity` turns a limit off. */
export interface MidwareLimits {
  /** The longest request line. Past it the response is 406 and the connection ends. Default: 64 MiB. */
  maxRequestBytes?: number | undefined;
  /** The most bytes of unfinished requests in all. Past it the largest gets a 406. Default: 4 × `maxRequestBytes`. */
  maxBufferedBytes?: number | undefined;
  /** The most open connections. Further ones are closed before the banner. Default: 1,024. */
  maxConnections?: number | undefined;
  /** The most open connections from one address. Default: 128, and no limit for loopback. */
  maxConnectionsPerAddress?: number | undefined;
  /** The most lines a second from one address; a faster client is slowed. Default: 1,000, and no limit for loopback. */
  maxRequestsPerSecond?: number | undefined;
  /** Closes a connection that neither sends nor reads, unless it is waiting for a response. Default: 300,000. */
  idleTimeoutMs?: number | undefined;
  /** How long `close()` waits for running requests before it aborts them. Default: 10,000. */
  stopTimeoutMs?: number | undefined;
}

export const DEFAULT_MAX_LINE_BYTES = 64 * 1024 * 1024;

export function limit(name: string, value: number | undefined, fallback: number, least = 1): number {
  if (value === undefined) return fallback;
  if (typeof value !== 'number' || !(value >= least)) {
    throw new PosthornError('invalid-config', `${name} must be a number from ${least} up, not ${value}`, {
      hint: 'Use Infinity to turn a limit off.',
    });
  }
  return name.endsWith('Ms') ? Math.min(value, LONGEST_TIMER_MS) : Math.floor(value);
}

export const maxConnectionsOf = (limits: MidwareLimits): number => limit('maxConnections', limits.maxConnections, 1024);

/** What the connections from one address share. */
export class Peer {
  connections = 0;
  readonly #perSecond: number;
  #tokens: number;
  #checkedAt = performance.now();

  constructor(perSecond: number) {
    this.#perSecond = this.#tokens = perSecond;
  }

  /** Counts one line, and returns the milliseconds for which it must be delayed. */
  delayMs(): number {
    if (this.#perSecond === Number.POSITIVE_INFINITY) return 0;
    const now = performance.now();
    const earned = ((now - this.#checkedAt) * this.#perSecond) / 1000;
    this.#checkedAt = now;
    this.#tokens = Math.min(this.#perSecond, this.#tokens + earned) - 1;
    return this.#tokens >= 0 ? 0 : (-this.#tokens * 1000) / this.#perSecond;
  }
}

/** Decides which connections are let in. */
export class ConnectionLimiter {
  readonly #peers = new Map<string, Peer>();
  readonly #local: { connections: number; perSecond: number };
  readonly #remote: { connections: number; perSecond: number };
  #free: number;

  constructor(limits: MidwareLimits) {
    const allowed = (connections: number, perSecond: number): { connections: number; perSecond: number } => ({
      connections: limit('maxConnectionsPerAddress', limits.maxConnectionsPerAddress, connections),
      perSecond: limit('maxRequestsPerSecond', limits.maxRequestsPerSecond, perSecond),
    });
    this.#local = allowed(Number.POSITIVE_INFINITY, Number.POSITIVE_INFINITY);
    this.#remote = allowed(128, 1000);
    this.#free = maxConnectionsOf(limits);
  }

  acquire(address = 'localhost'): Peer | undefined {
    const allowed = isLoopback(address) ? this.#local : this.#remote;
    const peer = this.#peers.get(address) ?? new Peer(allowed.perSecond);
    if (this.#free === 0 || peer.connections >= allowed.connections) return undefined;
    this.#peers.set(address, peer);
    this.#free--;
    peer.connections++;
    return peer;
  }

  release(peer: Peer, address = 'localhost'): void {
    this.#free++;
    if (--peer.connections > 0) return;
    // Kept until its token bucket has refilled, so that reconnecting gains nothing.
    setTimeout(() => {
      if (peer.connections === 0 && this.#peers.get(address) === peer) this.#peers.delete(address);
    }, 1000).unref();
  }
}
