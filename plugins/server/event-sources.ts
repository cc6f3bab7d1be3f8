import { z } from 'zod';
import { type PluginHost, PosthornError } from '../../core/plugin-entry.js';
import type { Inbox } from '../inbox/index.js';
import type { Outbox } from '../outbox/index.js';
import { WebhookRelay } from '../webhooks/relay.js';

const inboxSchema = z.custom<Inbox>((api) => typeof api === 'object' && api !== null && 'follow' in api);

/** It is optional, and may be set up after the server, so it is looked up at each use. */
export const inboxOf = (host: PluginHost): Inbox | undefined => inboxSchema.safeParse(host.plugin('inbox')).data;

/** The webhooks, and the inbox that feeds them, for one run of the server. */
export class EventSources {
  readonly #host: PluginHost;
  readonly #relay: WebhookRelay;
  #started: Inbox | undefined;

  constructor(host: PluginHost, outbox: Outbox) {
    this.#host = host;
    this.#relay = new WebhookRelay(host, outbox);
  }

  get runsInbox(): boolean {
    return this.#started !== undefined;
  }

  /** An event is handed out once, so unless it is asked to, the server takes none that it has nowhere to post. */
  async start(runInbox: boolean | undefined): Promise<void> {
    const inbox = inboxOf(this.#host);
    if (runInbox && !inbox) {
      throw new PosthornError('invalid-config', 'The server cannot run an inbox that is not installed', {
        hint: 'Add inbox() to plugins.',
      });
    }
    await this.#relay.start();
    if (!inbox || !(runInbox ?? this.#relay.wantsInbox)) return;
    await inbox.start((event) => this.#relay.publishInbox(event));
    this.#started = inbox;
  }

  async stop(): Promise<void> {
    try {
      await this.#started?.stop();
    } finally {
      this.#started = undefined;
      await this.#relay.stop();
    }
  }
}
