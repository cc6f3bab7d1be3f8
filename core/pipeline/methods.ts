import { PosthornError } from '../errors/posthorn-error.js';
import type { Listing } from '../plugin/client.js';
import type { CallOptions, DispatchOptions, OperationInfo, Operations } from '../plugin/dispatch.js';
import type { Provider, RunWithContext } from '../plugin/provider.js';
import type { CallPipeline } from './pipeline.js';
import { kindOf } from './registry.js';

type MethodShape = Pick<OperationInfo, 'name' | 'kind' | 'argument'>;

/** What methods are bound to: the dispatcher, or a server. */
export interface MethodTarget extends Pick<Operations, 'call' | 'iterate'> {
  find(account: string, operation: string, options: DispatchOptions): Promise<unknown>;
}

export const shapesOf = (operations: Provider['operations']): MethodShape[] =>
  Object.entries(operations).map(([name, operation]) => ({
    name,
    kind: kindOf(operation),
    argument: operation.argument,
  }));

/** Makes `horn.<provider>`. */
export function providerMember(
  provider: Provider,
  dispatcher: MethodTarget,
  pipeline: CallPipeline,
): (account: string) => object {
  const shapes = shapesOf(provider.operations);
  return (account) => {
    const run: RunWithContext = (work, { name, effect, ...options }) =>
      pipeline.invokeUndeclared(
        { account, name, options: { ...options, provider: provider.id }, worstCaseEffect: effect },
        work,
      );
    return Object.assign(bindMethods(dispatcher, account, shapes, { provider: provider.id }), provider.extend?.(run));
  };
}

/** Makes the object behind `horn.<provider>(account)` and `horn.mail(account)`. */
export function bindMethods(
  dispatcher: MethodTarget,
  account: string,
  shapes: readonly MethodShape[],
  limits: Pick<DispatchOptions, 'provider' | 'contract'>,
): Record<string, unknown> {
  const methods: Record<string, unknown> = {
    supports: (name: string): Promise<boolean> =>
      dispatcher.find(account, name, limits).then(
        () => true,
        (error: unknown) =>
          error instanceof PosthornError && error.code === 'unsupported' ? false : Promise.reject(error),
      ),
  };
  for (const { name, kind, argument } of shapes) {
    methods[name] = (...args: unknown[]): unknown => {
      const { input, options } = splitArguments(args, argument);
      const all = { ...options, ...limits };
      const call = (): Promise<unknown> => dispatcher.call(account, name, input, all);
      const iterate = (): AsyncIterable<unknown> => dispatcher.iterate(account, name, input, all);
      if (kind === 'call') return call();
      return kind === 'stream' ? iterate() : listing(call, iterate);
    };
  }
  return methods;
}

const listing = (
  page: () => Promise<unknown>,
  iterate: () => AsyncIterable<unknown>,
): Record<keyof Listing<unknown>, unknown> => ({
  [Symbol.asyncIterator]: () => iterate()[Symbol.asyncIterator](),
  page,
  async toArray(): Promise<unknown[]> {
    const items: unknown[] = [];
    for await (const item of iterate()) items.push(item);
    return items;
  },
});

/** The call's options may stand in the last argument or among the input's fields; everything else is input. */
function splitArguments(args: unknown[], argument: string | undefined): { input: unknown; options: CallOptions } {
  const objects = argument === undefined ? args : [...args.slice(1), { [argument]: args[0] }];
  const options: CallOptions = {};
  let input = {};
  for (const object of objects) {
    if (object === undefined) continue;
    // Left for the schema to refuse.
    if (typeof object !== 'object' || object === null || Array.isArray(object)) return { input: object, options };
    const { signal, onProgress, ...fields }: CallOptions = object;
    options.signal ??= signal;
    options.onProgress ??= onProgress;
    input = { ...input, ...fields };
  }
  return { input, options };
}
