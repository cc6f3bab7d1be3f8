/** The path of a SQLite database that has no file. */
export const SQLITE_IN_MEMORY = ':memory:';

/** Runs SQLite statements, each prepared once. */
export interface SqliteStatements {
  /** Runs any number of statements that take no values. */
  exec(script: string): void;
  /** Returns the number of rows changed. */
  run(text: string, values?: unknown[]): number;
  /** Returns the first row, if there is one. */
  get(text: string, values?: unknown[]): unknown;
  /** Gives every row. */
  all(text: string, values?: unknown[]): unknown[];
}
