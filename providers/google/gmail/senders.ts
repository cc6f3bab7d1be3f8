import { z } from 'zod';
import { type Address, abortError, type OperationContext, PosthornError } from '../../../core/plugin-entry.js';
import { explain } from '../errors.js';
import { SETTINGS } from '../scopes.js';
import { NOT_OFFERED, path } from './api.js';

const FRESH_MS = 10 * 60_000;
const RETRY_AFTER_MS = 10_000;
const TIMEOUT_MS = 10_000;
const MAX_ACCOUNTS = 10_000;

/** A send must not wait while this lookup is retried. A 401 is left out, so that the token is refreshed. */
const FAILURES = [400, ...Array.from({ length: 198 }, (_, index) => 402 + index)];

const sendAsSchema = z.object({
  sendAs: z.array(
    z.object({
      sendAsEmail: z.string(),
      displayName: z.string().default(''),
      isPrimary: z.boolean().default(false),
      verificationStatus: z.string().optional(),
    }),
  ),
});

interface Lookup {
  senders: Address[];
  freshUntil: number;
}

/** The last lookup of each mailbox, finished or under way. It is `undefined` if its caller failed or gave up. */
class SenderCache {
  readonly lookups = new Map<string, Promise<Lookup | undefined>>();

  close(): void {
    this.lookups.clear();
  }
}

/** The mailbox's verified addresses, its own first. Empty if the scopes or Gmail do not allow the lookup. */
export async function senders(context: OperationContext): Promise<Address[]> {
  if (context.hasScope(...SETTINGS) === false) return [];
  const { lookups } = context.shared(SenderCache);
  const key = JSON.stringify([context.account.name, context.account.address]);
  for (;;) {
    const cached = lookups.get(key);
    const last = cached && (await unlessAborted(cached, context.signal));
    if (last && last.freshUntil > context.clock.now()) return last.senders;
    // Another call has begun the next lookup meanwhile.
    if (lookups.get(key) !== cached) continue;
    if (lookups.size >= MAX_ACCOUNTS) lookups.clear();
    const lookup = lookUp(context, last?.senders ?? []);
    lookups.set(
      key,
      lookup.catch(() => last),
    );
    return (await lookup).senders;
  }
}

/** The account's own address with its display name, if it has one: Gmail adds no name to a bare address. */
export async function namedSender(context: OperationContext): Promise<Address | undefined> {
  const [own] = await senders(context);
  const { address } = context.account;
  return own?.name && (address === undefined || isOwn(own, context)) ? own : undefined;
}

const isOwn = ({ address }: Address, { account }: OperationContext): boolean =>
  address.toLowerCase() === account.address?.toLowerCase();

async function lookUp(context: OperationContext, previous: Address[]): Promise<Lookup> {
  const url = path`/settings/sendAs`;
  // Its one quota unit is not counted, so that it neither waits behind a mailing nor delays a message.
  const response = await context
    .request({ url, cost: 0, effect: 'once', timeoutMs: TIMEOUT_MS, accept: FAILURES })
    .catch((error: unknown) => {
      // Without a token, whatever the addresses were wanted for would fail in the same way.
      if (context.signal.aborted || (error instanceof PosthornError && error.affects === 'account')) throw error;
      return undefined;
    });
  const now = context.clock.now();
  const entries = sendAsSchema.safeParse(response?.json()).data?.sendAs;
  if (!entries) {
    context.logger.debug({ account: context.account.name, status: response?.status }, 'send-as addresses not read');
    const lasts = response && [403, ...NOT_OFFERED].includes(response.status) && !explain(response)?.retryable;
    return { senders: previous, freshUntil: now + (lasts ? FRESH_MS : RETRY_AFTER_MS) };
  }
  const primaryName = entries.find(({ isPrimary }) => isPrimary)?.displayName ?? '';
  const found = entries
    .filter(({ sendAsEmail, verificationStatus }) => verificationStatus !== 'pending' && isPlainAddress(sendAsEmail))
    .sort((a, b) => Number(b.isPrimary) - Number(a.isPrimary))
    .map(({ sendAsEmail, displayName }) => ({
      address: sendAsEmail,
      // Gmail documents that an alias with no name of its own takes the primary's.
      name: (displayName || primaryName).replace(/\p{Cc}+/gu, ' ').trim(),
    }))
    .sort((a, b) => Number(isOwn(b, context)) - Number(isOwn(a, context)));
  return { senders: found, freshUntil: now + FRESH_MS };
}

/** It goes into a header as it is. */
const isPlainAddress = (address: string): boolean => /^[\w.!#$%&'*+/=?^`{|}~-]+@[\w.-]+$/.test(address);

function unlessAborted<T>(work: Promise<T>, signal: AbortSignal): Promise<T> {
  return new Promise((resolve, reject) => {
    const abort = (): void => reject(abortError(signal));
    if (signal.aborted) return abort();
    signal.addEventListener('abort', abort, { once: true });
    work.then(resolve, reject).finally(() => signal.removeEventListener('abort', abort));
  });
}
