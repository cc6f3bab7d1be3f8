import { tracingChannel } from 'node:diagnostics_channel';
import { Readable } from 'node:stream';
import type { MailboxIdentities } from '../accounts/mailbox.js';
import { findProvider } from '../accounts/oauth-client-factory.js';
import { toAccount } from '../accounts/record.js';
import type { AccountRepository } from '../accounts/repository.js';
import { holdStreamErrors, openInput } from '../content/inputs.js';
import { abortError, throwIfAborted } from '../errors/abort.js';
import { PosthornError } from '../errors/posthorn-error.js';
import { parseOrThrow } from '../errors/validation.js';
import type { Effect, OperationContext } from '../plugin/context.js';
import type { DispatchOptions } from '../plugin/dispatch.js';
import type { Operation } from '../plugin/operation.js';
import type { CallInfo } from '../plugin/plugin.js';
import type { Plugin, Provider } from '../plugin/provider.js';
import { closedError } from '../runtime/closed.js';
import type { Logger } from '../runtime/logger.js';
import { Call, type Target } from './call.js';
import type { ContextFactory } from './context.js';
import { checkScopes, findOperation, withScopeHint } from './preflight.js';
import { isProvider } from './registry.js';

const calls = tracingChannel('posthorn:call');

/** A call of an operation, as a surface asks for it. */
export interface CallRequest {
  account: string;
  name: string;
  input: unknown;
  options: DispatchOptions;
  /** The gravest effect that the call may have. It holds until the account, and so the operation, is known. */
  worstCaseEffect: Effect;
}

/** A call that has passed every check, and whose files are open. */
export interface PreparedCall {
  call: Call;
  target: Target;
  operation: Operation;
  input: unknown;
  context: OperationContext;
}

/** What every call goes through, whichever surface it came from. */
export class CallPipeline {
  readonly providers: ReadonlyMap<string, Provider>;
  readonly #wrappers: readonly Plugin[];
  readonly #repository: AccountRepository;
  readonly #mailboxes: MailboxIdentities;
  readonly #contexts: ContextFactory;
  readonly #logger: Logger;
  readonly #active = new Set<Call>();
  #closed = false;
  #onIdle: (() => void) | undefined;

  constructor(
    plugins: readonly Plugin[],
    repository: AccountRepository,
    mailboxes: MailboxIdentities,
    contexts: ContextFactory,
    logger: Logger,
  ) {
    this.providers = new Map(plugins.filter(isProvider).map((provider) => [provider.id, provider]));
    this.#wrappers = plugins.filter((plugin) => plugin.wrap);
    this.#repository = repository;
    this.#mailboxes = mailboxes;
    this.#contexts = contexts;
    this.#logger = logger;
  }

  /** The stages of a call, from its input to its result. `execute` is the provider's part. */
  invoke<T>(request: CallRequest, execute: (prepared: PreparedCall) => Promise<T>): Promise<T> {
    const { account, name, options } = request;
    holdStreamErrors(request.input);
    return this.run(request.worstCaseEffect, options.signal, async (call) => {
      // 1. Load the account, and check that it is the mailbox that was meant and can do the operation.
      const target = await this.resolveTarget(account, name, options);
      const operation = findOperation(target, options.contract);
      call.effect = operation.effect;

      // 2. Validate the input and the scopes.
      const input = parseOrThrow(operation.input, request.input ?? {}, 'invalid-input', `Cannot ${name}`);
      checkScopes(target, operation.scopes?.(target.account, input) ?? []);

      // 3. Open the input's files, and let the provider refuse what it could not send, such as too large a message.
      const closeInput = await openInput(input, { remote: options.remote, signal: call.signal });
      try {
        await operation.check?.(input, target.account);

        // 4. Run the provider. Each of its requests is a step, which StepRunner paces, authorizes and retries.
        const context = this.#contexts.create(call, target, options);
        return await execute({ call, target, operation, input, context });
      } catch (error) {
        throw withScopeHint(error, target, operation, input);
      } finally {
        await closeInput();
      }
    });
  }

  /** Like `invoke`, for work that is no declared operation and so has no input to validate. */
  invokeUndeclared<T>(
    { account, name, options, worstCaseEffect }: Omit<CallRequest, 'input'>,
    work: (context: OperationContext) => Promise<T>,
  ): Promise<T> {
    return this.run(worstCaseEffect, options.signal, async (call) => {
      const target = await this.resolveTarget(account, name, options);
      return this.wrap({ call, target, input: undefined }, () => work(this.#contexts.create(call, target, options)));
    });
  }

  /**
   * Runs `work` as one call, which `close` waits for and whose failure says whether anything may have been delivered.
   * A result that holds a stream keeps the call open, and abortable, until the stream closes.
   */
  async run<T>(effect: Effect | 'once', signal: AbortSignal | undefined, work: (call: Call) => Promise<T>): Promise<T> {
    const call = new Call(effect, signal, (ended) => {
      if (this.#active.delete(ended) && this.#active.size === 0) this.#onIdle?.();
    });
    if (this.#closed) call.abort(closedError());
    else this.#active.add(call);
    try {
      throwIfAborted(call.signal);
      const result = await work(call);
      const stream = streamIn(result);
      if (stream) endWithStream(call, stream);
      else call.end();
      return result;
    } catch (error) {
      // A step that is still waiting to start must not go out after the caller has been told `not-sent`.
      call.abort();
      call.end();
      throw call.failure(error);
    }
  }

  async resolveTarget(
    account: string,
    name: string,
    expected: Pick<DispatchOptions, 'provider' | 'mailbox'> = {},
  ): Promise<Target> {
    const record = await this.#repository.get(account);
    if (expected.mailbox !== undefined) await this.#mailboxes.require(account, record, expected.mailbox);
    if (expected.provider !== undefined && record.provider !== expected.provider) {
      throw new PosthornError(
        'unsupported',
        `"${account}" is an account of ${record.provider}, not of ${expected.provider}`,
        {
          hint: `Name an account of ${expected.provider}; "posthorn accounts" lists each one's provider.`,
        },
      );
    }
    const provider = findProvider(this.providers, record.provider);
    return { account: toAccount(account, record), record, provider, name };
  }

  /** Runs the provider's code inside the plugins' wrappers and the trace. */
  wrap<T>(prepared: Pick<PreparedCall, 'call' | 'target' | 'input'>, run: () => Promise<T>): Promise<T>;
  async wrap(
    { call, target, input }: Pick<PreparedCall, 'call' | 'target' | 'input'>,
    run: () => Promise<unknown>,
  ): Promise<unknown> {
    const effect = call.effect === 'once' ? 'idempotent' : call.effect;
    const about = { account: target.account.name, provider: target.provider.id, operation: target.name, effect };
    const info: CallInfo = { input, signal: call.signal, ...about };
    let mayRun = true;
    const innermost = async (): Promise<unknown> => {
      if (!mayRun) {
        throw new PosthornError('invalid-plugin', 'A plugin tried to retry a delivery that may have gone out', {
          delivery: 'unknown',
        });
      }
      throwIfAborted(call.signal);
      call.delivery.providerEntered();
      mayRun = effect !== 'deliver';
      try {
        const result = await run();
        call.delivery.providerMayHaveDelivered();
        return result;
      } catch (caught) {
        const error = call.failure(caught);
        if (error.delivery === 'unknown') call.delivery.providerMayHaveDelivered();
        else mayRun = true;
        throw error;
      }
    };
    const wrapped = this.#wrappers.reduceRight((next, plugin) => async () => plugin.wrap?.(info, next), innermost);
    this.#logger.debug(about, 'call');
    return calls.tracePromise(wrapped, about);
  }

  /** Aborts reads, and waits for whatever changes something. */
  async close(): Promise<void> {
    this.#closed = true;
    for (const call of this.#active) if (call.effect === 'read') call.abort(closedError());
    if (this.#active.size > 0) await new Promise<void>((resolve) => (this.#onIdle = resolve));
  }
}

function streamIn(result: unknown): Readable | undefined {
  if (typeof result !== 'object' || result === null || ArrayBuffer.isView(result)) return undefined;
  const candidates: unknown[] = result instanceof Readable ? [result] : Object.values(result);
  return candidates.filter((value) => value instanceof Readable).find((stream) => !stream.closed);
}

function endWithStream(call: Call, stream: Readable): void {
  const destroy = (): void => void stream.destroy(abortError(call.signal));
  stream.on('error', () => {}).once('close', () => call.end());
  if (call.signal.aborted) destroy();
  else call.signal.addEventListener('abort', destroy);
}
