import { z } from 'zod';
import { type Harness, refuse } from '../harness/index.js';
import { type Call, jsonOf, type Method, readScopes, validated } from './api.js';
import { apiError, invalid } from './errors.js';
import type { Mailbox } from './mailbox.js';
import type { PubSub } from './pubsub.js';
import type { GoogleQuirks } from './quirks.js';

export const project = 'projects/sandbox';
const publisher = 'serviceAccount:gmail-api-push@system.gserviceaccount.com';
export const publisherBinding = { role: 'roles/pubsub.publisher', members: [publisher] };

const watchSchema = z.strictObject({
  topicName: z.string(),
  labelIds: z.array(z.string()).default([]),
  labelFilterBehavior: z
    .string()
    .toLowerCase()
    .pipe(z.enum(['include', 'exclude']))
    .default('include'),
});

interface Watch extends z.infer<typeof watchSchema> {
  readonly expiresAt: number;
  notifiedAt: number;
  /** Whether a notification is about to be published. */
  due: boolean;
}

/** `users.watch` and `users.stop`, and the notifications in between. */
export class Watches {
  readonly #watches = new Map<Mailbox, Watch>();
  readonly #harness: Harness;
  readonly #quirks: GoogleQuirks;
  readonly #pubsub: PubSub;

  constructor(harness: Harness, quirks: GoogleQuirks, pubsub: PubSub) {
    this.#harness = harness;
    this.#quirks = quirks;
    this.#pubsub = pubsub;
  }

  methods(): Method[] {
    const rule = { method: 'POST', label: 'subscribe', scopes: readScopes } as const;
    return [
      { ...rule, path: '/watch', units: 100, run: (call) => this.#start(call) },
      { ...rule, path: '/stop', units: 50, run: ({ box }) => void this.#watches.delete(box) },
    ];
  }

  list(): { address: string; expiresAt: Date }[] {
    return [...this.#watches]
      .filter(([box]) => this.#live(box))
      .map(([{ address }, { expiresAt }]) => ({ address, expiresAt: new Date(expiresAt) }));
  }

  expire(): void {
    this.#watches.clear();
  }

  /** Tells of a change to a message that has, or has just lost, these labels. */
  changed(box: Mailbox, labelIds: readonly string[]): void {
    const watch = this.#live(box);
    if (!watch || watch.due) return;
    const named = watch.labelIds.some((id) => labelIds.includes(id));
    if (watch.labelIds.length > 0 && named !== (watch.labelFilterBehavior === 'include')) return;
    if (this.#harness.limits && Date.now() - watch.notifiedAt < 1000) return;
    // One request that changes many messages makes one notification.
    watch.due = true;
    queueMicrotask(() => this.#notify(box, watch));
  }

  #live(box: Mailbox): Watch | undefined {
    const watch = this.#watches.get(box);
    return watch && watch.expiresAt > Date.now() ? watch : undefined;
  }

  #start({ box, request }: Call): object {
    const asked = validated(watchSchema, jsonOf(request));
    const { topicName } = asked;
    if (!topicName.startsWith(`${project}/topics/`)) invalid(`Invalid topicName does not match ${project}/topics/*`);
    const failure = `Error sending test message to Cloud PubSub ${topicName}`;
    const policy =
      this.#pubsub.topics.get(topicName) ?? refuse(apiError('notFound', 404, `${failure} : Resource not found.`));
    if (!policy.bindings.some(({ role, members }) => role === publisherBinding.role && members.includes(publisher))) {
      refuse(apiError('forbidden', 403, `${failure} : User not authorized to perform this action.`));
    }
    if ((this.#live(box)?.topicName ?? topicName) !== topicName) {
      invalid('Only one user push notification client allowed per developer (call /stop then try again)');
    }
    const watch = { ...asked, expiresAt: Date.now() + this.#quirks.subscriptionLifetimeMs, notifiedAt: 0, due: false };
    this.#watches.set(box, watch);
    this.#notify(box, watch);
    return { historyId: String(box.historyId), expiration: String(watch.expiresAt) };
  }

  #notify({ address, historyId }: Mailbox, watch: Watch): void {
    const { loseNotifications, repeatNotifications, notificationDelayMs, notificationsAsInGuide } = this.#quirks;
    watch.due = false;
    watch.notifiedAt = Date.now();
    if (this.#happens(loseNotifications)) return;
    const payload = { emailAddress: address, historyId: notificationsAsInGuide ? String(historyId) : historyId };
    const data = Buffer.from(JSON.stringify(payload)).toString(notificationsAsInGuide ? 'base64url' : 'base64');
    const copies = this.#happens(repeatNotifications) ? 2 : 1;
    const publish = (): unknown => this.#pubsub.publish(watch.topicName, { data }, copies);
    if (notificationDelayMs > 0) setTimeout(publish, notificationDelayMs).unref();
    else publish();
  }

  #happens(share: number): boolean {
    return share > 0 && this.#harness.faults.random() < share;
  }
}
