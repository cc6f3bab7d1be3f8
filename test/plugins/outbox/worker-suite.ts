import { expect, test } from 'vitest';
import { createOutbox, type Database, HOUR, MINUTE, until } from './fixtures.js';

/** Retries, holds, fairness and the worker's life. */
export function workerSuite(database: Database) {
  test('a refusal that may pass is retried with a growing wait and the same handle, then fails', async () => {
    const { box, service, later, events } = await createOutbox(database, { maxAttempts: 3, retryDelayMs: 10 * MINUTE });
    service.script['/send'] = [503, 503, 503];
    const { id } = await box.add('a', 'send', { text: 'hi' });
    const attemptsAfter = async (minutes) => later(minutes * MINUTE).then(() => service.count('/send'));
    expect(await attemptsAfter(0)).toBe(1);
    expect(await box.get(id)).toMatchObject({ state: 'queued', waitingFor: 'retry', error: { code: 'unavailable' } });
    expect([await attemptsAfter(8), await attemptsAfter(5)]).toEqual([1, 2]);
    expect([await attemptsAfter(18), await attemptsAfter(8)]).toEqual([2, 3]);
    expect(await box.get(id)).toMatchObject({ state: 'failed', attempts: 3, error: { delivery: 'not-sent' } });
    expect([service.count('/ticket'), service.discarded.length]).toEqual([1, 1]);
    await box.retry(id);
    await box.drain();
    expect([service.count('/ticket'), service.texts()]).toEqual([2, ['hi']]);
    expect(events).toEqual(['queued', 'retrying', 'retrying', 'failed', 'queued', 'sent']);
  });

  test('a lost reply to prepare casts no doubt, and cancel removes what was prepared', async () => {
    const { box, service, later } = await createOutbox(database, { retryDelayMs: 10 * MINUTE });
    service.script['/ticket'] = ['accept-then-drop'];
    service.script['/send'] = [503];
    const { id } = await box.add('a', 'send', { text: 'hi' });
    await box.drain();
    expect(await box.get(id)).toMatchObject({ state: 'queued', attempts: 0 });
    await later(HOUR);
    await box.cancel(id);
    expect(service.requests).toEqual(['/ticket', '/ticket', '/send', '/discard']);
  });

  test('a rate limit holds its account in every process, costs no attempt, and holds up no other', async () => {
    const { box, service, later, another } = await createOutbox(database, { concurrency: 1, maxAttempts: 1 });
    service.script['/send'] = [429];
    await box.add('a', 'send', { text: 'a1' });
    await box.drain();
    const { id } = await box.add('a', 'send', { text: 'a2' });
    await box.add('b', 'send', { text: 'b1' });
    await another().later(HOUR - 5 * MINUTE);
    expect(service.texts()).toEqual(['b1']);
    const { waitingFor, dueAt } = await box.get(id);
    expect(waitingFor).toBe('rate-limit');
    expect(dueAt?.getTime()).toBeGreaterThan(Date.now() + HOUR - 5 * MINUTE);
    await later(HOUR);
    expect(service.texts()).toEqual(['b1', 'a1', 'a2']);
  });

  test('an account that needs a sign-in parks its jobs, and the sign-in frees them', async () => {
    const { horn, box, service, later, events } = await createOutbox(database, { maxAttempts: 1 });
    service.rule = (_path, _body, { authorization }) => (authorization === 'Bearer token-a' ? 401 : undefined);
    const { id } = await box.add('a', 'shout', { text: 'hi' });
    for (let round = 0; round < 3; round++) await later(HOUR);
    expect(await box.get(id)).toMatchObject({ state: 'queued', waitingFor: 'login', attempts: 0 });
    await box.start();
    await until(() => expect(service.count('/send')).toBe(4));
    await until(async () => expect((await box.get(id)).waitingFor).toBe('login'));
    await horn.accounts.add('a', { provider: 'courier', tokens: { accessToken: 'a-new-token' } });
    await until(() => expect(events).toEqual(['queued', 'parked', 'sent']));
  });

  test('an account that hangs leaves places for the others', async () => {
    const { box, service } = await createOutbox(database, { concurrency: 4 });
    service.rule = (_path, { account }) => (account === 'a' ? 'hang' : undefined);
    for (let n = 0; n < 10; n++) await box.add('a', 'shout', { text: 'a' });
    await box.start();
    await until(() => expect(service.hanging).toHaveLength(3));
    for (let n = 0; n < 10; n++) await box.add('b', 'shout', { text: 'b' });
    await until(() => expect(service.delivered).toHaveLength(10));
    expect(service.hanging).toHaveLength(3);
  });

  test('accounts take turns, and each keeps its order', async () => {
    const { box, service, later } = await createOutbox(database, { concurrency: 1 });
    for (let n = 0; n < 30; n++) await box.add('a', 'shout', { text: `a${n}` });
    await box.add('b', 'shout', { text: 'b' });
    await later(MINUTE);
    expect(service.texts().indexOf('b')).toBe(1);
    expect(service.texts().filter((text) => text !== 'b')).toEqual(Array.from({ length: 30 }, (_, n) => `a${n}`));
  });

  test('three instances share the work and send each job once', async () => {
    const { box, service, another } = await createOutbox(database, { concurrency: 6 });
    const texts = Array.from({ length: 120 }, (_, n) => `${n}`);
    const workers = [another().box, another().box];
    await Promise.all(workers.map((worker) => worker.start()));
    await Promise.all(texts.map((text, n) => box.add(n % 3 ? 'a' : 'b', 'send', { text })));
    await box.drain();
    expect(service.texts().sort()).toEqual(texts.sort());
    expect((await box.counts()).sent).toBe(120);
  });

  test('stop waits for what is under way and takes nothing more', async () => {
    const { box, service } = await createOutbox(database, { concurrency: 1 });
    service.script['/send'] = ['hang'];
    for (const text of ['first', 'second']) await box.add('a', 'send', { text });
    await box.start();
    await until(() => expect(service.hanging).toHaveLength(1));
    const stopping = box.stop();
    service.hanging[0]?.();
    await stopping;
    expect(await box.counts()).toMatchObject({ sent: 1, queued: 1 });
    await box.start();
    await until(() => expect(service.texts()).toEqual(['first', 'second']));
  });

  test('a stop that cannot wait leaves a job to be confirmed, or to be sent if it had not begun', async () => {
    const { box, service } = await createOutbox(database);
    service.script['/ticket'] = [undefined, 'hang'];
    service.script['/send'] = ['accept-then-hang'];
    for (const text of ['one', 'two']) await box.add('a', 'send', { text });
    await box.start();
    await until(() => expect(service.hanging).toHaveLength(2));
    await box.stop({ signal: AbortSignal.timeout(1) });
    expect(await box.counts()).toMatchObject({ sending: 1, queued: 1 });
    await box.drain();
    expect(service.texts().sort()).toEqual(['one', 'two']);
    expect((await box.counts()).sent).toBe(2);
  });

  test('a drain can be aborted without harming the delivery', async () => {
    const { box, service } = await createOutbox(database);
    service.script['/send'] = ['hang'];
    const { id } = await box.add('a', 'shout', { text: 'hi' });
    const controller = new AbortController();
    const draining = box.drain({ signal: controller.signal });
    await until(() => expect(service.hanging).toHaveLength(1));
    controller.abort();
    await expect(draining).rejects.toMatchObject({ code: 'aborted' });
    service.hanging[0]?.();
    await box.stop();
    expect((await box.get(id)).state).toBe('sent');
  });
}
