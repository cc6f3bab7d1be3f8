import { createPosthorn, memoryStore, type Plugin } from 'posthorn';
import { type OutboxOptions, outbox } from 'posthorn/outbox';
import { onTestFinished } from 'vitest';

/** A clock that waits no time, and that a test can put forward. */
export function hastyClock() {
  const waits: number[] = [];
  const clock = {
    waits,
    aheadMs: 0,
    now: () => Date.now() + clock.aheadMs,
    sleep: async (ms: number) => void waits.push(ms),
  };
  return clock;
}

/** An instance of one provider and the outbox, closed with the test. Its browser follows redirects. */
export function instance<const P extends Plugin>(provider: P, clock = hastyClock(), options: OutboxOptions = {}) {
  const horn = createPosthorn({
    plugins: [provider, outbox(options)],
    store: memoryStore(),
    clock,
    openBrowser: async (url) => void (await (await fetch(url)).text()),
  });
  onTestFinished(() => horn.close());
  return horn;
}
