import assert from 'node:assert/strict';
import type { DispatchOptions, Json } from '../../../core/plugin-entry.js';
import { ACCOUNT, type Checks, newMark, outcomeOf, type TestContext } from './context.js';
import type { Fault } from './fault-injector.js';

const FAULTS: readonly [Fault, string][] = [
  ['drop', 'after a lost response'],
  [{ status: 500 }, 'after a 500 that followed the delivery'],
];
// More than any retry loop would outlast, yet an end for one that never gives up.
const PERSISTENT = 20;

/** Returns the options that the outbox makes each of a job's calls with. */
async function prepared(context: TestContext, name: string, mark: string): Promise<() => DispatchOptions> {
  let stored: Json | undefined;
  const onCheckpoint = async (handle: Json): Promise<void> => {
    stored = JSON.parse(JSON.stringify(handle));
  };
  const options = (): DispatchOptions => ({ handle: stored, retry: false, onCheckpoint });
  const handle = await context.horn.operations.prepare(ACCOUNT, name, context.input(name, mark), options());
  if (handle !== undefined) await onCheckpoint(handle);
  assert.equal(await context.count(mark), 0, `${name}'s prepare delivered`);
  return options;
}

/** Does what the outbox does with a job that is in doubt, and returns whether the job would then count as sent. */
async function recover(
  context: TestContext,
  name: string,
  mark: string,
  options: () => DispatchOptions,
  since: Date,
): Promise<boolean> {
  const found = await context.horn.operations.confirm(ACCOUNT, name, context.input(name, mark), {
    ...options(),
    since,
  });
  if (found.state === 'sent') return true;
  if (found.state === 'unknown' && !(found.repeatUntil && found.repeatUntil > new Date())) return false;
  return !(await outcomeOf(context.call(name, mark, options()))).error;
}

export const DELIVERING: Checks = {
  async 'makes each delivery once'(context) {
    for (const name of context.deliveries) {
      for (const mark of [newMark(), newMark()]) {
        await context.assertOutcomeMatches(name, mark, { result: await context.call(name, mark) }, 'when called');
      }
      for (const mark of [newMark(), newMark()]) {
        const options = await prepared(context, name, mark);
        await context.assertOutcomeMatches(
          name,
          mark,
          { result: await context.call(name, mark, options()) },
          'when queued',
        );
      }
    }
  },

  async 'neither repeats nor denies a delivery whose reply is lost'(context) {
    for (const name of context.deliveries) {
      for (const [fault, occasion] of FAULTS) {
        for (const times of [1, PERSISTENT]) {
          const mark = newMark();
          await context.assertOutcomeMatches(
            name,
            mark,
            await context.callWithFault(name, mark, fault, times),
            occasion,
          );
        }
      }
    }
  },

  async 'lets the outbox recover a lost reply without a second delivery'(context) {
    for (const name of context.deliveries) {
      const [mark, since] = [newMark(), new Date()];
      const options = await prepared(context, name, mark);
      const { error } = await context.callWithFault(name, mark, 'drop', PERSISTENT, options());
      if (error) await recover(context, name, mark, options, since);
      assert.equal(await context.count(mark), 1, `${name} delivered again, since confirm allowed a retry`);
    }
  },

  async 'confirms no delivery that was not made'(context) {
    for (const name of context.deliveries) {
      const [mark, since] = [newMark(), new Date()];
      // Another delivery of the same moment, for confirm to mistake.
      await context.call(name, newMark());
      const sent = await recover(context, name, mark, await prepared(context, name, mark), since);
      if (sent) assert.equal(await context.count(mark), 1, `${name} was confirmed, but delivered nothing`);
    }
  },
};
