import { randomUUID } from 'node:crypto';
import { z } from 'zod';
import type { Account, PluginHost } from '../../core/plugin-entry.js';
import type { Publisher } from './publisher.js';

const COLLECTION = 'webhooks.signins';
const noteSchema = z.object({ id: z.string(), published: z.boolean() });

/** Publishes once that an account needs a sign-in. A stored note stands for that need until the sign-in is made. */
export class AccountEvents {
  readonly #host: PluginHost;
  readonly #publisher: Publisher;

  constructor(host: PluginHost, publisher: Publisher) {
    this.#host = host;
    this.#publisher = publisher;
  }

  async publish({ name, provider, address }: Account): Promise<void> {
    const { vault, clock } = this.#host;
    let note = { id: String(randomUUID()), published: false };
    await vault.update(COLLECTION, name, (stored) => {
      note = noteSchema.safeParse(stored).data ?? note;
      return stored ?? note;
    });
    if (note.published) return;
    await this.#publisher.publish({
      type: 'account.login-required',
      identity: [note.id],
      time: new Date(clock.now()),
      data: { account: name, provider, address },
    });
    await vault.update(COLLECTION, name, (stored) =>
      noteSchema.safeParse(stored).data?.id === note.id ? { ...note, published: true } : stored,
    );
  }

  forget(name: string): Promise<void> {
    return this.#host.vault.update(COLLECTION, name, () => undefined);
  }

  /** Catches up with what other processes found and mended. */
  async sweep(signal: AbortSignal): Promise<void> {
    const { accounts, vault } = this.#host;
    const mended = new Set<string>();
    for await (const { id } of vault.entries(COLLECTION)) mended.add(id);
    for (const account of await accounts.list()) {
      if (signal.aborted) return;
      if (account.status !== 'login-required') continue;
      mended.delete(account.name);
      await this.publish(account);
    }
    for (const name of mended) await this.forget(name);
  }
}
