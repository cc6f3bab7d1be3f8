// Apart from store.ts, whose declarations would make every user install @types/pg.
import { z } from 'zod';
import { type Container, parseOrThrow, type Store, tokens } from '../../core/plugin-entry.js';
import { queueToken } from '../outbox/queue/queue-factory.js';
import { Database } from './database.js';
import { PostgresQueue } from './queue.js';
import { PostgresStore } from './store.js';

/** Options of {@link postgres}. */
export interface PostgresOptions {
  /**
   * Such as `postgres://app@db.example.com/app?sslmode=verify-full`. `PGPASSWORD` and the like fill in the rest.
   * `undefined`, as from a variable that is not set, is refused.
   */
  connectionString: string | undefined;
  /** Where the tables go: lower-case letters, digits and `_`. It is made on first use. @defaultValue `posthorn` */
  schema?: string | undefined;
  /** A secret string, the same on every machine. Defaults to `POSTHORN_KEY`. */
  key?: string | undefined;
}

const optionsSchema = z.strictObject({
  connectionString: z.string().regex(/^(postgres(ql)?:\/\/|socket:|\/)/, 'must start with postgres://'),
  schema: z
    .string()
    .regex(/^[a-z_][a-z\d_]{0,62}$/, 'must be at most 63 lower-case letters, digits and _')
    .default('posthorn'),
  key: z.string().min(1).optional(),
}) satisfies z.ZodType<unknown, PostgresOptions>;

/**
 * A store in PostgreSQL, through which many machines share accounts, locks, pacing and the outbox. It needs the
 * packages `pg` and `graphile-worker`, and connects on first use.
 */
export function postgres(options: PostgresOptions): Store {
  const { connectionString, schema, key } = parseOrThrow(
    optionsSchema,
    options,
    'invalid-config',
    'The options of postgres() are wrong',
  );
  const database = new Database(connectionString, schema);
  const provide = (container: Container): void => {
    container.register(queueToken, { useFactory: () => new PostgresQueue(database, container.resolve(tokens.logger)) });
  };
  return Object.assign(new PostgresStore(database, key), { provide });
}
