import { tracingChannel } from 'node:diagnostics_channel';
import { Readable } from 'node:stream';
import { findProvider } from '../accounts/oauth-client-factory.js';
import { toAccount } from '../accounts/record.js';
import { abortError, throwIfAborted } from '../errors/abort.js';
import { PosthornError } from '../errors/posthorn-error.js';
import type { Effect, OperationContext } from '../plugin/context.js';
import type { DispatchOptions } from '../plugin/dispatch.js';
import type { CallInfo } from '../plugin/plugin.js';
import type { Plugin, Provider } from '../plugin/provider.js';
import { Call } from './call.js';
import { type ContextServices, createContext } from './context.js';
import { isProvider } from './registry.js';
import type { Target } from './step-runner.js';

const calls = tracingChannel('posthorn:call');

const closed = (): PosthornError =>
  new PosthornError('closed', 'This Posthorn has been closed', { hint: 'Make a new one with createPosthorn.' });

/** What every call goes through, whichever surface it came from. */
export class CallPipeline {
  readonly providers: ReadonlyMap<string, Provider>;
  readonly #services: ContextServices;
  readonly #wrappers: readonly Plugin[];
  readonly #active = new Set<Call>();
  #closed = false;
  #onIdle: (() => void) | undefined;

  constructor(plugins: readonly Plugin[], services: ContextServices) {
    this.providers = new Map(plugins.filter(isProvider).map((provider) => [provider.id, provider]));
    this.#wrappers = plugins.filter((plugin) => plugin.wrap);
    this.#services = services;
  }

  /** Starts a call that the caller must end. On a closed instance its signal is already aborted. */
  begin(effect: Effect | 'once', signal: AbortSignal | undefined): Call {
    const call = new Call(effect, signal, (ended) => {
      if (this.#active.delete(ended) && this.#active.size === 0) this.#onIdle?.();
    });
    if (this.#closed) call.abort(closed());
    else this.#active.add(call);
    return call;
  }

  /** Runs `work` as one call. A result that holds a stream keeps the call open, and abortable, until that closes. */
  async run<T>(effect: Effect | 'once', signal: AbortSignal | undefined, work: (call: Call) => Promise<T>): Promise<T> {
    const call = this.begin(effect, signal);
    try {
      throwIfAborted(call.signal);
      const result = await work(call);
      const stream = streamIn(result);
      if (stream) this.#endWith(call, stream);
      else call.end();
      return result;
    } catch (error) {
      // A step that still waits for its turn must not go out after the caller has been told `not-sent`.
      call.abort();
      call.end();
      throw call.failure(error);
    }
  }

  async resolveTarget(
    accountName: string,
    name: string,
    expected: Pick<DispatchOptions, 'provider' | 'mailbox'> = {},
  ): Promise<Target> {
    const { provider: expectedProvider, mailbox } = expected;
    const record = await this.#services.repository.get(accountName);
    if (mailbox !== undefined) await this.#services.mailboxes.require(accountName, record, mailbox);
    if (expectedProvider !== undefined && record.provider !== expectedProvider) {
      throw new PosthornError(
        'unsupported',
        `"${accountName}" is an account of ${record.provider}, not of ${expectedProvider}`,
        { hint: `Name an account of ${expectedProvider}; "posthorn accounts" lists each one's provider.` },
      );
    }
    return {
      account: toAccount(accountName, record),
      record,
      provider: findProvider(this.providers, record.provider),
      name,
    };
  }

  context(call: Call, target: Target, options: DispatchOptions): OperationContext {
    return createContext(this.#services, call, target, options);
  }

  /** Enters the provider's code, inside the plugins' wrappers and the trace. */
  invokeProvider<T>(call: Call, target: Target, input: unknown, run: () => Promise<T>): Promise<T>;
  async invokeProvider(call: Call, target: Target, input: unknown, run: () => Promise<unknown>): Promise<unknown> {
    const effect = call.effect === 'once' ? 'idempotent' : call.effect;
    const about = { account: target.account.name, provider: target.provider.id, operation: target.name, effect };
    const info: CallInfo = { input, signal: call.signal, ...about };
    let mayRun = true;
    const innermost = async (): Promise<unknown> => {
      if (!mayRun) {
        throw new PosthornError('invalid-plugin', 'A plugin tried to repeat a delivery that may have gone out', {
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
    this.#services.logger.debug(about, 'call');
    return calls.tracePromise(wrapped, about);
  }

  /** Aborts reads, and waits for whatever changes something. */
  async close(): Promise<void> {
    this.#closed = true;
    for (const call of this.#active) if (call.effect === 'read') call.abort(closed());
    if (this.#active.size > 0) await new Promise<void>((resolve) => (this.#onIdle = resolve));
  }

  #endWith(call: Call, stream: Readable): void {
    const destroy = (): void => void stream.destroy(abortError(call.signal));
    stream.on('error', () => {}).once('close', () => call.end());
    if (call.signal.aborted) destroy();
    else call.signal.addEventListener('abort', destroy);
  }
}

function streamIn(result: unknown): Readable | undefined {
  if (typeof result !== 'object' || result === null || ArrayBuffer.isView(result)) return undefined;
  const candidates: unknown[] = result instanceof Readable ? [result] : Object.values(result);
  return candidates.filter((value) => value instanceof Readable).find((stream) => !stream.closed);
}
