import type { Container } from '../runtime/container.js';

/** One value in a {@link Store}. */
export interface StoreEntry {
  /** The group that the entry belongs to, such as the accounts. */
  collection: string;
  /** The name of the entry within its collection. */
  id: string;
  /** The stored text. */
  value: string;
  /** Milliseconds since 1970, after which the store may delete the entry. */
  expiresAt?: number | undefined;
}

/** Where a store's key comes from. The first of `secret`, `POSTHORN_KEY` and `file` is used. */
export interface StoreKey {
  /** A secret string from which the key is derived. */
  secret?: string | undefined;
  /** A key file, made with mode 600 when the store is new. */
  file?: string | undefined;
}

/**
 * Durable text under a collection and an id. Posthorn builds accounts, locks and login state on these calls, and
 * encrypts values before they get here.
 */
export interface Store {
  /** `memory`, `sqlite` or a name of your own, for plugins that keep data beside the store. */
  readonly kind?: string | undefined;
  /** Returns the value, or `undefined` if there is no such entry. */
  get(collection: string, id: string): Promise<string | undefined>;
  /**
   * Atomically replaces the value if it is still `expected`, and returns whether it did. `undefined` means no entry, on
   * either side. Resolves only once the change is durable.
   */
  swap(
    collection: string,
    id: string,
    expected: string | undefined,
    next: string | undefined,
    options?: {
      /** Milliseconds since 1970, after which the store may delete the entry. */
      expiresAt?: number | undefined;
    },
  ): Promise<boolean>;
  /** The entries of one collection, or of all. The store can be written to during the loop. */
  entries(collection?: string): AsyncIterable<StoreEntry>;
  /** Returns where the key that encrypts the values comes from. */
  key(): StoreKey;
  /**
   * Lets several machines share a rate limit. Atomically sets the bucket's time to `max(its time, now) + ms`, and gives
   * how many milliseconds that lies ahead of now. Without it, each process paces itself.
   */
  reserve?(bucket: string, ms: number): Promise<number>;
  /** Registers the services that go with this store, as PostgreSQL does for the outbox. A wrapper must pass it on. */
  provide?(container: Container): void;
  /** Frees connections. A later call opens them again. */
  close(): Promise<void>;
}
