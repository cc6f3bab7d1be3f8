import { abortError, type Credential, type OperationContext, PosthornError } from '../../../core/index.js';
import type { Link } from './connection.js';
import { amended } from './failures.js';
import type { Endpoint } from './servers.js';

/** Over all accounts, so that sockets do not grow with their number. */
const MAX_IDLE = 100;
const GOODBYE_MS = 2000;

/** One logged-in connection. */
export interface Session {
  readonly link: Link;
  /** How long it is kept unused. */
  readonly idleMs: number;
  login(credential: Credential): Promise<void>;
  logout(): Promise<void>;
}

export interface Demand<S extends Session> {
  type: new (endpoint: Endpoint) => S;
  endpoint: Endpoint;
  /** Whether a kept session will do. By default any will. */
  suits?(session: S): boolean;
}

/** A session that nobody else uses until it is released. */
export interface Lease<S extends Session> {
  session: S;
  /** Stops counting against the limit, for a wait that may be long. */
  stepAside(): void;
  release(): void;
}

interface Kept {
  session: Session;
  secret: string;
  lane: Lane;
  timer: NodeJS.Timeout;
}

interface Lane {
  key: string;
  busy: number;
  kept: Kept[];
  waiting: Set<() => void>;
}

/** Lends connections, a limited number to each account and server. It never repeats anything. */
export class Pool {
  readonly #lanes = new Map<string, Lane>();
  readonly #kept = new Set<Kept>();
  readonly #leaving = new Map<Promise<void>, string>();
  #closed = false;

  /** Whatever it throws is `not-sent`, and is about no one message. */
  async lease<S extends Session>(
    account: string,
    demand: Demand<S>,
    credential: Credential,
    signal: AbortSignal,
  ): Promise<Lease<S>> {
    const { endpoint } = demand;
    const { host, port, security, user, ca, proxy, name } = endpoint;
    const key = [account, endpoint.protocol, host, port, security, user, ca, proxy, name].join('\n');
    const secret = Object.values(credential).join('\n');
    let counted = false;
    const stepAside = (): void => {
      if (counted) this.#leave(this.#lane(key));
      counted = false;
    };
    try {
      await enter(this.#lane(key), endpoint.connections, signal);
      counted = true;
      const session = this.#reuse(key, demand, secret) ?? (await this.#open(key, demand, credential, signal));
      const release = (): void => {
        this.#keep(key, session, secret);
        stepAside();
      };
      return { session, stepAside, release };
    } catch (error) {
      stepAside();
      throw error instanceof PosthornError ? amended(error, { delivery: 'not-sent', affects: 'account' }) : error;
    }
  }

  async close(): Promise<void> {
    this.#closed = true;
    for (const kept of this.#kept) this.#drop(kept);
    await Promise.all(this.#leaving.keys());
  }

  #lane(key: string): Lane {
    const lane = this.#lanes.get(key) ?? { key, busy: 0, kept: [], waiting: new Set() };
    this.#lanes.set(key, lane);
    return lane;
  }

  #leave(lane: Lane): void {
    const [next] = lane.waiting;
    if (next) next();
    else lane.busy--;
    this.#forgetIfEmpty(lane);
  }

  #forgetIfEmpty(lane: Lane): void {
    if (lane.busy === 0 && lane.kept.length === 0) this.#lanes.delete(lane.key);
  }

  #reuse<S extends Session>(key: string, { type, suits }: Demand<S>, secret: string): S | undefined {
    for (const kept of this.#lane(key).kept.toReversed()) {
      const { session } = kept;
      // One from before a refresh is not used again: Gmail ends it when its token does.
      if (session instanceof type && !session.link.failure && kept.secret === secret && (suits?.(session) ?? true)) {
        this.#take(kept);
        return session;
      }
      this.#drop(kept);
    }
    return undefined;
  }

  async #open<S extends Session>(
    key: string,
    { type, endpoint }: Demand<S>,
    credential: Credential,
    signal: AbortSignal,
  ): Promise<S> {
    // The server counts a connection, and POP3 keeps its lock, until the goodbye is through.
    for (const [leaving, from] of [...this.#leaving]) if (from === key) await leaving;
    const session = new type(endpoint);
    await session.link
      .during(signal, async () => {
        await session.link.tunnel();
        await session.login(credential);
      })
      .catch((error: unknown) => {
        session.link.end();
        throw error;
      });
    return session;
  }

  #keep(key: string, session: Session, secret: string): void {
    if (session.link.failure) return;
    const lane = this.#lane(key);
    const kept: Kept = { session, secret, lane, timer: setTimeout(() => this.#drop(kept), session.idleMs).unref() };
    lane.kept.push(kept);
    this.#kept.add(kept);
    const [oldest = kept] = this.#kept;
    if (this.#closed || this.#kept.size > MAX_IDLE) this.#drop(oldest);
  }

  #take(kept: Kept): void {
    clearTimeout(kept.timer);
    this.#kept.delete(kept);
    kept.lane.kept.splice(kept.lane.kept.indexOf(kept), 1);
    this.#forgetIfEmpty(kept.lane);
  }

  #drop(kept: Kept): void {
    const { session, lane } = kept;
    this.#take(kept);
    const end = (): void => {
      session.link.end();
      this.#leaving.delete(leaving);
    };
    const leaving = session.link.during(AbortSignal.timeout(GOODBYE_MS), () => session.logout()).then(end, end);
    this.#leaving.set(leaving, lane.key);
  }
}

/** Resolves once the caller counts among the lane's busy ones. A place is handed over in the order of asking. */
async function enter(lane: Lane, limit: number, signal: AbortSignal): Promise<void> {
  if (lane.busy < limit) {
    lane.busy++;
    return;
  }
  await new Promise<void>((resolve, reject) => {
    const giveUp = (): void => {
      lane.waiting.delete(admit);
      reject(abortError(signal));
    };
    const admit = (): void => {
      lane.waiting.delete(admit);
      signal.removeEventListener('abort', giveUp);
      resolve();
    };
    lane.waiting.add(admit);
    signal.addEventListener('abort', giveUp, { once: true });
  });
}

/** Takes one step of an operation on a pooled session. */
export function onSession<S extends Session, T>(
  context: OperationContext,
  demand: Demand<S>,
  effect: 'read' | 'idempotent' | 'once' | 'deliver',
  work: (session: S, signal: AbortSignal) => Promise<T>,
): Promise<T> {
  return context.attempt(
    async (credential, signal, waiting) => {
      const leasing = context.shared(Pool).lease(context.account.name, demand, credential, signal);
      try {
        return await work((await waiting(leasing)).session, signal);
      } finally {
        (await leasing.catch(() => undefined))?.release();
      }
    },
    { effect },
  );
}
