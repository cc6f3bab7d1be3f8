import type { IncomingMessage, ServerResponse } from 'node:http';
import type { RequestBroker } from '../../core/broker/index.js';
import type { ApiKeys, ServerLimits } from './access/index.js';
import type { HostsOptions, ServerReport } from './hosts/index.js';

/** Options of {@link server}. */
export interface ServerOptions extends HostsOptions {
  /** Limits the sizes, rates and connections that clients may use. */
  limits?: ServerLimits | undefined;
  /** Your own server objects, for MidWare hosts. The providers' are added to it; yours are asked for no API key. */
  broker?: RequestBroker | undefined;
  /** `false` leaves the outbox's jobs to a worker that you start, here or in another process. Default: true. */
  worker?: boolean | undefined;
  /**
   * Whether `start` runs the inbox. By default it does if a webhook takes inbox events. With `true` and no such webhook,
   * bounces are tied to their jobs and the events are dropped.
   */
  inbox?: boolean | undefined;
}

/** Hosts that are listening. */
export interface RunningServer extends AsyncDisposable {
  /** The latest check, with the ports that were bound. */
  readonly report: ServerReport;
  /** Whether this server runs the inbox, and so takes the followed accounts' events. */
  readonly runsInbox?: boolean;
  /** Reloads changed certificates and orders those that are due, now. No connection is dropped. */
  recheck(): Promise<ServerReport>;
  /** Stops listening, lets requests under way finish, and stops the inbox and the outbox's worker. */
  close(): Promise<void>;
}

/** `horn.server`. */
export interface Server {
  /** Creates, lists and revokes the API keys. */
  readonly keys: ApiKeys;
  /** Reports on the settings and certificates, without listening or ordering. Faults are in the report, not thrown. */
  check(): Promise<ServerReport>;
  /** Listens on every host, or throws and listens on none. */
  start(): Promise<RunningServer>;
  /** The HTTP API, to mount in a server of your own. It answers every request that it is given, and never rejects. */
  readonly handler: (request: IncomingMessage, response: ServerResponse) => Promise<void>;
}
