/** Where Posthorn writes what it does. A pino logger and `console` both fit. No secret is ever passed to it. */
export interface Logger {
  /** Each call and HTTP request. */
  debug(fields: object, message: string): void;
  /** Sign-ins and token refreshes. */
  info(fields: object, message: string): void;
  /** Retries, and trouble that may pass. */
  warn(fields: object, message: string): void;
  /** Failures that need a person. */
  error(fields: object, message: string): void;
}

const ignore = (): void => {};

export const silentLogger: Logger = { debug: ignore, info: ignore, warn: ignore, error: ignore };
