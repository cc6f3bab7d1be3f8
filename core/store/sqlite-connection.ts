import { setTimeout as delay, setImmediate } from 'node:timers/promises';
import type Libsql from 'libsql';
import { z } from 'zod';
import { PosthornError } from '../errors/posthorn-error.js';
import { messageOf, systemCodeOf } from '../errors/redact.js';
import { SqliteHandle } from './sqlite-handle.js';
import { SQLITE_IN_MEMORY, type SqliteStatements } from './sqlite-statements.js';

const BUSY_FOR_MS = 30_000;
const CHECKPOINT_FOR_MS = 2000;

/** What the owner of a {@link SqliteConnection} does at each step. Each may run again if the file was busy. */
export interface SqliteHooks {
  /** Runs before anything is changed in a file that has been opened, and throws to refuse it. */
  check?(sql: SqliteStatements): void;
  /** Makes or migrates the tables in a file that has been opened. */
  open(sql: SqliteStatements): void;
  /** Runs at the start of every transaction, and throws to refuse it. */
  beforeWrite?(sql: SqliteStatements): void;
}

interface Write {
  /** Returns the function that reports its result. */
  run(sql: SqliteStatements): () => void;
  fail(error: unknown): void;
}

const checkpointRow = z.object({ busy: z.number(), log: z.number(), checkpointed: z.number() });

let driver: typeof Libsql | undefined;

/**
 * A connection to a SQLite file, which opens on first use and again after `close`. It waits for a busy file without
 * blocking the event loop. All writes of one turn of that loop share one commit, and so one wait for the disk.
 */
export class SqliteConnection {
  readonly #path: string;
  readonly #hooks: SqliteHooks;
  readonly #running = new Set<Promise<unknown>>();
  #handle: SqliteHandle | undefined;
  #waiting: Write[] = [];
  #flushing: Promise<void> | undefined;

  constructor(path: string, hooks: SqliteHooks) {
    this.#path = path;
    this.#hooks = hooks;
  }

  /** Runs `work` outside a transaction, again if the file was busy. */
  read<T>(work: (sql: SqliteStatements) => T): Promise<T> {
    return this.#use(work);
  }

  /** Resolves once the change is durable. `work` may be run more than once, but only one run is kept. */
  write<T>(work: (sql: SqliteStatements) => T): Promise<T> {
    return new Promise((resolve, fail) => {
      const run = (sql: SqliteStatements): (() => void) => {
        const result = work(sql);
        return () => resolve(result);
      };
      this.#waiting.push({ run, fail });
      this.#flushing ??= this.#flush();
    });
  }

  /** Waits for the calls under way, moves the write-ahead log into the file, and closes it. */
  async close(): Promise<void> {
    for (const startedAt = performance.now(); ; await pause()) {
      while (this.#flushing || this.#running.size > 0) await Promise.allSettled([this.#flushing, ...this.#running]);
      if (this.#checkpoint() || performance.now() - startedAt > CHECKPOINT_FOR_MS) break;
    }
    this.#disconnect();
  }

  /** Returns whether there is no more to try. SQLite does this by itself only for the last connection to a file. */
  #checkpoint(): boolean {
    if (!this.#handle) return true;
    try {
      const { busy, log, checkpointed } = checkpointRow.parse(this.#handle.get('PRAGMA wal_checkpoint(PASSIVE)'));
      return busy === 0 && checkpointed === log;
    } catch {
      // As on a full disk. The log stays beside the file, so nothing is lost.
      return true;
    }
  }

  async #use<T>(work: (handle: SqliteHandle) => T): Promise<T> {
    const running = this.#retryWhileBusy(work);
    this.#running.add(running);
    try {
      return await running;
    } finally {
      this.#running.delete(running);
    }
  }

  async #retryWhileBusy<T>(work: (handle: SqliteHandle) => T): Promise<T> {
    driver ??= await loadDriver();
    for (const startedAt = performance.now(); ; await pause()) {
      try {
        // With no wait from here to the work, or another call's failure could close the file in between.
        return work(this.#handle ?? this.#connect(driver));
      } catch (error) {
        // libsql does not reset a statement that failed, and its connection would commit nothing until then.
        if (!(error instanceof Locked)) this.#disconnect();
        if (!isBusy(error) || performance.now() - startedAt > BUSY_FOR_MS) throw failure(this.#path, error);
      }
    }
  }

  async #flush(): Promise<void> {
    while (this.#waiting.length > 0) {
      await setImmediate();
      await this.#commit(this.#waiting.splice(0));
    }
    this.#flushing = undefined;
  }

  async #commit(writes: Write[]): Promise<void> {
    try {
      for (const report of await this.#use((handle) => this.#transact(handle, writes))) report();
    } catch (error) {
      // One write that does not fit on the disk must not take the others with it.
      const busy = error instanceof PosthornError && isBusy(error.cause);
      if (writes.length > 1 && !busy) for (const write of writes) await this.#commit([write]);
      else for (const write of writes) write.fail(error);
    }
  }

  #transact(handle: SqliteHandle, writes: Write[]): (() => void)[] {
    try {
      handle.exec('BEGIN IMMEDIATE');
    } catch (error) {
      throw isBusy(error) ? new Locked('database is locked') : error;
    }
    try {
      this.#hooks.beforeWrite?.(handle);
      const reports = writes.map((write) => write.run(handle));
      handle.exec('COMMIT');
      return reports;
    } catch (error) {
      handle.rollBack();
      throw error;
    }
  }

  #connect(Database: typeof Libsql): SqliteHandle {
    const handle = new SqliteHandle(Database, this.#path);
    try {
      this.#hooks.check?.(handle);
      // FULL, because a power cut must take back neither a rotated refresh token nor the intent to send a job.
      handle.exec('PRAGMA journal_mode = WAL; PRAGMA synchronous = FULL');
      this.#hooks.open(handle);
    } catch (error) {
      handle.close();
      throw error;
    }
    this.#handle = handle;
    return handle;
  }

  #disconnect(): void {
    if (this.#path === SQLITE_IN_MEMORY) {
      this.#handle?.rollBack();
      return;
    }
    this.#handle?.close();
    this.#handle = undefined;
  }
}

/** Another connection is writing; ours is unharmed. */
class Locked extends Error {}

const pause = (): Promise<void> => delay(1 + Math.random() * 8);

const isBusy = (error: unknown): boolean =>
  error instanceof Locked || /^SQLITE_(BUSY|LOCKED)/.test(systemCodeOf(error) ?? '');

async function loadDriver(): Promise<typeof Libsql> {
  try {
    return (await import('libsql')).default;
  } catch (cause) {
    throw new PosthornError('store-failed', `SQLite cannot be loaded: ${messageOf(cause)}`, {
      hint: 'The package libsql is a native addon. Install it on this platform, and leave it out of any bundle.',
      cause,
    });
  }
}

function failure(path: string, cause: unknown): PosthornError {
  if (cause instanceof PosthornError) return cause;
  const message = `The database ${path} cannot be used: ${messageOf(cause)}`;
  if (/^SQLITE_(NOTADB|CORRUPT)/.test(systemCodeOf(cause) ?? '')) {
    return new PosthornError('store-damaged', message, { hint: 'Restore it from a backup.', cause });
  }
  const hint = isBusy(cause)
    ? 'Another program keeps it locked.'
    : 'Check its permissions and the free space on its disk. POSTHORN_HOME moves the default store, and memoryStore() needs no disk.';
  return new PosthornError('store-failed', message, { hint, retryable: true, cause });
}
