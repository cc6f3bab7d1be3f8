import type { PluginHost } from '../../core/plugin-entry.js';
import { PROVIDER_ID } from './settings.js';

/** Whether an account or an operation is anything but the webhooks' own. */
export const isPublic = ({ provider }: { provider: string }): boolean => provider !== PROVIDER_ID;

/** The host as a surface for other programs should see it: with neither the webhooks' operation nor their accounts. */
export function withoutWebhooks(host: PluginHost): PluginHost {
  const { accounts, operations } = host;
  return {
    ...host,
    accounts: {
      ...accounts,
      list: async () => (await accounts.list()).filter(isPublic),
      get: (name) => accounts.get(name).then((account) => (account && isPublic(account) ? account : undefined)),
    },
    operations: {
      list: () => operations.list().filter(isPublic),
      find: (...call) => operations.find(...call),
      call: (...call) => operations.call(...call),
      iterate: (...call) => operations.iterate(...call),
      validate: (...call) => operations.validate(...call),
      prepare: (...call) => operations.prepare(...call),
      confirm: (...call) => operations.confirm(...call),
      discard: (...call) => operations.discard(...call),
    },
  };
}
