import { z } from 'zod';
import {
  type HttpClient,
  type HttpResponse,
  type OAuthUri,
  PosthornError,
  type PushNotification,
  type PushServices,
  RestOAuth,
  readJson,
} from '../../../core/plugin-entry.js';
import { explain } from '../errors.js';
import { notificationIn } from './notification.js';
import type { PullOptions } from './options.js';

const PUBSUB = 'https://pubsub.googleapis.com';
const SCOPE = 'https://www.googleapis.com/auth/pubsub';
const MAX_MESSAGES = 1000;
/** As long as Google's own client waits. */
const PULL_TIMEOUT_MS = 60_000;
const DEADLINE_EXCEEDED = 504;

const pulledSchema = z
  .object({ receivedMessages: z.array(z.object({ ackId: z.string(), message: z.unknown().optional() })).default([]) })
  .default({ receivedMessages: [] });

export const ROLE_HINT =
  'Enable the Pub/Sub API, and give the service account the Pub/Sub Subscriber role on the subscription.';
const HINTS = new Map([
  [403, ROLE_HINT],
  [404, 'Create the subscription, and set it never to expire: by default Google deletes one that is idle for 31 days.'],
]);

/** Calls Pub/Sub as a service account, since no Gmail scope allows it. */
export class Subscriber {
  readonly #options: PullOptions;
  readonly #preset: OAuthUri;
  readonly #origin: string;
  /** One for each instance that uses the plugin. */
  readonly #clients = new WeakMap<HttpClient, RestOAuth>();

  constructor(options: PullOptions, preset: OAuthUri, origin = PUBSUB) {
    this.#options = options;
    this.#preset = preset;
    this.#origin = origin;
  }

  async pull(services: PushServices): Promise<PushNotification[]> {
    const { subscription } = this.#options;
    const client = await this.#client(services);
    const response = await client
      .request({
        url: this.#url(subscription, 'pull'),
        method: 'POST',
        json: { maxMessages: MAX_MESSAGES },
        timeoutMs: PULL_TIMEOUT_MS,
        signal: services.signal,
      })
      .catch((error: unknown) => {
        // Google does not say how long it holds a pull that has nothing to give.
        if (error instanceof PosthornError && error.code === 'timeout' && error.delivery !== 'not-sent')
          return undefined;
        throw error;
      });
    if (!response || response.status === DEADLINE_EXCEEDED) return [];
    const { receivedMessages } = this.read(response, pulledSchema);
    if (receivedMessages.length === 0) return [];
    // Messages that are not Gmail's are acknowledged too, or they would come back for a week.
    const ackIds = receivedMessages.map(({ ackId }) => ackId);
    try {
      this.read(await this.request(services, subscription, 'acknowledge', { ackIds }), z.unknown());
    } catch (error) {
      if (!(error instanceof PosthornError)) throw error;
      services.logger.debug({ code: error.code }, 'Notifications were not acknowledged, and will come again');
    }
    return receivedMessages.flatMap(({ message }) => notificationIn(message) ?? []);
  }

  /** A POST of `json`, or else a GET. It resolves with a response of any status. */
  async request(services: PushServices, resource: string, verb?: string, json?: object): Promise<HttpResponse> {
    const client = await this.#client(services);
    return client.request({
      url: this.#url(resource, verb),
      method: json ? 'POST' : 'GET',
      json,
      signal: services.signal,
    });
  }

  /** The body of a success. Any other response is thrown as an error. */
  read<T>(response: HttpResponse, schema: z.ZodType<T>): T {
    const { status } = response;
    if (status >= 200 && status < 300) return readJson(response, schema);
    const error = explain(response);
    const message = `Pub/Sub failed for ${this.#options.subscription}. ${error?.message ?? `Google answered ${status}`}`;
    const hint = error?.retryable ? undefined : HINTS.get(status);
    throw new PosthornError(hint ? 'invalid-config' : (error?.code ?? 'unavailable'), message, {
      hint,
      status,
      retryable: error?.retryable ?? status >= 500,
    });
  }

  #url(resource: string, verb: string | undefined): URL {
    return new URL(`/v1/${resource.replace(/[%+]/g, encodeURIComponent)}${verb ? `:${verb}` : ''}`, this.#origin);
  }

  async #client({ http, clock, logger, signal }: PushServices): Promise<RestOAuth> {
    const known = this.#clients.get(http);
    if (known) return known;
    const { email, privateKey } = this.#options.serviceAccount;
    const client = new RestOAuth({ preset: this.#preset, clientId: email, scopes: [SCOPE], http, clock, logger });
    await client.jwtBearer({ issuer: email, privateKey, signal });
    this.#clients.set(http, client);
    return client;
  }
}
