import type { Json, Operations } from 'posthorn';

/** One delivery, taken step by step as the outbox takes it. The handle goes through JSON, as it does when stored. */
export function delivery(operations: Operations, input, operation = 'send') {
  let handle: Json | undefined;
  const keep = async (next) => {
    handle = next && JSON.parse(JSON.stringify(next));
  };
  const options = () => ({ handle, onCheckpoint: keep, retry: false as const });
  const since = new Date();
  return {
    prepare: async () => keep(await operations.prepare('work', operation, input, options())),
    run: () => operations.call('work', operation, input, options()),
    confirm: () => operations.confirm('work', operation, input, { ...options(), since }),
    discard: () => operations.discard('work', operation, options()),
  };
}
