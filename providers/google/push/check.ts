import { z } from 'zod';
import { type Diagnosis, PosthornError, type PushServices } from '../../../core/plugin-entry.js';
import { GMAIL_PUBLISHER, PUBLISHER_HINT } from '../errors.js';
import type { Endpoint } from './endpoint.js';
import type { EndpointOptions, PullOptions } from './options.js';
import { ROLE_HINT, type Subscriber } from './subscriber.js';

export type Finding = Omit<Diagnosis, 'check'>;

const CONSUME = 'pubsub.subscriptions.consume';
const FORBIDDEN = 403;

const permissionsSchema = z.object({ permissions: z.array(z.string()).default([]) });
const subscriptionSchema = z.object({
  topic: z.string(),
  pushConfig: z.object({ pushEndpoint: z.string().optional() }).optional(),
  expirationPolicy: z.object({ ttl: z.string().optional() }).optional(),
});
const policySchema = z.object({
  bindings: z.array(z.object({ members: z.array(z.string()).default([]) })).default([]),
});

function toFindings(error: unknown): Finding[] {
  if (!(error instanceof PosthornError)) throw error;
  return [{ status: 'error', message: error.message, hint: error.hint }];
}

export function checkEndpoint(
  endpoint: Endpoint,
  options: EndpointOptions,
  services: PushServices,
): Promise<Finding[]> {
  const message = `Google's signing keys were fetched. The push subscription of ${options.topic}, which cannot be seen from here, must authenticate as ${options.serviceAccountEmail} with the audience ${options.audience}`;
  return endpoint.fetchKeys(services).then(() => [{ status: 'ok', message }], toFindings);
}

/** Asks without pulling, which would take notifications from a running inbox. */
export async function checkPull(
  subscriber: Subscriber,
  options: PullOptions,
  services: PushServices,
): Promise<Finding[]> {
  const { subscription, serviceAccount } = options;
  try {
    const response = await subscriber.request(services, subscription, 'testIamPermissions', { permissions: [CONSUME] });
    if (!subscriber.read(response, permissionsSchema).permissions.includes(CONSUME)) {
      const message = `${serviceAccount.email} may not pull from ${subscription}, or that does not exist`;
      return [{ status: 'error', message, hint: ROLE_HINT }];
    }
    return [
      { status: 'ok', message: `${serviceAccount.email} may pull from ${subscription}` },
      ...(await checkSubscription(subscriber, options, services)),
      ...(await checkTopic(subscriber, options, services)),
    ];
  } catch (error) {
    return toFindings(error);
  }
}

/** The Subscriber role allows neither this check nor the next, so each is left out if it is refused. */
async function checkSubscription(
  subscriber: Subscriber,
  { subscription, topic }: PullOptions,
  services: PushServices,
): Promise<Finding[]> {
  const response = await subscriber.request(services, subscription);
  if (response.status === FORBIDDEN) return [];
  const found = subscriber.read(response, subscriptionSchema);
  if (found.topic !== topic) {
    const message = `${subscription} belongs to ${found.topic}, not to ${topic}`;
    return [{ status: 'error', message, hint: 'Give a subscription of the topic that Gmail publishes to.' }];
  }
  if (found.pushConfig?.pushEndpoint) {
    return [
      { status: 'error', message: `${subscription} is a push subscription`, hint: 'Set its delivery type to pull.' },
    ];
  }
  if (found.expirationPolicy && !found.expirationPolicy.ttl) return [];
  return [
    {
      status: 'warning',
      message: `Google deletes ${subscription} if it is left idle`,
      hint: 'Set it never to expire.',
    },
  ];
}

async function checkTopic(subscriber: Subscriber, { topic }: PullOptions, services: PushServices): Promise<Finding[]> {
  const response = await subscriber.request(services, topic, 'getIamPolicy');
  if (response.status === FORBIDDEN) return [];
  if (response.status === 404) return [{ status: 'error', message: `${topic} does not exist`, hint: PUBLISHER_HINT }];
  const { bindings } = subscriber.read(response, policySchema);
  if (bindings.some(({ members }) => members.includes(`serviceAccount:${GMAIL_PUBLISHER}`))) return [];
  // Only a warning, since the role may have been given on the whole project.
  return [{ status: 'warning', message: `The policy of ${topic} does not let Gmail publish`, hint: PUBLISHER_HINT }];
}
