import { type OperationContext, PosthornError } from '../../../core/plugin-entry.js';
import { ConnectionPool } from '../connection/pool.js';
import { hasChanged } from './changes.js';
import type { Imap, ImapSession } from './imap-client.js';

// Well inside RFC 2177's 29 minutes, and inside the time after which routers forget a quiet connection.
const IDLE_MS = 4 * 60_000;
const EVENTS = ['exists', 'expunge', 'flags'] as const;

interface Watch {
  folder: string;
  cursor: string;
  intervalMs: number;
}

/**
 * Waits in IDLE, outside any step and the pool's limit, so that a watch keeps no other call waiting. It waits no longer
 * than the interval, since IDLE may be slow to tell: Courier's looks once a minute.
 */
export async function waitForChange(imap: Imap, watch: Watch, context: OperationContext): Promise<void> {
  const { account, clock, signal } = context;
  const { session, releaseSlot, release } = await context.attempt(
    (credential) => context.shared(ConnectionPool).lease(account.name, imap.demand(context), credential, signal),
    { effect: 'read' },
  );
  releaseSlot();
  const idled = await session
    .run(signal, () => idle(session, watch))
    .catch((error: unknown) => {
      // The token has run out meanwhile. The next look logs in again, and reports a refusal that lasts.
      if (error instanceof PosthornError && error.code === 'auth-failed') return false;
      throw error;
    })
    .finally(release);
  if (!idled) await clock.sleep(watch.intervalMs, { signal });
}

/** Returns `false` if the server will not idle. */
async function idle(session: ImapSession, { folder, cursor, intervalMs }: Watch): Promise<boolean> {
  if (!session.has('IDLE')) return false;
  const { client, connection } = session;
  let wake = (): void => {};
  const woken = connection.wait<true>((resolve) => (wake = () => resolve(true)));
  woken.catch(() => {});
  let timer: NodeJS.Timeout | undefined;
  for (const event of EVENTS) client.on(event, wake);
  try {
    // What came before this connection was listening would wake nobody.
    if (await hasChanged(session, folder, cursor)) return true;
    // Imapflow itself ends IDLE once the server has been silent for the time-out.
    timer = setTimeout(wake, Math.min(intervalMs, IDLE_MS, connection.endpoint.timeoutMs * 0.75)).unref();
    const idled = await Promise.race([woken, client.idle().then(() => false)]);
    // Any command ends IDLE; this one also shows whether the connection is still there.
    await client.noop();
    if (!client.usable) await woken;
    return idled;
  } finally {
    clearTimeout(timer);
    for (const event of EVENTS) client.off(event, wake);
    wake();
  }
}
