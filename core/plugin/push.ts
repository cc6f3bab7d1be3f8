import type { Account } from '../accounts/account.js';
import type { Diagnosis } from '../accounts/api.js';
import type { Json } from '../errors/posthorn-error.js';
import type { HttpClient } from '../http/types.js';
import type { Clock } from '../runtime/clock.js';
import type { Logger } from '../runtime/logger.js';
import type { OperationContext } from './context.js';

/** A service's promise to tell of one account's changes. The inbox stores it, encrypted. */
export interface PushSubscription {
  /** What the service's notifications name it by, such as a subscription's id or an address in lower case. */
  key: string;
  /** When the service ends it, unless it is renewed. */
  expiresAt: Date;
  /** Whatever else the provider needs to renew or remove it. */
  state?: Json | undefined;
}

/** What a subscription is made for. */
export interface PushTarget {
  /** The followed folder, if one was named. */
  folder: string | undefined;
  /** 43 random URL-safe characters for the service to send back. It is stored first, and stays the same in retries. */
  secret: string;
  /** The subscription to renew. If the service has lost it, make a new one. */
  current: PushSubscription | undefined;
}

/** A reason to look at an account. It carries no change itself, so losing or repeating it does no harm. */
export interface PushNotification {
  /** The `key` of a subscription. One that is not known is ignored. */
  key: string;
  /** `renew` asks for a renewal now, and `removed` for a new subscription. Each kind also leads to a look. */
  kind: 'changed' | 'renew' | 'removed';
  /** The secret that came with it, which the inbox compares. `null` if the provider has proved the sender itself. */
  secret: string | null;
}

/** An HTTP request that claims to come from the service. */
export interface PushRequest {
  /** The method, in capitals. */
  method: string;
  /** The URL's query. */
  query: URLSearchParams;
  /** The headers, with their names in lower case. */
  headers: Readonly<Record<string, string | undefined>>;
  /** The whole body. */
  body: Buffer;
}

/** What an authentic request says. */
export interface PushReceipt {
  /** The notifications in it. The inbox responds with 202 once it has noted them. */
  notifications: PushNotification[];
  /** For a handshake: plain text to respond with, under status 200. */
  challenge?: string | undefined;
}

/** What push works with where there is no account. */
export interface PushServices {
  /** The instance's HTTP client. */
  readonly http: HttpClient;
  /** The instance's clock. */
  readonly clock: Clock;
  /** The instance's logger. */
  readonly logger: Logger;
  /** Aborts when the inbox stops or the instance closes. */
  readonly signal: AbortSignal;
}

/** A limit that several accounts share. */
export interface SharedQuota {
  /** The same for all accounts of the provider that share the limit, such as an app's client id. */
  group: string;
  /** How many timed polls a minute the group can afford in all. */
  pollsPerMinute: number;
}

/** How a provider's service tells of changes. The inbox decides when to call each member, and retries. */
export interface Push {
  /** Whether push is set up and can serve this account. If not, the account is polled. It makes no request. */
  supports(account: Account): boolean;
  /** Makes a subscription, or renews `target.current`. It must be safe to repeat after a lost response. */
  subscribe(target: PushTarget, context: OperationContext): Promise<PushSubscription>;
  /** Removes a subscription, once no followed account has its key. One that is already gone is no failure. */
  unsubscribe(subscription: PushSubscription, context: OperationContext): Promise<void>;
  /**
   * Verifies and decodes a request. It throws `auth-failed` for a forged one (401), `invalid-input` for a malformed one
   * (400) and `unsupported` if it is not set up (404); any other error asks the service to try again (503). A forged
   * or malformed request must cause no request to the service.
   */
  receive?(request: PushRequest, services: PushServices): Promise<PushReceipt>;
  /** Fetches what `receive` needs, such as signing keys. It runs before the first `receive`, and then every hour. */
  prepare?(services: PushServices): Promise<void>;
  /**
   * Waits for notifications and acknowledges them, where there is no public address. A started inbox calls it in a
   * loop, and pauses after an empty result or a failure. Leave it out unless it is set up.
   */
  pull?(services: PushServices): Promise<PushNotification[]>;
  /** The limit that an account shares with others. It is asked about polled accounts too. */
  quota?(account: Account): SharedQuota | undefined;
  /** For `accounts.diagnose`: checks the set-up for an account, changing nothing. It returns `[]` if there is none. */
  check?(context: OperationContext, services: PushServices): Promise<Omit<Diagnosis, 'check'>[]>;
}
