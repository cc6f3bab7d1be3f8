import { expect, test } from 'vitest';
import { createOutbox, type Database, HOUR, MINUTE, until } from './fixtures.js';

/** Working one job with no worker, as another queue engine does. */
export function deliverSuite(database: Database) {
  const deliver = (outbox, options = {}) => outbox.deliver('a', 'send', { text: 'hi' }, { key: 'k', ...options });

  test('it sends that job alone, and once for calls that are repeated or run at once', async () => {
    const { box, service, another } = await createOutbox(database);
    await box.add('a', 'send', { text: 'not this one' });
    const jobs = await Promise.all([box, another().box, box, another().box].map((outbox) => deliver(outbox)));
    for (const { state, dueAt } of jobs) expect(state === 'sent' || dueAt > new Date()).toBe(true);
    expect(await deliver(box)).toMatchObject({ id: jobs[0].id, state: 'sent', dueAt: undefined, attempts: 1 });
    expect(service.texts()).toEqual(['hi']);
  });

  test("it waits for the instance's own worker, which may take the job first", async () => {
    const { box } = await createOutbox(database);
    await box.start();
    for (let n = 0; n < 10; n++) expect((await deliver(box, { key: `${n}` })).state).toBe('sent');
  });

  test('a lost response is confirmed within the call', async () => {
    const { box, service } = await createOutbox(database);
    service.script['/send'] = ['accept-then-drop'];
    expect([(await deliver(box)).state, service.texts()]).toEqual(['sent', ['hi']]);
  });

  test.each([
    [503, 'retry'],
    [429, 'rate-limit'],
    [402, 'account'],
  ])('after %i it says when to call again, and sends nothing before then', async (status, waitingFor) => {
    const { box, service, skip, clock } = await createOutbox(database, { retryDelayMs: MINUTE });
    service.script['/send'] = [status];
    const { dueAt } = await deliver(box);
    expect(await deliver(box)).toMatchObject({ state: 'queued', waitingFor, dueAt });
    await skip(dueAt.getTime() - clock.now() + 1);
    expect([(await deliver(box)).state, service.count('/send')]).toEqual(['sent', 2]);
  });

  test("a refusal is the job's state, and a schedule is kept", async () => {
    const { box, service } = await createOutbox(database);
    service.script['/send'] = [400];
    expect(await deliver(box)).toMatchObject({ state: 'failed', dueAt: undefined, error: { status: 400 } });
    const at = new Date(Date.now() + HOUR);
    expect(await deliver(box, { key: 'later', at })).toMatchObject({ state: 'queued', dueAt: at });
  });

  test("a dead caller's job is taken over after its lease, and confirmed rather than sent again", async () => {
    const { box, service, another } = await createOutbox(database);
    service.script['/send'] = ['accept-then-hang'];
    const hanging = deliver(box);
    await until(() => expect(service.hanging).toHaveLength(1));
    const next = another();
    expect((await deliver(next.box)).dueAt.getTime()).toBeGreaterThan(Date.now() + 9 * MINUTE);
    await next.skip(HOUR);
    expect((await deliver(next.box)).state).toBe('sent');
    service.hanging[0]?.();
    expect([(await hanging).state, service.count('/send')]).toEqual(['sent', 1]);
  });

  test('an abort leaves the job to be confirmed by the next call', async () => {
    const { box, service } = await createOutbox(database);
    service.script['/send'] = ['accept-then-hang'];
    const controller = new AbortController();
    const first = deliver(box, { signal: controller.signal });
    await until(() => expect(service.hanging).toHaveLength(1));
    controller.abort();
    expect(await first).toMatchObject({ state: 'sending', dueAt: expect.any(Date) });
    expect([(await deliver(box)).state, service.count('/send')]).toEqual(['sent', 1]);
  });
}
