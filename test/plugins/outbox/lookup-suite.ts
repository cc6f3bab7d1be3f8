import { expect, test } from 'vitest';
import { createOutbox, type Database } from './fixtures.js';

/** Finding a job, and keeping callers' jobs apart. */
export function lookupSuite(database: Database) {
  test('a job is found by its key or the start of its id, unless that fits several', async () => {
    const { box } = await createOutbox(database);
    const first = await box.add('a', 'shout', { text: '1' }, { key: 'invoice 42' });
    expect([await box.get('invoice 42'), await box.get(first.id.slice(0, 6))]).toEqual([first, first]);
    await expect(box.get(first.id.slice(0, 5))).rejects.toMatchObject({ code: 'not-found' });
    await expect(box.get('')).rejects.toMatchObject({ code: 'not-found' });

    const second = await box.add('b', 'shout', { text: '2' }, { key: 'invoice 42' });
    await box.add('b', 'shout', { text: '3' }, { key: 'invoice 43' });
    await expect(box.cancel('invoice 42')).rejects.toMatchObject({ code: 'conflict' });
    expect((await box.list({ key: 'invoice 42' })).items).toEqual([second, first]);
    expect((await box.list({ key: 'invoice 42', account: 'a' })).items).toEqual([first]);
    expect((await box.cancel(second.id.slice(0, 22))).id).toBe(second.id);
  });

  test("an owner has its own keys, and finds neither another's jobs nor the program's own", async () => {
    const { box } = await createOutbox(database);
    const add = (text, owner?) => box.add('a', 'shout', { text }, { key: 'k', owner });
    const [staff, printer, own] = [await add('1', 'staff'), await add('2', '*'), await add('3')];
    expect([staff.owner, printer.owner, own.owner]).toEqual(['staff', '*', undefined]);
    expect(await add('1', 'staff')).toEqual(staff);
    const owner = 'staff';
    for (const { id } of [printer, own]) {
      const calls = [box.get(id, { owner }), box.cancel(id, { owner }), box.retry(id.slice(0, 24), { owner })];
      for (const { reason } of await Promise.allSettled([...calls, box.resolve(id, 'sent', { owner })])) {
        expect(reason).toMatchObject({ code: 'not-found' });
      }
    }
    expect([await box.get('k', { owner }), (await box.list({ owner })).items]).toEqual([staff, [staff]]);
    expect(await box.cancelMany({ owner })).toEqual({ count: 1 });
    expect(await box.counts({ owner })).toMatchObject({ queued: 0, cancelled: 1 });
    expect(await box.counts()).toMatchObject({ queued: 2, cancelled: 1 });
  });
}
