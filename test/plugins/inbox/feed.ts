import { createPosthorn, memoryStore, type Store } from 'posthorn';
import { type InboxOptions, inbox } from 'posthorn/inbox';
import { defineProvider, defineStream, PosthornError, type Push, type PushTarget, sleep, z } from 'posthorn/plugin';
import { onTestFinished } from 'vitest';

const notifications = z.array(
  z.object({ key: z.string(), kind: z.enum(['changed', 'renew', 'removed']), secret: z.string() }),
);

/** A third party's provider, whose service is a list of texts for each account. */
export function feed({ polls = true, pushes = false, pollsPerMinute = Infinity, lifetimeMs = 3_600_000 } = {}) {
  const posts = new Map<string, string[]>();
  const calls = { polls: 0, subscribed: [] as (PushTarget & { key: string })[], unsubscribed: [] as string[] };
  const since = (account: string, cursor: string | undefined) => {
    const all = (posts.get(account) ?? []).map((text, at) => ({ id: `p${at}`, text, cursor: String(at + 1) }));
    return { items: cursor === undefined ? [] : all.slice(Number(cursor)), cursor: String(all.length) };
  };
  const watch = defineStream({
    summary: 'Follow the feed',
    input: z.strictObject({ cursor: z.string().optional() }),
    output: z.object({ id: z.string(), text: z.string(), cursor: z.string() }),
    async *stream({ cursor }, context) {
      for (;;) {
        calls.polls++;
        const round = since(context.account.name, cursor);
        yield* round.items;
        cursor = round.cursor;
        await sleep(10, context);
      }
    },
    ...(polls && {
      async poll({ cursor }, { account }) {
        calls.polls++;
        return since(account.name, cursor);
      },
    }),
  });
  const push: Push = {
    supports: () => pushes,
    quota: () => (pollsPerMinute === Infinity ? undefined : { group: 'all', pollsPerMinute }),
    async subscribe(target) {
      const key = target.current?.key ?? `s${calls.subscribed.length}`;
      calls.subscribed.push({ ...target, key });
      return { key, expiresAt: new Date(Date.now() + lifetimeMs) };
    },
    unsubscribe: async ({ key }) => void calls.unsubscribed.push(key),
    async receive({ query, body }) {
      const challenge = query.get('challenge');
      if (challenge) return { notifications: [], challenge };
      if (!body.toString().startsWith('[')) throw new PosthornError('invalid-input', 'Not a list');
      return { notifications: notifications.parse(JSON.parse(body.toString())) };
    },
    check: async () => [{ status: 'warning', message: 'The topic is missing' }],
  };
  const provider = defineProvider({ id: 'feed', apiVersion: 1, operations: { watch }, push });
  const shared = memoryStore();
  return {
    calls,
    store: shared,
    post: (account: string, text: string) => posts.set(account, [...(posts.get(account) ?? []), text]),
    open(options: InboxOptions = {}, store: Store = shared) {
      const horn = createPosthorn({ store, plugins: [provider, inbox({ pollMs: 20, retryDelayMs: 5, ...options })] });
      onTestFinished(() => horn.close());
      return horn;
    },
  };
}

export async function followAll(horn: ReturnType<ReturnType<typeof feed>['open']>, names: string[]) {
  for (const name of names) {
    await horn.accounts.add(name, { provider: 'feed' });
    await horn.inbox.follow(name);
  }
}
