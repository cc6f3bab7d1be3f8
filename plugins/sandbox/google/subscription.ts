import { once } from 'node:events';
import { request as httpRequest, type IncomingMessage } from 'node:http';
import { setTimeout as sleep } from 'node:timers/promises';
import { guidOf, randomId, signIdToken } from '../harness/index.js';

export interface PubSubMessage {
  readonly data: string;
  readonly attributes?: Record<string, string> | undefined;
  readonly messageId: string;
  readonly publishTime: string;
}

export interface SubscriptionResource {
  readonly name: string;
  readonly topic: string;
  readonly ackDeadlineSeconds: number;
  readonly expirationPolicy: { ttl?: string | undefined };
  readonly pushConfig: {
    pushEndpoint?: string | undefined;
    oidcToken?: { serviceAccountEmail: string; audience?: string | undefined } | undefined;
  };
}

const acknowledging = [200, 201, 202, 204];
const maxBacklog = 10_000;
const tokenReuseMs = 30 * 60_000;

/** One Pub/Sub subscription, which holds each message until it is acknowledged. */
export class Subscription {
  readonly resource: SubscriptionResource;
  readonly #issuer: () => string;
  readonly #ender = new AbortController();
  readonly #ready: PubSubMessage[] = [];
  readonly #leased = new Map<string, { message: PubSubMessage; timer: NodeJS.Timeout }>();
  readonly #waiting: (() => void)[] = [];
  #token: { value: Promise<string>; at: number } | undefined;
  #pushing = false;

  constructor(resource: SubscriptionResource, issuer: () => string) {
    this.resource = resource;
    this.#issuer = issuer;
  }

  add(message: PubSubMessage): void {
    if (this.#ready.push(message) > maxBacklog) this.#ready.shift();
    const { pushEndpoint } = this.resource.pushConfig;
    // The newest pull gets it, since the client of an older one may have left.
    if (!pushEndpoint) this.#waiting.at(-1)?.();
    else if (!this.#pushing) void this.#pushAll(pushEndpoint);
  }

  async pull(maxMessages: number, waitMs: number): Promise<{ ackId: string; message: PubSubMessage }[]> {
    if (this.#ready.length === 0 && waitMs > 0) {
      await new Promise<void>((resolve) => {
        const wake = (): void => {
          clearTimeout(timer);
          this.#waiting.splice(this.#waiting.indexOf(wake), 1);
          resolve();
        };
        const timer = setTimeout(wake, waitMs).unref();
        this.#waiting.push(wake);
      });
    }
    return this.#ready.splice(0, maxMessages).map((message) => {
      const ackId = randomId();
      this.#lease(ackId, message, this.resource.ackDeadlineSeconds);
      return { ackId, message };
    });
  }

  /** Ends a lease, and returns its message if it had not ended before. */
  acknowledge(ackId: string): PubSubMessage | undefined {
    const lease = this.#leased.get(ackId);
    clearTimeout(lease?.timer);
    this.#leased.delete(ackId);
    return lease?.message;
  }

  modifyDeadline(ackId: string, seconds: number): void {
    const message = this.acknowledge(ackId);
    if (message && seconds > 0) this.#lease(ackId, message, seconds);
    else if (message) this.add(message);
  }

  close(): void {
    this.#ender.abort();
    for (const ackId of this.#leased.keys()) this.acknowledge(ackId);
    for (const wake of [...this.#waiting]) wake();
  }

  #lease(ackId: string, message: PubSubMessage, seconds: number): void {
    const timer = setTimeout(() => this.modifyDeadline(ackId, 0), seconds * 1000).unref();
    this.#leased.set(ackId, { message, timer });
  }

  /** A refusal slows the whole subscription, as it does at Google. */
  async #pushAll(endpoint: string): Promise<void> {
    const { signal } = this.#ender;
    this.#pushing = true;
    let pauseMs = 0;
    for (let message = this.#ready.shift(); message && !signal.aborted; message = this.#ready.shift()) {
      const acknowledged = await this.#post(endpoint, message).catch(() => false);
      pauseMs = acknowledged ? 0 : Math.min(Math.max(100, pauseMs * 2), 2000);
      if (acknowledged) continue;
      this.#ready.push(message);
      await sleep(pauseMs, undefined, { ref: false });
    }
    this.#pushing = false;
  }

  async #post(endpoint: string, message: PubSubMessage): Promise<boolean> {
    const token = await this.#tokenFor(endpoint);
    const request = httpRequest(endpoint, {
      method: 'POST',
      headers: { 'content-type': 'application/json', ...(token && { authorization: `Bearer ${token}` }) },
      agent: false,
      signal: this.#ender.signal,
      timeout: this.resource.ackDeadlineSeconds * 1000,
    });
    request.on('timeout', () => request.destroy()).on('error', () => undefined);
    // Google writes these two fields in both spellings.
    const spelled = { ...message, message_id: message.messageId, publish_time: message.publishTime };
    request.end(JSON.stringify({ message: spelled, subscription: this.resource.name }));
    const [response]: IncomingMessage[] = await once(request, 'response');
    response?.resume();
    return acknowledging.includes(response?.statusCode ?? 0);
  }

  #tokenFor(endpoint: string): Promise<string> | undefined {
    const { oidcToken } = this.resource.pushConfig;
    if (!oidcToken) return undefined;
    if (!this.#token || Date.now() - this.#token.at > tokenReuseMs) {
      const { serviceAccountEmail: email, audience = endpoint } = oidcToken;
      const id = guidOf(email);
      const claims = { iss: this.#issuer(), aud: audience, azp: id, sub: id, email, email_verified: true };
      this.#token = { value: signIdToken(claims), at: Date.now() };
    }
    return this.#token.value;
  }
}
