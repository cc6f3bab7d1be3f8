import type { AccountKind } from '../accounts/account.js';
import { hasUserTokens, identityOf, wrongMailbox } from '../accounts/identity.js';
import type { OwnerSource } from '../accounts/mailbox.js';
import type { AccountRecord, Owner } from '../accounts/record.js';
import type { AccountRepository } from '../accounts/repository.js';
import { toPosthornError } from '../errors/amend.js';
import type { PosthornError } from '../errors/posthorn-error.js';
import type { ContextFactory } from '../pipeline/context.js';
import type { CallPipeline } from '../pipeline/pipeline.js';
import type { OperationContext } from '../plugin/context.js';
import type { Provider } from '../plugin/provider.js';
import type { Clock } from '../runtime/clock.js';

type Completed = Awaited<ReturnType<OwnerSource['complete']>>;

const LOOKUP_MS = 5000;
const ASK_AGAIN_MS = 10_000;

/** Asks the service whose credentials these are. */
export async function askOwner(provider: Provider, context: OperationContext): Promise<Owner> {
  const user = await provider.identifyUser?.(context);
  const address = provider.identifyUser ? user?.address : await provider.identify?.(context);
  return { userIds: user ? { user: user.id } : {}, addresses: address ? [address] : [] };
}

/** Finds out whose added tokens are, when a job or a key needs to know, and stores the answer with the account. */
export class OwnerLookup implements OwnerSource {
  readonly #pipeline: CallPipeline;
  readonly #contexts: ContextFactory;
  readonly #repository: AccountRepository;
  readonly #clock: Clock;
  readonly #lookups = new Map<string, { loginId: string; until: number; result: Promise<Owner | PosthornError> }>();

  constructor(pipeline: CallPipeline, contexts: ContextFactory, repository: AccountRepository, clock: Clock) {
    this.#pipeline = pipeline;
    this.#contexts = contexts;
    this.#repository = repository;
    this.#clock = clock;
  }

  kind(provider: string): AccountKind | undefined {
    return this.#pipeline.providers.get(provider);
  }

  async complete(name: string, record: AccountRecord): Promise<Completed> {
    if (!this.#needsAsking(name, record)) return { record };
    const { loginId } = record;
    let lookup = this.#lookups.get(name);
    // A failure is kept for a while, or each job added during an outage would wait for the service.
    if (lookup?.loginId !== loginId || lookup.until <= this.#clock.now()) {
      const result = this.#ask(name, record).catch(toPosthornError);
      lookup = { loginId, until: this.#clock.now() + LOOKUP_MS + ASK_AGAIN_MS, result };
      this.#lookups.set(name, lookup);
    }
    const owner = await lookup.result;
    if ('code' in owner) return { record, failure: owner };
    this.#lookups.delete(name);
    return { record: withOwner(record, owner) };
  }

  #needsAsking(name: string, record: AccountRecord): boolean {
    const provider = this.#pipeline.providers.get(record.provider);
    if (!provider || !hasUserTokens(record) || record.refusal !== undefined) return false;
    if (record.owner && !record.unverified) return false;
    if (provider.identifyUser) return true;
    const { addresses, login } = identityOf(name, record, provider);
    return provider.identify !== undefined && addresses.length === 0 && login === undefined;
  }

  #ask(name: string, { loginId }: AccountRecord): Promise<Owner> {
    const pipeline = this.#pipeline;
    return pipeline.run('read', AbortSignal.timeout(LOOKUP_MS), async (call) => {
      const target = await pipeline.resolveTarget(name, 'identify');
      const nobody: Owner = { userIds: {}, addresses: [] };
      if (target.record.loginId !== loginId) throw wrongMailbox(name);
      const owner = await askOwner(target.provider, this.#contexts.create(call, target, { retry: false })).catch(
        (error: unknown) => {
          if (cannotBeAsked(error)) return nobody;
          throw error;
        },
      );
      await this.#repository.update(name, (current) =>
        current?.loginId === loginId ? withOwner(current, owner) : undefined,
      );
      return owner;
    });
  }
}

/** Whether a failure means that these credentials will never be allowed to ask whose they are. */
export const cannotBeAsked = (error: unknown): boolean =>
  ['scope-missing', 'unsupported'].includes(toPosthornError(error).code);

const withOwner = (record: AccountRecord, owner: Owner): AccountRecord => ({ ...record, owner, unverified: undefined });
