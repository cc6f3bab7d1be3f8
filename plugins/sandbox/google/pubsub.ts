import { z } from 'zod';
import { type Authority, bearerOf, isLoopback, json, type Request, type Route, refuse } from '../harness/index.js';
import { jsonOf, unlessEmpty, validated } from './api.js';
import { apiError, invalid } from './errors.js';
import type { GoogleQuirks } from './quirks.js';
import { type PubSubMessage, Subscription } from './subscription.js';

const scopes = ['pubsub', 'cloud-platform'].map((name) => `https://www.googleapis.com/auth/${name}`);

export const endpointSchema = z
  .string()
  .refine(
    (url) => url.startsWith('http://') && URL.canParse(url) && isLoopback(new URL(url)),
    'The sandbox posts only to http on loopback',
  );

const subscriptionSchema = z.looseObject({
  topic: z.string(),
  ackDeadlineSeconds: z.int().min(10).max(600).default(10),
  expirationPolicy: z.strictObject({ ttl: z.string().optional() }).default({ ttl: '2678400s' }),
  pushConfig: z
    .strictObject({
      pushEndpoint: endpointSchema.optional(),
      attributes: z.record(z.string(), z.string()).optional(),
      oidcToken: z.strictObject({ serviceAccountEmail: z.string(), audience: z.string().optional() }).optional(),
    })
    .default({}),
});
const policySchema = z.looseObject({
  bindings: z.array(z.strictObject({ role: z.string(), members: z.array(z.string()) })).default([]),
});
const publishSchema = z.strictObject({
  messages: z
    .array(z.looseObject({ data: z.string().default(''), attributes: z.record(z.string(), z.string()).optional() }))
    .min(1),
});
const pullSchema = z.strictObject({ maxMessages: z.int().positive(), returnImmediately: z.boolean().optional() });
const ackSchema = z.strictObject({ ackIds: z.array(z.string()).min(1) });
const deadlineSchema = ackSchema.extend({ ackDeadlineSeconds: z.int().min(0).max(600).default(0) });
const permissionsSchema = z.strictObject({ permissions: z.array(z.string()) });

type Policy = z.infer<typeof policySchema>;

const missing = (name: string): never => refuse(apiError('notFound', 404, `Resource not found (resource=${name}).`));

function requireNew(name: string, existing: ReadonlyMap<string, unknown>): void {
  if (!/\/(?!goog)[A-Za-z][\w.~+%-]{2,254}$/.test(name)) invalid(`Invalid resource name given (name=${name}).`);
  if (!existing.has(name)) return;
  refuse(
    json(409, { error: { code: 409, message: 'Resource already exists in the project.', status: 'ALREADY_EXISTS' } }),
  );
}

/** The part of Cloud Pub/Sub that Gmail's notifications pass through. A token with its scope may do everything. */
export class PubSub {
  /** Each topic's IAM policy. */
  readonly topics = new Map<string, Policy>();
  readonly subscriptions = new Map<string, Subscription>();
  readonly #authority: Authority;
  readonly #quirks: GoogleQuirks;
  #lastId = 0;

  constructor(authority: Authority, quirks: GoogleQuirks) {
    this.#authority = authority;
    this.#quirks = quirks;
  }

  subscribe(name: string, settings: unknown, origin: string): Subscription {
    const { topic, ackDeadlineSeconds, expirationPolicy, pushConfig } = validated(subscriptionSchema, settings);
    requireNew(name, this.subscriptions);
    this.#policy(topic);
    const issuer = (): string => (this.#quirks.bareIssuer ? new URL(origin).host : origin);
    const subscription = new Subscription({ name, topic, ackDeadlineSeconds, expirationPolicy, pushConfig }, issuer);
    this.subscriptions.set(name, subscription);
    return subscription;
  }

  /** Returns the message's id. */
  publish(topic: string, { data, attributes }: Pick<PubSubMessage, 'data' | 'attributes'>, copies = 1): string {
    const message = { data, attributes, messageId: String(++this.#lastId), publishTime: new Date().toISOString() };
    for (const subscription of this.subscriptions.values()) {
      if (subscription.resource.topic === topic) for (let copy = 0; copy < copies; copy++) subscription.add(message);
    }
    return message.messageId;
  }

  close(): void {
    for (const subscription of this.subscriptions.values()) subscription.close();
  }

  routes(): Route[] {
    return [
      this.#route('PUT topics', (name) => {
        requireNew(name, this.topics);
        this.topics.set(name, { bindings: [] });
        return { name };
      }),
      this.#route('GET topics:getIamPolicy', (name) => ({ bindings: unlessEmpty(this.#policy(name).bindings) })),
      this.#route('POST topics:setIamPolicy', (name, body) => {
        this.#policy(name);
        const { policy } = validated(z.strictObject({ policy: policySchema }), body);
        this.topics.set(name, policy);
        return policy;
      }),
      this.#route('POST topics:publish', (name, body) => {
        this.#policy(name);
        return { messageIds: validated(publishSchema, body).messages.map((message) => this.publish(name, message)) };
      }),
      this.#route('PUT subscriptions', (name, body, { url }) => this.subscribe(name, body, url.origin).resource),
      this.#route('GET subscriptions', (name) => this.#subscription(name).resource),
      this.#route('DELETE subscriptions', (name) => {
        this.#subscription(name).close();
        this.subscriptions.delete(name);
        return {};
      }),
      this.#route('POST subscriptions:testIamPermissions', (name, body) =>
        this.subscriptions.has(name) ? validated(permissionsSchema, body) : {},
      ),
      this.#route('POST subscriptions:pull', async (name, body) => {
        const { maxMessages, returnImmediately } = validated(pullSchema, body);
        const subscription = this.#subscription(name);
        if (subscription.resource.pushConfig.pushEndpoint)
          invalid('This method is not supported for this subscription type.');
        const waitMs = returnImmediately ? 0 : this.#quirks.pullWaitMs;
        return { receivedMessages: unlessEmpty(await subscription.pull(maxMessages, waitMs)) };
      }),
      this.#route('POST subscriptions:acknowledge', (name, body) => {
        for (const ackId of validated(ackSchema, body).ackIds) this.#subscription(name).acknowledge(ackId);
        return {};
      }),
      this.#route('POST subscriptions:modifyAckDeadline', (name, body) => {
        const { ackIds, ackDeadlineSeconds } = validated(deadlineSchema, body);
        for (const ackId of ackIds) this.#subscription(name).modifyDeadline(ackId, ackDeadlineSeconds);
        return {};
      }),
    ];
  }

  #policy(topic: string): Policy {
    return this.topics.get(topic) ?? missing(topic);
  }

  #subscription(name: string): Subscription {
    return this.subscriptions.get(name) ?? missing(name);
  }

  /** `line` is the HTTP method, the collection and any custom verb. */
  #route(line: string, run: (name: string, body: unknown, request: Request) => unknown): Route {
    const [method = '', collection, verb] = line.split(/[ :]/);
    return {
      method,
      path: new RegExp(`^/v1/(?<name>projects/[^/]+/${collection}/[^/:]+)${verb ? `:${verb}` : ''}$`),
      labels: [verb === 'pull' || verb === 'acknowledge' ? verb : 'pubsub'],
      handle: async (request) => {
        const access = this.#authority.check(bearerOf(request));
        if (typeof access === 'string') refuse(apiError('authError'));
        if (!scopes.some((scope) => access.scopes.includes(scope))) refuse(apiError('insufficientPermissions'));
        return json(200, await run(request.params.name ?? '', jsonOf(request), request));
      },
    };
  }
}
