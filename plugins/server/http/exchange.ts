import type { IncomingMessage, ServerResponse } from 'node:http';
import type { PluginHost } from '../../../core/plugin-entry.js';
import type { Outbox } from '../../outbox/index.js';
import type { AccessControl, StoredKey } from '../access/index.js';

/** A request whose key has been admitted, and what answering it takes. */
export interface Exchange {
  readonly host: PluginHost;
  readonly access: AccessControl;
  readonly queue: Outbox;
  readonly request: IncomingMessage;
  readonly response: ServerResponse;
  readonly url: URL;
  readonly key: StoredKey;
  /** Aborts when the client goes. */
  readonly signal: AbortSignal;
  /** Aborts when the server begins to stop. */
  readonly stop: AbortSignal;
}
