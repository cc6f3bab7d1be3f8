import { z } from 'zod';
import {
  type Container,
  defineOperation,
  isLoopback,
  PosthornError,
  type Provider,
  tokens,
} from '../../core/plugin-entry.js';
import type { WebhooksOptions } from './api.js';
import { post } from './post.js';
import { unseal } from './sealed.js';
import { type Endpoint, endpointsToken, OPERATION, PROVIDER_ID, toSettings } from './settings.js';

/**
 * Has `server()` post the events of the inbox, the outbox and the accounts to these endpoints. Each webhook is a job
 * of the outbox, and is signed as Standard Webhooks says.
 *
 * @example
 * ```ts
 * webhooks({ endpoints: { crm: { url: 'https://crm.example.com/posthorn', secret } } });
 * ```
 * @throws `invalid-config` for a URL that is not https, a weak secret or an unknown type of event.
 */
export function webhooks(options: WebhooksOptions): Provider<'webhooks', Record<never, never>> {
  const { endpoints, timeoutMs } = toSettings(options);
  let container: Container | undefined;
  const services = (): Container => {
    if (container) return container;
    throw new PosthornError('invalid-plugin', 'webhooks() is not among the plugins of an instance');
  };

  function endpointOf(account: string): Endpoint {
    const endpoint = endpoints.find((one) => one.account === account);
    if (endpoint) return endpoint;
    throw new PosthornError('not-found', `No webhook endpoint is configured for ${JSON.stringify(account)}`, {
      hint: 'Add it to webhooks({ endpoints }) again, or cancel its jobs.',
      delivery: 'not-sent',
      affects: 'account',
    });
  }

  const postWebhook = defineOperation({
    summary: 'Post an event to a webhook endpoint',
    effect: 'deliver',
    input: z.strictObject({ type: z.string(), sealed: z.string() }),
    output: z.object({ status: z.int() }),
    describe: ({ type }) => ({ subject: type }),
    check: async ({ sealed }, { name }) => void (await unseal(services().resolve(tokens.vault), name, sealed)),
    async run({ sealed }, context) {
      const { account, clock } = context;
      const endpoint = endpointOf(account.name);
      const webhook = await unseal(services().resolve(tokens.vault), account.name, sealed);
      const http = services().resolve(tokens.http);
      const status = await context.attempt(
        (_, signal) => post(http, endpoint, webhook, { now: clock.now(), timeoutMs, signal }),
        { auth: false },
      );
      return { status };
    },
    // A retry has the same webhook-id, by which the receiver knows it, so it duplicates nothing.
    confirm: async () => ({ state: 'not-sent' as const }),
  });

  const provider = {
    id: PROVIDER_ID,
    apiVersion: 1,
    requires: ['outbox'],
    operations: { [OPERATION]: postWebhook },
    // The command line's sandbox goes by this, since nothing may leave the machine there.
    loopbackOnly: endpoints.every(({ url }) => isLoopback(url.hostname)),
    provide(own: Container): void {
      if (container) {
        throw new PosthornError('invalid-plugin', 'The result of one webhooks() call was given to two instances', {
          hint: 'Call webhooks() once for each instance.',
        });
      }
      container = own;
      own.register(endpointsToken, { useValue: endpoints });
    },
  } as const;
  return provider;
}
