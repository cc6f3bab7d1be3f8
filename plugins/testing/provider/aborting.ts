import assert from 'node:assert/strict';
import type { OperationInfo } from '../../../core/plugin-entry.js';
import { ACCOUNT, type Checks, newMark, type Outcome, outcomeOf, type TestContext, UNSEEN } from './context.js';

const MAX_RESPONSES = 30;

async function follow(context: TestContext, name: string, mark: string, signal: AbortSignal): Promise<void> {
  const events = context.horn.operations.iterate(ACCOUNT, name, context.input(name, mark), { signal });
  for await (const _ of events) if (signal.aborted) return;
}

/** Aborts a call while its nth response is held back. Returns `undefined` if the call needed fewer responses. */
async function abortAt(
  context: TestContext,
  { name, kind }: OperationInfo,
  mark: string,
  nth: number,
): Promise<Outcome | undefined> {
  const { waitMs = 5000 } = context.fixture;
  const controller = new AbortController();
  const { signal } = controller;
  let timer: NodeJS.Timeout | undefined;
  let responses = 0;
  const overdue = new Promise<'overdue'>((resolve) => {
    context.injector.decide = () => {
      if (++responses !== nth) return 'pass';
      timer = setTimeout(resolve, waitMs, 'overdue');
      controller.abort();
      return 'hold';
    };
  });
  const work = kind === 'stream' ? follow(context, name, mark, signal) : context.call(name, mark, { signal });
  const outcome = await Promise.race([outcomeOf(work), overdue]);
  clearTimeout(timer);
  context.injector.reset();
  if (outcome === 'overdue')
    assert.fail(`${name} ignores abort: it still waited for response ${nth} after ${waitMs} ms`);
  if (signal.aborted) return outcome;
  if (outcome.error) throw outcome.error;
  assert.ok(nth > 1, `${name} ${UNSEEN}`);
  return undefined;
}

export const ABORTING: Checks = {
  async 'ends a call that is aborted, whichever reply it waits for'(context) {
    for (const operation of context.tried) {
      const { name, kind, effect } = operation;
      // A stream may wait for ever for its second response.
      for (let nth = 1; nth <= (kind === 'stream' ? 1 : MAX_RESPONSES); nth++) {
        const mark = newMark();
        const outcome = await abortAt(context, operation, mark, nth);
        if (!outcome) break;
        const { code = 'aborted' } = outcome.error ?? {};
        assert.equal(code, 'aborted', `${name} reported an abort at response ${nth} as "${code}"`);
        if (effect === 'deliver')
          await context.assertOutcomeMatches(name, mark, outcome, `after an abort at response ${nth}`);
      }
    }
  },
};
