import { setTimeout as delay } from 'node:timers/promises';
import type pg from 'pg';
import { failure, isPassing, loadPeer } from './failures.js';
import { type Installation, inspect, install } from './install.js';
import { type Sql, statementsOn } from './statements.js';

export type { Sql };

/** Tables that are made or migrated together, on first use. */
export interface Tables extends Omit<Installation, 'create'> {
  create(sql: Sql, database: Database): Promise<unknown>;
}

const CONNECTIONS = 10;
const CONNECT_MS = 10_000;
const QUERY_MS = 60_000;
// The longest that a timer can run, since a migration builds indexes over every job.
const MIGRATION_MS = 2 ** 31 - 1;
// Long enough for a restart, which must not cost a rotated token or a delivery's outcome.
const OUTAGE_MS = 15_000;
const BIGINT = 20;

/** A pool of connections to one schema. It opens on first use, and again after `close`. */
export class Database {
  readonly schema: string;
  readonly #connectionString: string;
  readonly #checked = new Map<Tables, Promise<void>>();
  readonly #working = new Set<Promise<unknown>>();
  #pool: Promise<pg.Pool> | undefined;
  #reached = false;

  constructor(connectionString: string, schema: string) {
    this.#connectionString = connectionString;
    this.schema = schema;
  }

  /** Runs `work`, and runs it again if the connection is lost meanwhile, so it must be safe to retry. */
  async use<T>(tables: Tables, work: (sql: Sql, retried: boolean) => Promise<T>): Promise<T> {
    const working = this.#ensure(tables).then(() => this.#withReconnect(work));
    this.#working.add(working);
    return working.finally(() => this.#working.delete(working));
  }

  /** A pool that the caller must end. Its idle connections do not keep the process alive. */
  async newPool(max: number): Promise<pg.Pool> {
    const { default: driver } = await loadPeer('pg', () => import('pg'));
    const config: pg.ClientConfig = {
      connectionString: this.#connectionString,
      fallback_application_name: 'posthorn',
      connectionTimeoutMillis: CONNECT_MS,
      query_timeout: QUERY_MS,
      keepAlive: true,
    };
    // Given to the pool, the time-out for connecting would also end the wait for a free connection.
    class Client extends driver.Client {
      constructor() {
        super(config);
        this.setTypeParser(BIGINT, Number);
      }
    }
    // Whoever uses a broken connection hears of it, but an event that nobody listens to would end the process.
    return new driver.Pool({ Client, max, allowExitOnIdle: true })
      .on('error', () => {})
      .on('connect', (client) => client.on('error', () => {}));
  }

  async close(): Promise<void> {
    while (this.#working.size > 0) await Promise.allSettled(this.#working);
    const opening = this.#pool;
    this.#pool = undefined;
    this.#checked.clear();
    await opening?.then(
      (pool) => pool.end(),
      () => {},
    );
  }

  async #withReconnect<T>(work: (sql: Sql, retried: boolean) => Promise<T>, timeoutMs = QUERY_MS): Promise<T> {
    for (let failingSince: number | undefined; ; await delay(50 + Math.random() * 200)) {
      try {
        return await this.#connected((sql) => work(sql, failingSince !== undefined), timeoutMs);
      } catch (error) {
        failingSince ??= performance.now();
        // A server that was never reached is more likely misnamed than restarting.
        if (!this.#reached || !isPassing(error) || performance.now() - failingSince > OUTAGE_MS) throw failure(error);
      }
    }
  }

  async #connected<T>(work: (sql: Sql) => Promise<T>, timeoutMs: number): Promise<T> {
    this.#pool ??= this.newPool(CONNECTIONS);
    const client = await (await this.#pool).connect();
    this.#reached = true;
    try {
      const result = await work(await statementsOn(client, this.schema, timeoutMs));
      client.release();
      return result;
    } catch (error) {
      // Closing the connection also rolls back a transaction that was left open.
      client.release(true);
      throw error;
    }
  }

  #ensure(tables: Tables): Promise<void> {
    const checking =
      this.#checked.get(tables) ??
      this.#install(tables).catch((error: unknown) => {
        this.#checked.delete(tables);
        throw error;
      });
    this.#checked.set(tables, checking);
    return checking;
  }

  async #install(tables: Tables): Promise<void> {
    const { format } = await this.#withReconnect((sql) => inspect(sql, this.schema, tables));
    if (format === tables.format) return;
    const installation = { ...tables, create: (sql: Sql) => tables.create(sql, this) };
    await this.#withReconnect((sql) => install(sql, this.schema, installation), MIGRATION_MS);
  }
}
