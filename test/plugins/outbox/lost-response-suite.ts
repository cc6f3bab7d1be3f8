import { expect, test } from 'vitest';
import { createOutbox, type Database, HOUR, MINUTE, until } from './fixtures.js';

const NOTHING = { state: 'unknown' };
const NOT_SENT = { state: 'not-sent' };

/** Lost replies and lost leases. */
export function doubtSuite(database: Database) {
  test('a lost reply is confirmed, through a lagging index and a failing look-up', async () => {
    const { box, service, events } = await createOutbox(database);
    service.script['/send'] = ['accept-then-drop'];
    service.script['/look'] = [NOTHING, 500];
    const { id } = await box.add('a', 'send', { text: 'hi' });
    await box.drain();
    expect(await box.get(id)).toMatchObject({ state: 'sent', output: { id: '1' }, error: undefined });
    expect([service.count('/send'), events]).toEqual([1, ['queued', 'sent']]);
  });

  test('proof that nothing arrived lets it be sent again, with the same handle', async () => {
    const { box, service } = await createOutbox(database);
    service.script['/send'] = ['drop'];
    service.script['/look'] = [NOT_SENT];
    await box.add('a', 'send', { text: 'hi' });
    await box.drain();
    expect(service.requests).toEqual(['/ticket', '/send', '/look', '/send']);
  });

  test('finding nothing proves nothing: it is held as unknown, and the looks end', async () => {
    const { box, service, later, events } = await createOutbox(database, { confirmMs: 50 });
    service.script['/send'] = [500];
    const { id } = await box.add('a', 'send', { text: 'hi' });
    await box.drain();
    expect(await box.get(id)).toMatchObject({ state: 'unknown', waitingFor: 'confirmation' });
    await later(2 * HOUR);
    expect(await box.get(id)).toMatchObject({ state: 'unknown', dueAt: undefined, error: { delivery: 'unknown' } });
    expect([service.count('/send'), service.discarded, events]).toEqual([1, [], ['queued', 'unknown']]);
  });

  test('an unknown job becomes sent when a very late index shows it', async () => {
    const { box, service, later, events } = await createOutbox(database, { confirmMs: 0 });
    service.script['/send'] = ['accept-then-drop'];
    service.script['/look'] = [NOTHING];
    await box.add('a', 'send', { text: 'hi' });
    await box.drain();
    await later(10 * MINUTE);
    expect([service.count('/send'), events]).toEqual([1, ['queued', 'unknown', 'sent']]);
  });

  test('with no way to look it is unknown at once, until a person decides', async () => {
    const { box, service } = await createOutbox(database);
    service.script['/send'] = ['drop', 'drop', 'drop'];
    const add = async (text) => (await box.add('a', 'shout', { text })).id;
    const [arrived, lost, risked] = [await add('arrived'), await add('lost'), await add('risked')];
    await box.drain();
    expect((await box.counts()).unknown).toBe(3);
    await expect(box.cancel(lost)).rejects.toMatchObject({ code: 'conflict' });
    await expect(box.resolve(lost, 'queued' as 'sent')).rejects.toMatchObject({ code: 'invalid-input' });
    expect(await box.resolve(arrived, 'sent')).toMatchObject({ state: 'sent', error: undefined });
    expect(await box.resolve(lost, 'failed')).toMatchObject({ state: 'failed' });
    await box.retry(risked);
    await box.drain();
    await box.retry(lost);
    await box.drain();
    expect(service.texts()).toEqual(['risked', 'lost']);
  });

  test('resend sends again what cannot be confirmed, but not what can, nor while the look-up is down', async () => {
    const { box, service, later } = await createOutbox(database, { onUnknown: 'resend', confirmMs: 0, concurrency: 1 });
    service.script['/send'] = ['accept-then-drop', 'accept-then-drop'];
    service.script['/look'] = [500];
    await box.add('a', 'send', { text: 'findable' });
    await box.drain();
    await box.add('a', 'shout', { text: 'blind' });
    await later(MINUTE);
    expect(service.texts()).toEqual(['findable', 'blind', 'blind']);
    expect((await box.counts()).sent).toBe(2);
  });

  test('resend ends as unknown after maxAttempts', async () => {
    const { box, service, later } = await createOutbox(database, { onUnknown: 'resend', maxAttempts: 3 });
    service.rule = () => 'drop';
    const { id } = await box.add('a', 'shout', { text: 'hi' });
    for (let round = 0; round < 4; round++) await later(HOUR);
    expect(await box.get(id)).toMatchObject({ state: 'unknown', attempts: 3 });
  });

  test('a refusal after an attempt in doubt is looked into before the job is called failed', async () => {
    const { box, service } = await createOutbox(database);
    service.script['/send'] = ['accept-then-drop', 404];
    service.script['/look'] = [NOT_SENT];
    const { id } = await box.add('a', 'send', { text: 'hi' });
    await box.drain();
    expect([(await box.get(id)).state, service.texts(), service.discarded]).toEqual(['sent', ['hi'], []]);
  });

  test("a job in doubt is looked for while its account's other jobs are held", async () => {
    const { box, service } = await createOutbox(database);
    service.script['/send'] = ['accept-then-drop', 429];
    service.script['/look'] = [NOTHING];
    for (const text of ['one', 'two']) await box.add('a', 'send', { text });
    await box.drain();
    expect(await box.counts()).toMatchObject({ sent: 1, queued: 1 });
  });

  test('a thread resumes at the right post after a lost reply, a retry and a failure', async () => {
    const { box, service, later } = await createOutbox(database);
    service.script['/send'] = [undefined, 'accept-then-drop', undefined, 503, undefined, 400];
    const texts = ['1', '2', '3', '4', '5'];
    const { id } = await box.add('a', 'thread', { texts });
    await box.drain();
    service.script['/look'] = [NOT_SENT];
    await later(HOUR);
    expect([(await box.get(id)).state, service.texts()]).toEqual(['failed', ['1', '2', '3', '4']]);
    await box.retry(id);
    await box.drain();
    expect([(await box.get(id)).state, service.texts()]).toEqual(['sent', texts]);
  });

  test('a worker that lost its lease before its intent sends nothing', async () => {
    const { box, service, another, events } = await createOutbox(database);
    service.script['/ticket'] = ['hang'];
    await box.add('a', 'send', { text: 'hi' });
    await box.start();
    await until(() => expect(service.hanging).toHaveLength(1));
    await another().later(HOUR);
    service.hanging[0]?.();
    await box.stop();
    expect([service.texts(), events]).toEqual([['hi'], ['queued']]);
  });

  test("a worker that lost its lease cannot write over its successor's outcome", async () => {
    const { box, service, another, events } = await createOutbox(database);
    service.script['/send'] = ['accept-then-hang'];
    const { id } = await box.add('a', 'shout', { text: 'hi' });
    await box.start();
    await until(() => expect(service.hanging).toHaveLength(1));
    const successor = another();
    await successor.later(HOUR);
    expect(await box.get(id)).toMatchObject({ state: 'unknown', error: { code: 'interrupted' } });
    await successor.box.resolve(id, 'failed');
    service.hanging[0]?.();
    await box.stop();
    expect([(await box.get(id)).state, service.count('/send'), events]).toEqual(['failed', 1, ['queued']]);
  });

  /** Starts a delivery that hangs, and one that waits behind it and so has withdrawn its intent. */
  async function oneInLine(script) {
    const rigged = await createOutbox(database);
    const { horn, box, service } = rigged;
    await horn.accounts.add('narrow', { provider: 'courier', tokens: { accessToken: 'token' } });
    service.script['/send'] = script;
    await box.add('narrow', 'shout', { text: 'first' });
    await box.start();
    await until(() => expect(service.hanging).toHaveLength(1));
    const { id, updatedAt } = await box.add('narrow', 'shout', { text: 'in line' });
    await until(async () => {
      const job = await box.get(id);
      expect([job.state, job.attempts, job.updatedAt > updatedAt]).toEqual(['sending', 0, true]);
    });
    return { ...rigged, id };
  }

  test('a job that only waited in line is sent by the successor, and by nobody else', async () => {
    const { box, service, another, id } = await oneInLine(['accept-then-hang']);
    await another().later(HOUR);
    service.hanging[0]?.();
    await box.stop();
    expect([(await box.get(id)).state, service.texts()]).toEqual(['sent', ['first', 'in line']]);
  });

  test('a job whose wait in line has ended is in doubt again', async () => {
    const { box, service, another, id } = await oneInLine(['hang', 'accept-then-hang']);
    service.hanging[0]?.();
    await until(() => expect(service.hanging).toHaveLength(2));
    await another().later(HOUR);
    expect([(await box.get(id)).state, service.texts()]).toEqual(['unknown', ['first', 'in line']]);
  });

  test('a slow delivery renews its lease, and is aborted once that is refused', async () => {
    const { box, service, another } = await createOutbox(database, { leaseMs: 300, concurrency: 1 });
    service.script['/send'] = ['accept-then-hang'];
    const { id } = await box.add('a', 'send', { text: 'hi' });
    await box.start();
    await until(() => expect(service.hanging).toHaveLength(1));
    const { updatedAt } = await box.get(id);
    await until(async () => expect((await box.get(id)).updatedAt.getTime()).toBeGreaterThan(updatedAt.getTime() + 300));
    await another({ leaseMs: HOUR }).later(HOUR);
    await box.stop();
    expect([(await box.get(id)).state, service.count('/send')]).toEqual(['sent', 1]);
  });
}
