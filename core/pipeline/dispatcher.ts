import { z } from 'zod';
import { holdStreamErrors, openInput } from '../content/inputs.js';
import { throwIfAborted } from '../errors/abort.js';
import { amend, toPosthornError } from '../errors/amend.js';
import { type Json, PosthornError } from '../errors/posthorn-error.js';
import { nameProblems, parseOrThrow } from '../errors/validation.js';
import type { Effect, OperationContext } from '../plugin/context.js';
import type { DispatchOptions, OperationInfo, Operations } from '../plugin/dispatch.js';
import type { Confirmation, Operation, Page, PagedOperation } from '../plugin/operation.js';
import type { Call } from './call.js';
import { walkPages } from './paging.js';
import type { CallPipeline } from './pipeline.js';
import { checkScopes, findOperation, withScopeHint } from './preflight.js';
import { describeOperation } from './registry.js';
import type { Target } from './step-runner.js';

interface Admitted {
  call: Call;
  target: Target;
  operation: Operation;
  input: unknown;
  context: OperationContext;
  closeInput(): Promise<void>;
}

const listInput = z.looseObject({ limit: z.number().optional() });
const pageShape = z.object({ items: z.array(z.unknown()), cursor: z.string().optional() });

/** Validates calls by name and puts them on the pipeline. */
export class Dispatcher implements Operations {
  readonly #pipeline: CallPipeline;
  /** By name, the gravest effect that any provider gives it: what holds until the account has been looked up. */
  readonly #presumed = new Map<string, Effect>();

  /** `shared` is the operations that every instance has methods for, whether or not a provider implements them. */
  constructor(pipeline: CallPipeline, shared: Readonly<Record<string, Operation>>) {
    this.#pipeline = pipeline;
    const known = [shared, ...[...pipeline.providers.values()].map(({ operations }) => operations)].flatMap((table) =>
      Object.entries(table),
    );
    for (const effect of ['read', 'idempotent', 'deliver'] as const) {
      for (const [name, operation] of known) if (operation.effect === effect) this.#presumed.set(name, effect);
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
    return this.#withInput(account, name, given, options, ({ call, target, operation, input, context }) =>
      this.#pipeline.invokeProvider(call, target, input, async () => {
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
    const query = await this.#withInput(account, name, given, options, async ({ input }) => listInput.parse(input));
    const fetchPage = async (position: object): Promise<Page<unknown>> =>
      pageShape.parse(await this.call(account, name, { ...query, ...position }, options));
    for await (const item of walkPages(fetchPage, query.limit)) {
      throwIfAborted(options.signal);
      yield item;
    }
  }

  validate(...[account, name, given, options = {}]: Parameters<Operations['validate']>): Promise<void> {
    return this.#withInput(account, name, given, options, async ({ operation, input }) => {
      if (options.onDescribe && 'run' in operation) options.onDescribe((await operation.describe?.(input)) ?? {});
      await options.use?.(input);
    });
  }

  prepare(account: string, name: string, given: unknown, options: DispatchOptions = {}): Promise<Json | undefined> {
    return this.#withInput(account, name, given, options, async ({ operation, input, call, context }) => {
      call.effect = 'once';
      return 'run' in operation ? operation.prepare?.(input, context) : undefined;
    });
  }

  async confirm(...[account, name, given, options]: Parameters<Operations['confirm']>): Promise<Confirmation> {
    const look = async ({ operation, input, call, target, context }: Admitted): Promise<Confirmation> => {
      if (!('run' in operation) || !operation.confirm) return { state: 'unknown', final: true };
      call.effect = 'idempotent';
      const found = await operation.confirm(input, context, options.since);
      return found.state === 'sent' ? { state: 'sent', output: checkOutput(target, operation, found.output) } : found;
    };
    return this.#withInput(account, name, given, options, look).catch((error: unknown) => {
      // Whatever stopped the look, it says nothing of the delivery.
      throw amend(toPosthornError(error), { delivery: undefined });
    });
  }

  discard(account: string, name: string, options: DispatchOptions): Promise<void> {
    return this.#pipeline.run('idempotent', options.signal, async (call) => {
      const target = await this.#pipeline.resolveTarget(account, name, options);
      const operation = findOperation(target);
      if ('run' in operation) await operation.discard?.(this.#pipeline.context(call, target, options));
    });
  }

  #withInput<T>(
    account: string,
    name: string,
    given: unknown,
    options: DispatchOptions,
    work: (admitted: Admitted) => Promise<T>,
  ): Promise<T> {
    holdStreamErrors(given);
    return this.#pipeline.run(this.#presumed.get(name) ?? 'read', options.signal, async (call) => {
      const admitted = await this.#admit(call, account, name, given, options);
      try {
        return await work(admitted);
      } catch (error) {
        throw withScopeHint(error, admitted.target, admitted.operation, admitted.input);
      } finally {
        await admitted.closeInput();
      }
    });
  }

  async #admit(call: Call, account: string, name: string, given: unknown, options: DispatchOptions): Promise<Admitted> {
    const target = await this.#pipeline.resolveTarget(account, name, options);
    const operation = findOperation(target, options.contract);
    call.effect = operation.effect;
    const input = parseOrThrow(operation.input, given ?? {}, 'invalid-input', `Cannot ${name}`);
    checkScopes(target, operation.scopes?.(target.account, input) ?? []);
    const closeInput = await openInput(input, { remote: options.remote, signal: call.signal });
    try {
      await operation.check?.(input, target.account);
    } catch (error) {
      await closeInput();
      throw error;
    }
    return { call, target, operation, input, context: this.#pipeline.context(call, target, options), closeInput };
  }

  async *#events(account: string, name: string, given: unknown, options: DispatchOptions): AsyncGenerator<unknown> {
    const call = this.#pipeline.begin('read', options.signal);
    let admitted: Admitted | undefined;
    let events: AsyncIterator<unknown> | undefined;
    const stop = async (): Promise<void> => {
      const ending = [events?.return?.(), admitted?.closeInput()];
      events = admitted = undefined;
      await Promise.allSettled(ending);
      call.end();
    };
    // A consumer that has stopped asking must not keep the connection, or the closing instance, waiting.
    call.signal.addEventListener('abort', stop);
    try {
      throwIfAborted(call.signal);
      admitted = await this.#admit(call, account, name, given, options);
      const { target, operation, input, context } = admitted;
      if (!('stream' in operation)) return;
      const source = operation.stream(input, context)[Symbol.asyncIterator]();
      events = source;
      for (let ended = false; ; ) {
        const event = await this.#pipeline.invokeProvider(call, target, input, async () => {
          const { done, value } = await source.next();
          ended = done === true;
          return ended ? undefined : checkOutput(target, operation, value);
        });
        if (ended) return throwIfAborted(call.signal);
        yield event;
      }
    } catch (error) {
      throw call.failure(error);
    } finally {
      call.signal.removeEventListener('abort', stop);
      call.abort();
      await stop();
    }
  }
}

const checkOutput = ({ provider, name }: Target, { output }: Operation, value: unknown): unknown => {
  const parsed = output.safeParse(value);
  if (parsed.success) return parsed.data;
  const problem = nameProblems(parsed.error).text;
  throw new PosthornError('bad-response', `${provider.id}.${name} gave a result of the wrong shape: ${problem}`, {
    delivery: 'unknown',
  });
};

const checkPage = (target: Target, operation: PagedOperation, { items, cursor }: Page<unknown>): Page<unknown> => ({
  items: items.map((item) => checkOutput(target, operation, item)),
  cursor: cursor || undefined,
});
