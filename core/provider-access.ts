import { CallPipeline } from './pipeline/pipeline.js';
import type { Effect, OperationContext } from './plugin/context.js';
import type { DispatchOptions } from './plugin/dispatch.js';
import type { PluginHost } from './plugin/plugin.js';
import type { Provider } from './plugin/provider.js';

/** Lets a plugin use what providers declare beside their operations, such as `push`. */
export interface ProviderAccess {
  /** The installed providers by id. */
  readonly installed: ReadonlyMap<string, Provider>;
  /** Runs work on an account with the same context that an operation gets. */
  run<T>(
    account: string,
    work: (context: OperationContext) => Promise<T>,
    options: DispatchOptions & {
      /** The name under which wrappers and logs see the work. */
      name: string;
      /** Whether the work reads, is safe to retry, or delivers. */
      effect: Effect;
    },
  ): Promise<T>;
}

/** Returns the providers of the instance that a plugin is set up in. */
export function providerAccess({ container }: PluginHost): ProviderAccess {
  const pipeline = container.resolve(CallPipeline);
  return {
    installed: pipeline.providers,
    run: (account, work, { name, effect, ...options }) =>
      pipeline.invokeUndeclared({ account, name, options, worstCaseEffect: effect }, work),
  };
}
