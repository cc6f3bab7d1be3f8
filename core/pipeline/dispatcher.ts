import { z } from 'zod';
import { throwIfAborted } from '../errors/abort.js';
import { amend, toPosthornError } from '../errors/amend.js';
import { type Json, PosthornError } from '../errors/posthorn-error.js';
import { nameProblems } from '../errors/validation.js';
import type { Effect } from '../plugin/context.js';
import type { DispatchOptions, OperationInfo, Operations } from '../plugin/dispatch.js';
import type { Confirmation, Operation, Page, PagedOperation } from '../plugin/operation.js';
import type { Target } from './call.js';
import type { ContextFactory } from './context.js';
import { walkPages } from './paging.js';
import type { CallPipeline, PreparedCall } from './pipeline.js';
import { findOperation } from './preflight.js';
import { describeOperation } from './registry.js';

const listInput = z.looseObject({ limit: z.number().optional() });
const pageShape = z.object({ items: z.array(z.unknown()), cursor: z.string().optional() });

/** `horn.operations`: hands calls by name to the pipeline, and says what the provider's part of each is. */
export class Dispatcher implements Operations {
  readonly #pipeline: CallPipeline;
  readonly #contexts: ContextFactory;
  /** By name, the gravest effect that any provider gives it: what holds until the account has been looked up. */
  readonly #worstCaseEffect = new Map<string, Effect>();

  /** `shared` is the operations that every instance has methods for, whether or not a provider implements them. */
  constructor(pipeline: CallPipeline, contexts: ContextFactory, shared: Readonly<Record<string, Operation>>) {
    this.#pipeline = pipeline;
    this.#contexts = contexts;
    const known = [shared, ...[...pipeline.providers.values()].map(({ operations }) => operations)].flatMap((table) =>
      Object.entries(table),
    );
    for (const effect of ['read', 'idempotent', 'deliver'] as const) {
      for (const [name, operation] of known) if (operation.effect === effect) this.#worstCaseEffect.set(name, effect);
    }
  }

  list(): OperationInfo[] {
    return [...this.#pipeline.providers.values()].flatMap(({ id, operations }) =>
      Object.entries(operations).map(([name, operation]) => describeOperation(id, name, operation)),
    );
  }

  find(account: string, name: string, options: DispatchOptions = {}): Promise<OperationInfo> {
    return this.#pipeline.run('read', options.signal, async () => {
      const target = await this.#pipeline.resolveTarget(account, name, options);
      return describeOperation(target.provider.id, name, findOperation(target, options.contract));
    });
  }

  call(account: string, name: string, given: unknown, options: DispatchOptions = {}): Promise<unknown> {
    return this.#invoke(account, name, given, options, (prepared) =>
      this.#pipeline.wrap(prepared, async () => {
        const { target, operation, input, context } = prepared;
        if ('run' in operation) return checkOutput(target, operation, await operation.run(input, context));
        if ('page' in operation) return checkPage(target, operation, await operation.page(input, context));
        throw new PosthornError('unsupported', `${name} is a stream of events and has no single result`);
      }),
    );
  }

  async *iterate(
    account: string,
    name: string,
    given: unknown,
    options: DispatchOptions = {},
  ): AsyncGenerator<unknown> {
    const { kind } = await this.find(account, name, options);
    if (kind === 'stream') return yield* this.#events(account, name, given, options);
    if (kind === 'call') throw new PosthornError('unsupported', `${name} has a single result and cannot be iterated`);
    const query = await this.#invoke(account, name, given, options, async ({ input }) => listInput.parse(input));
    const fetchPage = async (position: object): Promise<Page<unknown>> =>
      pageShape.parse(await this.call(account, name, { ...query, ...position }, options));
    for await (const item of walkPages(fetchPage, query.limit)) {
      throwIfAborted(options.signal);
      yield item;
    }
  }

  validate(...[account, name, given, options = {}]: Parameters<Operations['validate']>): Promise<void> {
    return this.#invoke(account, name, given, options, async ({ operation, input }) => {
      if (options.onDescribe && 'run' in operation) options.onDescribe((await operation.describe?.(input)) ?? {});
      await options.use?.(input);
    });
  }

  prepare(account: string, name: string, given: unknown, options: DispatchOptions = {}): Promise<Json | undefined> {
    return this.#invoke(account, name, given, options, async ({ operation, input, call, context }) => {
      call.effect = 'once';
      return 'run' in operation ? operation.prepare?.(input, context) : undefined;
    });
  }

  async confirm(...[account, name, given, options]: Parameters<Operations['confirm']>): Promise<Confirmation> {
    const confirm = async ({ operation, input, call, target, context }: PreparedCall): Promise<Confirmation> => {
      if (!('run' in operation) || !operation.confirm) return { state: 'unknown', final: true };
      call.effect = 'idempotent';
      const found = await operation.confirm(input, context, options.since);
      return found.state === 'sent' ? { state: 'sent', output: checkOutput(target, operation, found.output) } : found;
    };
    return this.#invoke(account, name, given, options, confirm).catch((error: unknown) => {
      // Whatever stopped the look-up, it says nothing of the delivery.
      throw amend(toPosthornError(error), { delivery: undefined });
    });
  }

  discard(account: string, name: string, options: DispatchOptions): Promise<void> {
    return this.#pipeline.run('idempotent', options.signal, async (call) => {
      const target = await this.#pipeline.resolveTarget(account, name, options);
      const operation = findOperation(target);
      if ('run' in operation) await operation.discard?.(this.#contexts.create(call, target, options));
    });
  }

  #invoke<T>(
    account: string,
    name: string,
    input: unknown,
    options: DispatchOptions,
    execute: (prepared: PreparedCall) => Promise<T>,
  ): Promise<T> {
    const worstCaseEffect = this.#worstCaseEffect.get(name) ?? 'read';
    return this.#pipeline.invoke({ account, name, input, options, worstCaseEffect }, execute);
  }

  /** A stream is one call, which stays open until the consumer stops or the call is aborted. */
  async *#events(account: string, name: string, given: unknown, options: DispatchOptions): AsyncGenerator<unknown> {
    let endCall = (): void => {};
    let ended: Promise<void> | undefined;
    const prepared = await new Promise<PreparedCall>((resolve, reject) => {
      const keepOpen = (open: PreparedCall): Promise<void> => {
        resolve(open);
        return new Promise((end) => (endCall = end));
      };
      ended = this.#pipeline
        .invoke({ account, name, input: given, options, worstCaseEffect: 'read' }, keepOpen)
        .catch(reject);
    });
    const { call, target, operation, input, context } = prepared;
    let source: AsyncIterator<unknown> | undefined;
    const stop = async (): Promise<void> => {
      await Promise.allSettled([source?.return?.()]);
      endCall();
    };
    // A consumer that has stopped asking must not keep the connection, or the closing instance, waiting.
    call.signal.addEventListener('abort', stop);
    try {
      throwIfAborted(call.signal);
      if (!('stream' in operation)) return;
      const events = operation.stream(input, context)[Symbol.asyncIterator]();
      source = events;
      for (let done: boolean | undefined; ; ) {
        const event = await this.#pipeline.wrap(prepared, async () => {
          const next = await events.next();
          done = next.done;
          return next.done ? undefined : checkOutput(target, operation, next.value);
        });
        if (done) return throwIfAborted(call.signal);
        yield event;
      }
    } catch (error) {
      throw call.failure(error);
    } finally {
      call.abort();
      if (!source) endCall();
      await ended;
    }
  }
}

const checkOutput = ({ provider, name }: Target, { output }: Operation, value: unknown): unknown => {
  const parsed = output.safeParse(value);
  if (parsed.success) return parsed.data;
  const problem = nameProblems(parsed.error).text;
  throw new PosthornError('bad-response', `${provider.id}.${name} returned a result of the wrong shape: ${problem}`, {
    delivery: 'unknown',
  });
};

const checkPage = (target: Target, operation: PagedOperation, { items, cursor }: Page<unknown>): Page<unknown> => ({
  items: items.map((item) => checkOutput(target, operation, item)),
  cursor: cursor || undefined,
});
