import { exposeProviders, MidwareServer, type ProviderCall, RequestBroker } from '../../core/broker/index.js';
import { type PluginHost, PosthornError } from '../../core/plugin-entry.js';
import { type AccessControl, forClient, type StoredKey } from './access/index.js';
import type { ProtocolServer } from './hosts/index.js';

/** Serves the providers' operations as server objects, beside those that `own` holds. */
export function midwareServer(own: RequestBroker | undefined, host: PluginHost, access: AccessControl): ProtocolServer {
  const { logger } = host;
  const broker = own ?? new RequestBroker({ logger });
  const keys = new WeakMap<ProviderCall, StoredKey>();
  exposeProviders(broker, host, {
    async authorize(call) {
      keys.set(call, await authorize(host, access, call));
      return true;
    },
    async restrict(call, { account, info, input, options }) {
      const key = keys.get(call);
      if (!key) throw new PosthornError('internal', 'A call was made without its key');
      const mailbox = await access.mailboxOf(key, account);
      if (info) await access.permitInput(key, { account, info, input }, { ...options, mailbox });
      return { mailbox };
    },
    explain: (error) => forClient(error, logger),
  });
  const { maxRequestBytes, maxConnections, maxConnectionsPerAddress, idleTimeoutMs, stopTimeoutMs } = access.limits;
  const limits = { maxRequestBytes, maxConnections, maxConnectionsPerAddress, idleTimeoutMs, stopTimeoutMs };
  const server = new MidwareServer(broker, {
    ...limits,
    maxBufferedBytes: access.limits.maxBufferedBytes + maxRequestBytes,
    logger,
  });
  return {
    accept: ({ socket, hosts }) => void server.accept(socket, { tag: hosts[0].tag }),
    close: () => void server.close(),
  };
}

async function authorize({ operations }: PluginHost, access: AccessControl, call: ProviderCall): Promise<StoredKey> {
  const { account, operation } = call;
  access.requirePrivate(call.connection);
  const key = await (call.again ? access.identify(call.key) : access.admit(call.key));
  if (operation !== undefined) access.permit(key, operation, account);
  else if (account !== undefined) access.permitAccount(key, account);
  if (!call.again) await access.bodies.hold(key, call.bytes, call.finished);
  else if (account !== undefined && operation !== undefined) {
    await operations.find(account, operation, { mailbox: await access.mailboxOf(key, account) });
  }
  return key;
}
