import { z } from 'zod';
import { RequestBroker } from '../../core/broker/index.js';
import { definePlugin, type PluginHost, parseOrThrow, type ServicePlugin } from '../../core/plugin-entry.js';
import type { Outbox } from '../outbox/index.js';
import { withoutWebhooks } from '../webhooks/hidden.js';
import { createKeys, limitsSchema } from './access/index.js';
import type { Server, ServerOptions } from './api.js';
import { hostsOptionsShape } from './hosts/index.js';
import { Metrics } from './metrics/metrics.js';
import { ServerRuntime } from './runtime.js';

const optionsSchema = z.strictObject({
  ...hostsOptionsShape,
  limits: limitsSchema.prefault({}),
  broker: z.instanceof(RequestBroker).optional(),
  worker: z.boolean().optional(),
  inbox: z.boolean().optional(),
});

const outboxSchema = z.custom<Outbox>((api) => typeof api === 'object' && api !== null && 'add' in api);

/** Serves every provider's operations over HTTP, SMTP and MidWare. It needs `outbox()` among the plugins. */
export function server(options: ServerOptions = {}): ServicePlugin<'server', Server> {
  const { limits } = parseOrThrow(optionsSchema, options, 'invalid-config', 'Cannot set up the server');
  const metrics = new Metrics();
  return definePlugin({
    id: 'server',
    apiVersion: 1,
    requires: ['outbox'],
    wrap: (call, next) => metrics.measure(call, next),
    setup(fullHost: PluginHost): Server {
      const host = withoutWebhooks(fullHost);
      const runtime = new ServerRuntime({
        host,
        options,
        limits,
        metrics,
        outbox: outboxSchema.parse(host.plugin('outbox')),
      });
      host.onClose(() => runtime.close());
      return {
        keys: createKeys(host),
        check: () => runtime.check(),
        start: () => runtime.start(),
        handler: (request, response) => runtime.handle(request, response),
      };
    },
  });
}
