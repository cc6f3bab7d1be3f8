import type { StreamOperation } from '../../../core/plugin-entry.js';
import { gapEvent, hasCode } from '../events.js';
import { connectionWait, fromWatch, type Source, type SourceTarget, watchInput } from './source.js';

/** For a `watch` that can be run one round at a time. */
export function pollSource(target: SourceTarget, poll: NonNullable<StreamOperation['poll']>): Source {
  const { services, account, watch, options } = target;
  const round = (cursor?: string): ReturnType<typeof poll> =>
    services.providers.run(account, (context) => poll(watch.input.parse(watchInput(target, cursor)), context), {
      ...options,
      name: 'watch',
      effect: 'read',
    });
  const now = async (): Promise<string> => (await round()).cursor;
  return {
    now,
    wait: connectionWait(target),
    async read(claim) {
      try {
        const { items, cursor } = await round(claim.record.cursor);
        return { events: items.map((item) => fromWatch(claim, watch.output.parse(item)).event), cursor, more: false };
      } catch (error) {
        if (!hasCode(error, 'cursor-expired')) throw error;
        const cursor = await now();
        const reason = 'The cursor expired, and nothing from this time could be recovered.';
        return { events: [gapEvent(account, claim.record, services.host.clock.now(), reason)], cursor, more: false };
      }
    },
  };
}
