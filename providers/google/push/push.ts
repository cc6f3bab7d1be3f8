import { type Account, type OAuthUri, PosthornError, type Push } from '../../../core/plugin-entry.js';
import { usesRest } from '../../mailserver/vendor.js';
import { READ_HEADERS } from '../scopes.js';
import { checkEndpoint, checkPull } from './check.js';
import { Endpoint } from './endpoint.js';
import type { GooglePushOptions } from './options.js';
import { Subscriber } from './subscriber.js';
import { stop, watch } from './watch.js';

/** At 2 or 3 units a poll, this is under a third of the 80 million a day that a project may spend before it is billed. */
const POLLS_PER_MINUTE = 6000;

const canWatch = (account: Account): boolean =>
  usesRest(account) && (account.scopes?.some((scope) => READ_HEADERS.includes(scope)) ?? true);

/** Gmail's push. `api` replaces Pub/Sub's origin as it does Gmail's. */
export function gmailPush(options: GooglePushOptions | undefined, preset: OAuthUri, api: string | undefined): Push {
  const quota: Push['quota'] = (account) =>
    usesRest(account) ? { group: 'project', pollsPerMinute: POLLS_PER_MINUTE } : undefined;
  const common = { quota, unsubscribe: (_, context) => stop(context) } satisfies Partial<Push>;
  if (!options) return { ...common, supports: () => false, subscribe: notSetUp };

  const watching: Push = { ...common, supports: canWatch, subscribe: (_, context) => watch(options.topic, context) };
  if ('subscription' in options) {
    const subscriber = new Subscriber(options, preset, api);
    return {
      ...watching,
      pull: (services) => subscriber.pull(services),
      check: async ({ account }, services) => (canWatch(account) ? checkPull(subscriber, options, services) : []),
    };
  }
  const endpoint = new Endpoint(options, preset);
  return {
    ...watching,
    prepare: (services) => endpoint.fetchKeys(services),
    receive: (request, services) => endpoint.receive(request, services),
    check: async ({ account }, services) => (canWatch(account) ? checkEndpoint(endpoint, options, services) : []),
  };
}

async function notSetUp(): Promise<never> {
  throw new PosthornError('unsupported', 'Push is not set up for Gmail', { hint: 'Give google() its push option.' });
}
