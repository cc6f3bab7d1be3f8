import { describe, expect, test } from 'vitest';
import { createOutbox, DAY, type Database, HOUR, MINUTE, until } from './fixtures.js';

/** A response that the provider turns into an error with these fields. */
const failure = (error) => ({ failure: { delivery: 'not-sent', ...error } });

/** Trouble with the account makes its jobs wait; only a refusal of the message fails one. */
export function waitingSuite(database: Database) {
  test.each([
    ['402', 402, 'account'],
    ['403', 403, 'account'],
    ['407', 407, 'account'],
    ['451', 451, 'account'],
    ["a proxy's page with 404", 'web-page', 'account'],
    ['a refused connection', failure({ code: 'network', retryable: true }), 'network'],
    ['a certificate that is not trusted', failure({ code: 'tls' }), 'network'],
    ['a missing scope', failure({ code: 'scope-missing' }), 'login'],
    ["a code of the provider's own", failure({ code: 'unpaid', affects: 'account' }), 'account'],
    ['a 400 that concerns the account', failure({ code: 'rejected', status: 400, affects: 'account' }), 'account'],
  ])('after %s the jobs wait for days, and go on once it is mended', async (_, response, waitingFor) => {
    const { box, service, later, events } = await createOutbox(database, { maxAttempts: 1, retryDelayMs: MINUTE });
    service.rule = (_path, { account }) => (account === 'a' ? response : undefined);
    const jobs = await Promise.all(['1', '2', '3'].map((text) => box.add('a', 'shout', { text })));
    await box.add('b', 'shout', { text: 'other account' });
    for (let days = 0; days < 5; days++) await later(DAY);
    for (const { id } of jobs) expect(await box.get(id)).toMatchObject({ state: 'queued', waitingFor, attempts: 0 });
    expect(await box.waiting()).toEqual([{ account: 'a', waitingFor, until: expect.any(Date) }]);
    expect(events.filter((event) => event === 'parked')).toHaveLength(3);
    service.rule = () => undefined;
    await later(HOUR);
    expect(service.texts().sort()).toEqual(['1', '2', '3', 'other account']);
    expect(await box.waiting()).toEqual([]);
  });

  test.each([
    ['400', 400],
    ['413', 413],
    ["a code of the provider's own", failure({ code: 'spam' })],
    ['a 403 that concerns the message', failure({ code: 'forbidden', status: 403, affects: 'message' })],
  ])('%s fails that job alone', async (_, response) => {
    const { box, service } = await createOutbox(database, { concurrency: 1 });
    service.script['/send'] = [response];
    const { id } = await box.add('a', 'shout', { text: 'refused' });
    await box.add('a', 'shout', { text: 'next' });
    await box.drain();
    expect([(await box.get(id)).state, service.texts()]).toEqual(['failed', ['next']]);
  });

  test('a running worker goes on by itself', async () => {
    const { box, service } = await createOutbox(database, { retryDelayMs: 20, concurrency: 1 });
    service.script['/send'] = [402, 402, 402];
    for (const text of ['1', '2']) await box.add('a', 'shout', { text });
    await box.start();
    await until(() => expect(service.texts().sort()).toEqual(['1', '2']));
  });

  test('the wait grows with the outage, although each try is made by a fresh job', async () => {
    const { box, service, later, clock } = await createOutbox(database, { retryDelayMs: 10_000, concurrency: 1 });
    service.rule = () => 402;
    for (let n = 0; n < 5; n++) await box.add('a', 'shout', { text: '' });
    await box.drain();
    await later(4 * MINUTE);
    const [{ until: next }] = await box.waiting();
    expect(next.getTime() - clock.now()).toBeGreaterThan(3 * MINUTE);
    expect(service.count('/send')).toBe(2);
  });

  test.each([403, 429])('a job that alone keeps getting %i stops holding its account, and ends', async (status) => {
    const { box, service, later } = await createOutbox(database, { maxAttempts: 2, concurrency: 1 });
    service.rule = (_path, { text }) => (text === 'cursed' ? status : undefined);
    const { id } = await box.add('a', 'shout', { text: 'cursed' });
    for (let n = 0; n < 12; n++) {
      await box.add('a', 'shout', { text: `${n}` });
      await later(2 * HOUR);
    }
    expect(await box.get(id)).toMatchObject({ state: 'failed', error: { status } });
    expect([service.delivered.length, await box.waiting()]).toEqual([12, []]);
  });

  test('a queue is not sent into an outage that loses every response', async () => {
    const { box, service, later } = await createOutbox(database, { concurrency: 4, retryDelayMs: MINUTE });
    service.rule = () => 500;
    await Promise.all(Array.from({ length: 40 }, (_, n) => box.add('a', 'shout', { text: `${n}` })));
    await box.drain();
    const { unknown } = await box.counts();
    expect(unknown).toBeLessThanOrEqual(6);
    expect(await box.waiting()).toMatchObject([{ waitingFor: 'network' }]);
    await later(HOUR / 2);
    service.rule = () => undefined;
    await later(HOUR / 2);
    expect(await box.counts()).toMatchObject({ unknown: unknown + 1, sent: 39 - unknown });
  });

  test('a long backlog under a daily cap fails no job', async () => {
    const { box, service, later, clock } = await createOutbox(database, { maxAttempts: 8 });
    const [start, sentOn] = [clock.now(), []];
    service.rule = () => {
      const day = Math.floor((clock.now() - start) / DAY);
      sentOn[day] = (sentOn[day] ?? 0) + 1;
      return sentOn[day] > 2 ? 429 : undefined;
    };
    await Promise.all(Array.from({ length: 12 }, (_, n) => box.add('a', 'shout', { text: `${n}` })));
    for (let hours = 0; hours < 6 * 24; hours += 3) await later(3 * HOUR);
    expect(await box.counts()).toMatchObject({ sent: 12, failed: 0 });
  });

  test('many jobs are retried and cancelled at once, and unknown ones only when they are named', async () => {
    const { box, service } = await createOutbox(database);
    service.rule = (_path, { text }) => (text === 'lost' ? 'drop' : 400);
    await Promise.all(Array.from({ length: 130 }, (_, n) => box.add(n < 110 ? 'a' : 'b', 'shout', { text: `${n}` })));
    await box.add('a', 'shout', { text: 'lost' });
    await box.drain();
    service.rule = () => undefined;
    expect(await box.cancelMany()).toEqual({ count: 0 });
    expect(await box.retryMany({ account: 'a' })).toEqual({ count: 110 });
    expect(await box.cancelMany({ state: 'failed' })).toEqual({ count: 20 });
    await box.drain();
    expect(await box.counts()).toMatchObject({ sent: 110, cancelled: 20, unknown: 1 });
    expect(await box.retryMany({ state: 'unknown' })).toEqual({ count: 1 });
    await expect(box.cancelMany({ state: 'unknown' as 'queued' })).rejects.toMatchObject({ code: 'invalid-input' });
  });

  describe('a job belongs to its mailbox', () => {
    const as = (address, token) => ({ provider: 'courier', address, tokens: { accessToken: token } }) as const;

    test('it waits while the name leads elsewhere, holds up nobody, and goes out with new tokens', async () => {
      const { horn, box, service, events } = await createOutbox(database);
      await horn.accounts.add('work', as('alice@example.test', 'alice-1'));
      const { id } = await box.add('work', 'send', { text: "Alice's" }, { key: 'k' });
      await horn.accounts.logout('work');
      await box.drain();
      expect(await box.get(id)).toMatchObject({ waitingFor: 'mailbox', error: { code: 'account-not-found' } });

      await horn.accounts.add('work', as('zoe@example.test', 'zoe-1'));
      await expect(box.add('work', 'send', { text: "Alice's" }, { key: 'k' })).rejects.toThrow(/another mailbox/);
      await box.add('work', 'send', { text: "Zoe's" });
      await box.drain();
      expect(await box.get(id)).toMatchObject({ waitingFor: 'mailbox', error: { code: 'wrong-mailbox' } });
      expect(await box.waiting()).toMatchObject([{ account: 'work', waitingFor: 'mailbox' }]);
      expect([service.texts(), events.includes('parked')]).toEqual([["Zoe's"], true]);

      await horn.accounts.add('work', as('Alice@example.test', 'alice-2'));
      await box.drain();
      expect(service.texts()).toEqual(["Zoe's", "Alice's"]);
    });

    test('it fails when its account has been gone for a week', async () => {
      const { horn, box, later } = await createOutbox(database);
      const { id } = await box.add('a', 'send', { text: 'hi' });
      await horn.accounts.logout('a');
      await box.drain();
      await later(6 * DAY);
      expect((await box.get(id)).state).toBe('queued');
      await later(2 * DAY);
      expect(await box.get(id)).toMatchObject({ state: 'failed', error: { code: 'account-not-found' } });
    });

    test('a delivery in doubt is looked for only in its own mailbox', async () => {
      const { horn, box, service, later } = await createOutbox(database, { confirmMs: 0 });
      await horn.accounts.add('work', as('alice@example.test', 'alice-1'));
      service.script['/send'] = ['accept-then-hang'];
      const { id } = await box.add('work', 'send', { text: 'hi' });
      await box.start();
      await until(() => expect(service.hanging).toHaveLength(1));
      await horn.accounts.add('work', as('zoe@example.test', 'zoe-1'));
      await box.stop({ signal: AbortSignal.abort() });
      await box.drain();
      expect([(await box.get(id)).state, service.count('/look')]).toEqual(['unknown', 0]);
      await horn.accounts.add('work', as('alice@example.test', 'alice-2'));
      await later(HOUR);
      expect([(await box.get(id)).state, service.count('/send')]).toEqual(['sent', 1]);
    });
  });
}
