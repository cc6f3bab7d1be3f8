import { randomBytes, randomUUID } from 'node:crypto';
import { z } from 'zod';
import { PosthornError, parseOrThrow } from '../../core/plugin-entry.js';
import type { FailedEvent, FollowedAccount, FollowOptions } from './api.js';
import { unpack } from './events.js';
import type { Wake } from './notifications.js';
import type { FollowRecord } from './records.js';
import type { Services } from './services.js';
import { openSource } from './sources/open.js';
import { unsubscribe } from './subscriptions.js';

const followOptions = z.strictObject({
  folder: z.string().min(1).optional(),
  signal: z.instanceof(AbortSignal).optional(),
});

function describe(account: string, follow: FollowRecord): FollowedAccount {
  const { provider, folder, since, error, subscription, pushError } = follow;
  const heldUp = error?.code === 'login-required' && !follow.failing?.attempts ? 'login-required' : 'retrying';
  return {
    account,
    provider,
    folder,
    since: new Date(since),
    state: error ? heldUp : 'following',
    error,
    subscribedUntil: subscription && new Date(subscription.expiresAt),
    pushError,
  };
}

const noSuchEvent = (id: string): PosthornError =>
  new PosthornError('not-found', `No failed event has the id ${JSON.stringify(id)}`, {
    hint: 'Take the id from inbox.failed().',
  });

/** What a person can see and change, from any process. */
export class Follows {
  readonly #services: Services;
  readonly #wake: Wake;

  constructor(services: Services, wake: Wake) {
    this.#services = services;
    this.#wake = wake;
  }

  async follow(account: string, options: FollowOptions): Promise<FollowedAccount> {
    const { host, records } = this.#services;
    const { folder, signal = new AbortController().signal } = parseOrThrow(
      followOptions,
      options,
      'invalid-input',
      'Cannot follow',
    );
    const { provider } = await host.operations.find(account, 'watch', { signal });
    const mailbox = await host.mailboxes.idOf(account);
    const source = openSource(this.#services, account, { provider, folder, mailbox }, signal);
    const known = await records.follows.get(account);
    const keptMailbox = known && (await host.mailboxes.matches(account, known.mailbox)) ? known.mailbox : mailbox;
    const isKnownFolder = known?.mailbox === keptMailbox && (await source.isFolder?.(known.folder ?? 'inbox')) === true;
    const isSame = (other: FollowRecord | undefined): other is FollowRecord =>
      other?.mailbox === keptMailbox &&
      ((other.folder ?? 'inbox') === (folder ?? 'inbox') || (isKnownFolder && other.id === known.id));
    if (known && isSame(known)) return describe(account, known);

    const since = host.clock.now();
    const cursor = await source.now();
    const secret = randomBytes(32).toString('base64url');
    const fresh = { id: randomUUID(), provider, mailbox, folder, since, syncedAt: since, cursor, secret, term: 0 };
    const { before, after } = await records.follows.update(
      account,
      (current): FollowRecord => (isSame(current) ? current : fresh),
    );
    if (before && before !== after) await unsubscribe(this.#services, account, before);
    await this.#wake(account, 'reset');
    return describe(account, after);
  }

  async unfollow(account: string): Promise<boolean> {
    const { records } = this.#services;
    const follow = await records.follows.delete(account);
    if (!follow) return false;
    await this.#wake(account, 'reset');
    await unsubscribe(this.#services, account, follow);
    for await (const [id, failed] of records.failed.entries()) {
      if (failed.account === account) await records.failed.delete(id);
    }
    return true;
  }

  async list(): Promise<FollowedAccount[]> {
    const found: FollowedAccount[] = [];
    for await (const [account, follow] of this.#services.records.follows.entries())
      found.push(describe(account, follow));
    return found.sort((one, other) => (one.account < other.account ? -1 : 1));
  }

  async failed(only: string | undefined): Promise<FailedEvent[]> {
    const { records } = this.#services;
    const found: FailedEvent[] = [];
    for await (const [id, { account, event, error, attempts, failedAt }] of records.failed.entries()) {
      if (only !== undefined && account !== only) continue;
      const retrying = (await records.follows.get(account))?.retries?.includes(id) ?? false;
      found.push({ id, account, event: unpack(event), error, attempts, failedAt: new Date(failedAt), retrying });
    }
    return found.sort((one, other) => one.failedAt.getTime() - other.failedAt.getTime());
  }

  async retry(id: string): Promise<void> {
    const { records } = this.#services;
    const failed = await records.failed.get(id);
    if (!failed) throw noSuchEvent(id);
    await records.follows.update(failed.account, (follow) => {
      if (!follow) throw noSuchEvent(id);
      return { ...follow, retries: [...new Set(follow.retries).add(id)] };
    });
    await this.#wake(failed.account, 'reset');
  }

  async discard(id: string): Promise<void> {
    if (!(await this.#services.records.failed.delete(id))) throw noSuchEvent(id);
  }
}
