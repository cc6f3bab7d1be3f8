import { expect, test } from 'vitest';
import { createOutbox, DAY, type Database, HOUR, MINUTE } from './fixtures.js';

/** Clocks that step. */
export function clockSuite(database: Database) {
  test('after the clock steps back, a job for now is due and a scheduled one keeps its time', async () => {
    const { box, service, later } = await createOutbox(database, { concurrency: 1 });
    const at = new Date(Date.now() + MINUTE);
    const { id } = await box.add('a', 'shout', { text: 'scheduled' }, { at });
    for (const text of ['1', '2', '3']) await box.add('a', 'shout', { text });
    await later(-HOUR);
    expect(service.texts()).toEqual(['1', '2', '3']);
    expect(await box.get(id)).toMatchObject({ waitingFor: 'schedule', dueAt: at });
  });

  test('a back-off and a rate limit that began while the clock was far ahead keep their length', async () => {
    const { box, service, later } = await createOutbox(database, { retryDelayMs: 10 * MINUTE, concurrency: 1 });
    service.script['/send'] = [503, 429];
    await box.add('a', 'shout', { text: 'retried' });
    await box.add('b', 'shout', { text: 'limited' });
    await later(40 * DAY);
    await later(-40 * DAY);
    expect(service.texts()).toEqual([]);
    await later(2 * HOUR);
    expect(service.texts().sort()).toEqual(['limited', 'retried']);
  });

  test('a clock that steps 40 days on erases no key until it has stayed there for a day', async () => {
    const { box, service, later, another } = await createOutbox(database);
    const add = () => box.add('a', 'shout', { text: 'once' }, { key: 'invoice-7' });
    await add();
    await box.drain();
    await another().later(40 * DAY);
    await later(40 * DAY);
    await later(HOUR);
    await later(-40 * DAY);
    await later(400 * DAY);
    expect([(await add()).state, service.texts()]).toEqual(['sent', ['once']]);
    await later(DAY + HOUR);
    expect((await box.counts()).sent).toBe(0);
  });
}
