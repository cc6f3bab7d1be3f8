import { abortError, type Credential, type OperationContext, PosthornError } from '../../../core/plugin-entry.js';
import type { Connection } from './connection.js';
import { amended } from './failures.js';
import type { Endpoint } from './servers.js';

/** Over all accounts, so that sockets do not grow with their number. */
const MAX_IDLE = 100;
const LOGOUT_MS = 2000;

/** One logged-in connection. */
export interface PooledSession {
  readonly connection: Connection;
  /** How long it is kept unused. */
  readonly idleMs: number;
  login(credential: Credential): Promise<void>;
  logout(): Promise<void>;
}

export interface SessionRequest<S extends PooledSession> {
  type: new (endpoint: Endpoint) => S;
  endpoint: Endpoint;
  /** Whether an idle session will do. By default any will. */
  suits?(session: S): boolean;
}

/** A session that nobody else uses until it is released. */
export interface Lease<S extends PooledSession> {
  session: S;
  /** Stops counting against the limit, for a wait that may be long. */
  releaseSlot(): void;
  release(): void;
}

interface IdleSession {
  session: PooledSession;
  secret: string;
  pool: ServerPool;
  timer: NodeJS.Timeout;
}

interface ServerPool {
  key: string;
  busy: number;
  idle: IdleSession[];
  waiting: Set<() => void>;
}

/** Lends connections, a limited number to each account and server. It never retries. */
export class ConnectionPool {
  readonly #pools = new Map<string, ServerPool>();
  readonly #idle = new Set<IdleSession>();
  readonly #closing = new Map<Promise<void>, string>();
  #closed = false;

  /** Whatever it throws is `not-sent`, and is about no one message. */
  async lease<S extends PooledSession>(
    account: string,
    request: SessionRequest<S>,
    credential: Credential,
    signal: AbortSignal,
  ): Promise<Lease<S>> {
    const { endpoint } = request;
    const { host, port, security, user, ca, proxy, name } = endpoint;
    const key = [account, endpoint.protocol, host, port, security, user, ca, proxy, name].join('\n');
    const secret = Object.values(credential).join('\n');
    let counted = false;
    const releaseSlot = (): void => {
      if (counted) this.#releaseSlot(this.#pool(key));
      counted = false;
    };
    try {
      await acquireSlot(this.#pool(key), endpoint.connections, signal);
      counted = true;
      const session = this.#reuse(key, request, secret) ?? (await this.#open(key, request, credential, signal));
      const release = (): void => {
        this.#keep(key, session, secret);
        releaseSlot();
      };
      return { session, releaseSlot, release };
    } catch (error) {
      releaseSlot();
      throw error instanceof PosthornError ? amended(error, { delivery: 'not-sent', affects: 'account' }) : error;
    }
  }

  async close(): Promise<void> {
    this.#closed = true;
    for (const idle of this.#idle) this.#drop(idle);
    await Promise.all(this.#closing.keys());
  }

  #pool(key: string): ServerPool {
    const pool = this.#pools.get(key) ?? { key, busy: 0, idle: [], waiting: new Set() };
    this.#pools.set(key, pool);
    return pool;
  }

  #releaseSlot(pool: ServerPool): void {
    const [next] = pool.waiting;
    if (next) next();
    else pool.busy--;
    this.#forgetIfEmpty(pool);
  }

  #forgetIfEmpty(pool: ServerPool): void {
    if (pool.busy === 0 && pool.idle.length === 0) this.#pools.delete(pool.key);
  }

  #reuse<S extends PooledSession>(key: string, { type, suits }: SessionRequest<S>, secret: string): S | undefined {
    for (const idle of this.#pool(key).idle.toReversed()) {
      const { session } = idle;
      // One from before a refresh is not used again: Gmail ends it when its token does.
      if (
        session instanceof type &&
        !session.connection.failure &&
        idle.secret === secret &&
        (suits?.(session) ?? true)
      ) {
        this.#take(idle);
        return session;
      }
      this.#drop(idle);
    }
    return undefined;
  }

  async #open<S extends PooledSession>(
    key: string,
    { type, endpoint }: SessionRequest<S>,
    credential: Credential,
    signal: AbortSignal,
  ): Promise<S> {
    // The server counts a connection, and POP3 keeps its lock, until the logout is complete.
    for (const [closing, from] of [...this.#closing]) if (from === key) await closing;
    const session = new type(endpoint);
    await session.connection
      .during(signal, async () => {
        await session.connection.tunnel();
        await session.login(credential);
      })
      .catch((error: unknown) => {
        session.connection.end();
        throw error;
      });
    return session;
  }

  #keep(key: string, session: PooledSession, secret: string): void {
    if (session.connection.failure) return;
    const pool = this.#pool(key);
    const idle: IdleSession = {
      session,
      secret,
      pool,
      timer: setTimeout(() => this.#drop(idle), session.idleMs).unref(),
    };
    pool.idle.push(idle);
    this.#idle.add(idle);
    const [oldest = idle] = this.#idle;
    if (this.#closed || this.#idle.size > MAX_IDLE) this.#drop(oldest);
  }

  #take(idle: IdleSession): void {
    clearTimeout(idle.timer);
    this.#idle.delete(idle);
    idle.pool.idle.splice(idle.pool.idle.indexOf(idle), 1);
    this.#forgetIfEmpty(idle.pool);
  }

  #drop(idle: IdleSession): void {
    const { session, pool } = idle;
    this.#take(idle);
    const end = (): void => {
      session.connection.end();
      this.#closing.delete(closing);
    };
    const closing = session.connection.during(AbortSignal.timeout(LOGOUT_MS), () => session.logout()).then(end, end);
    this.#closing.set(closing, pool.key);
  }
}

/** Resolves once the caller counts among the pool's busy ones. Slots are handed out in the order of the requests. */
async function acquireSlot(pool: ServerPool, limit: number, signal: AbortSignal): Promise<void> {
  if (pool.busy < limit) {
    pool.busy++;
    return;
  }
  await new Promise<void>((resolve, reject) => {
    const onAbort = (): void => {
      pool.waiting.delete(admit);
      reject(abortError(signal));
    };
    const admit = (): void => {
      pool.waiting.delete(admit);
      signal.removeEventListener('abort', onAbort);
      resolve();
    };
    pool.waiting.add(admit);
    signal.addEventListener('abort', onAbort, { once: true });
  });
}

/** Takes one step of an operation on a pooled session. */
export function onSession<S extends PooledSession, T>(
  context: OperationContext,
  request: SessionRequest<S>,
  effect: 'read' | 'idempotent' | 'once' | 'deliver',
  work: (session: S, signal: AbortSignal) => Promise<T>,
): Promise<T> {
  return context.attempt(
    async (credential, signal, waiting) => {
      const leasing = context.shared(ConnectionPool).lease(context.account.name, request, credential, signal);
      try {
        return await work((await waiting(leasing)).session, signal);
      } finally {
        (await leasing.catch(() => undefined))?.release();
      }
    },
    { effect },
  );
}
