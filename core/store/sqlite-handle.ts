import { closeSync, mkdirSync, openSync } from 'node:fs';
import { dirname } from 'node:path';
import type Libsql from 'libsql';
import { systemCodeOf } from '../errors/redact.js';
import { SQLITE_IN_MEMORY, type SqliteStatements } from './sqlite-statements.js';

const CREATE = /\bCREATE\s+(?:UNIQUE\s+)?(?:TABLE|INDEX|TRIGGER|VIEW)\s+(?:IF\s+NOT\s+EXISTS\s+)?|\bPRAGMA\s+/gi;

/** SQLite finds a table in an attached database by itself, but these would mean the main one. */
const qualify = (text: string): string =>
  text.replace(CREATE, '$&file.').replace(/\bsqlite_(?:schema|master)\b/g, 'file.$&');

/**
 * An open SQLite database that can be closed. libsql cannot finalize a statement, and its own `close` leaves the file
 * open until every statement is garbage-collected. So the file is attached to an empty database, and detached to close.
 */
export class SqliteHandle implements SqliteStatements {
  readonly #database: Libsql.Database;
  readonly #statements = new Map<string, Libsql.Statement<unknown[]>>();

  constructor(Database: typeof Libsql, path: string) {
    if (path !== SQLITE_IN_MEMORY) createPrivately(path);
    // SQLite's own wait for a busy file would block the event loop, and with it the renewal of locks and leases.
    this.#database = new Database(SQLITE_IN_MEMORY, { timeout: 0 });
    try {
      // With no room in the main database, a table that missed the file is an error, not a silent loss.
      this.#database.exec(`PRAGMA main.max_page_count = 1; ATTACH '${path.replaceAll("'", "''")}' AS file`);
    } catch (error) {
      this.#database.close();
      throw error;
    }
  }

  exec(script: string): void {
    this.#database.exec(qualify(script));
  }

  run(text: string, values: unknown[] = []): number {
    return this.#prepared(text).run(values).changes;
  }

  get(text: string, values: unknown[] = []): unknown {
    return this.#prepared(text).get(values);
  }

  all(text: string, values: unknown[] = []): unknown[] {
    return this.#prepared(text).all(values);
  }

  /** Ends the open transaction, if there is one. libsql does not reset a statement that failed, so none is kept. */
  rollBack(): void {
    this.#statements.clear();
    if (this.#database.inTransaction) this.#database.exec('ROLLBACK');
  }

  close(): void {
    try {
      this.rollBack();
      this.#database.exec('DETACH file');
    } catch {
      // A statement that failed midway can still hold the file. Garbage collection then closes it.
    }
    this.#database.close();
  }

  #prepared(text: string): Libsql.Statement<unknown[]> {
    const statement = this.#statements.get(text) ?? this.#database.prepare(qualify(text));
    this.#statements.set(text, statement);
    return statement;
  }
}

function createPrivately(path: string): void {
  mkdirSync(dirname(path), { recursive: true, mode: 0o700 });
  try {
    // Only if it is new: closing any descriptor of a file drops the process's POSIX locks on it.
    closeSync(openSync(path, 'wx', 0o600));
  } catch (error) {
    if (systemCodeOf(error) !== 'EEXIST') throw error;
  }
}
