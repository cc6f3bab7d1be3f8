import { randomUUID } from 'node:crypto';
import { z } from 'zod';
import { guidOf, json, type MockResponse, type Request, type Route, refuse } from '../../harness/index.js';
import { accessOf, addressOf, bodyOf, type Graph, toList } from './api.js';
import { fail, graphError, notFound } from './errors.js';
import { handshake, notify, type Subscription } from './notifications.js';

const minute = 60_000;
const time = z.iso.datetime({ offset: true }).transform(Date.parse);
const creationSchema = z.strictObject({
  changeType: z.string().regex(/^(created|updated|deleted)(,(created|updated|deleted))*$/),
  resource: z.string(),
  notificationUrl: z.url(),
  lifecycleNotificationUrl: z.url().optional(),
  clientState: z.string().max(128).optional(),
  expirationDateTime: time,
});
const resourcePattern = /^\/?(?:me|users\/([^/]+))(?:\/mailFolders(?:\('([^']+)'\)|\/([^/]+)))?\/messages$/i;

function render(subscription: Subscription): object {
  const { id, resource, changeType, notificationUrl, lifecycleNotificationUrl = null, expiresAt } = subscription;
  const expirationDateTime = new Date(expiresAt).toISOString().replace('Z', '0000Z');
  return { id, resource, changeType, notificationUrl, lifecycleNotificationUrl, expirationDateTime, clientState: null };
}

/** Subscriptions to a mailbox's messages. Each is seen only by the app and the user that made it. */
export class Subscriptions {
  readonly #graph: Graph;
  readonly #all = new Map<string, Subscription>();

  constructor(graph: Graph) {
    this.#graph = graph;
  }

  live(): Subscription[] {
    return [...this.#all.values()].filter(({ id }) => this.#find(id));
  }

  expire(): void {
    for (const { id } of this.#all.values()) this.#end(id);
  }

  async sendLifecycleEvent(lifecycleEvent: string): Promise<void> {
    const all = this.live();
    if (lifecycleEvent === 'subscriptionRemoved') this.expire();
    if (lifecycleEvent === 'reauthorizationRequired') for (const one of all) one.paused = true;
    await Promise.all(all.map((one) => notify(this.#graph, one, one.lifecycleNotificationUrl, { lifecycleEvent })));
  }

  routes(): Route[] {
    const route = (method: string, path: string, handle: Route['handle']): Route => ({
      method,
      path: `/v1.0/subscriptions${path}`,
      labels: [method === 'POST' && path === '' ? 'subscribe' : 'subscriptions'],
      handle,
    });
    return [
      route('POST', '', (request) => this.#create(request)),
      route('GET', '', (request) => {
        const owner = this.#ownerOf(request);
        return json(200, { value: this.live().flatMap((one) => (one.owner === owner ? [render(one)] : [])) });
      }),
      route('GET', '/:id', (request) => json(200, render(this.#own(request)))),
      route('PATCH', '/:id', (request) => {
        const subscription = this.#own(request);
        const { expirationDateTime } = bodyOf(request, z.strictObject({ expirationDateTime: time }));
        subscription.expiresAt = this.#granted(expirationDateTime);
        subscription.paused = false;
        return json(200, render(subscription));
      }),
      route('POST', '/:id/reauthorize', (request) => {
        this.#own(request).paused = false;
        return { status: 204 };
      }),
      route('DELETE', '/:id', (request) => {
        this.#end(this.#own(request).id);
        return { status: 204 };
      }),
    ];
  }

  #find(id: string): Subscription | undefined {
    if ((this.#all.get(id)?.expiresAt ?? 0) <= Date.now()) this.#end(id);
    return this.#all.get(id);
  }

  #end(id: string): void {
    this.#all.get(id)?.box.listeners.delete(id);
    this.#all.delete(id);
  }

  #ownerOf(request: Request): string {
    const { clientId, subject = '' } = accessOf(this.#graph, request).grant;
    return `${clientId} ${subject}`;
  }

  #own(request: Request): Subscription {
    const owner = this.#ownerOf(request);
    const found = this.#find(request.params.id ?? '');
    return found?.owner === owner ? found : refuse(graphError('ResourceNotFound', { status: 404 }));
  }

  #granted(asked: number): number {
    const lifetime = asked - Date.now();
    if (lifetime <= 0 || lifetime > 10_080 * minute) {
      fail('ExtensionError', 'Subscription expiration can only be 10080 minutes in the future.');
    }
    return Date.now() + Math.min(Math.max(lifetime, 45 * minute), this.#graph.quirks.subscriptionLifetimeMs);
  }

  async #create(request: Request): Promise<MockResponse> {
    const graph = this.#graph;
    const access = accessOf(graph, request);
    const owner = this.#ownerOf(request);
    const { expirationDateTime, ...input } = bodyOf(request, creationSchema);
    const [, user, quoted, name = quoted] =
      resourcePattern.exec(input.resource) ?? fail('BadRequest', 'Invalid resource.');
    const address = addressOf(graph, access, user && decodeURIComponent(user));
    // The `.Shared` scopes cannot subscribe.
    const allowed = toList.some((scope) => access.scopes.includes(scope));
    if (!allowed || (access.grant.subject ?? address) !== address) fail('ErrorAccessDenied');
    const box = graph.mailboxes.open(address);
    const folder = name ? (box.wellKnown.get(name.toLowerCase()) ?? box.folders.get(name) ?? notFound()) : undefined;
    const expiresAt = this.#granted(expirationDateTime);
    for (const url of [input.notificationUrl, input.lifecycleNotificationUrl]) if (url) await handshake(graph, url);

    const twin = [...box.listeners.keys()]
      .map((id) => this.#find(id))
      .find((one) => one?.owner === owner && one.folder === folder && one.changeType === input.changeType);
    if (twin && !graph.quirks.duplicateSubscriptions) {
      const message = `Subscription Id ${twin.id} already exists for the requested combination`;
      return graphError('Conflict', { status: 409, message });
    }
    const subscription: Subscription = { ...input, id: randomUUID(), owner, box, folder, expiresAt, paused: false };
    const immutable = /IdType="ImmutableId"/i.test(String(request.headers.prefer));
    this.#all.set(subscription.id, subscription);
    box.listeners.set(subscription.id, (item, changeType) => {
      if (!this.#find(subscription.id) || subscription.paused) return;
      if ((folder ?? item.folder) !== item.folder || !input.changeType.includes(changeType)) return;
      const id = immutable ? item.immutableId : item.id;
      const resource = `Users/${guidOf(address)}/Messages/${id}`;
      const resourceData = { '@odata.type': '#Microsoft.Graph.Message', '@odata.id': resource, id };
      void notify(graph, subscription, input.notificationUrl, { changeType, resource, resourceData });
    });
    return json(201, { ...render(subscription), clientState: input.clientState ?? null });
  }
}
