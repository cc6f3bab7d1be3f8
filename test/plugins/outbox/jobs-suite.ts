import { randomBytes } from 'node:crypto';
import { rmSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { Readable } from 'node:stream';
import { expect, test } from 'vitest';
import { tempDir } from '../../support/process.js';
import { createOutbox, type Database, HOUR, until } from './fixtures.js';
import { digest } from './mock-provider.js';

/** Adding, listing and changing jobs. */
export function jobsSuite(database: Database) {
  test('add sends nothing, and drain sends it once', async () => {
    const { box, service, events } = await createOutbox(database);
    const job = await box.add('a', 'send', { text: 'hi' });
    expect(job).toMatchObject({ account: 'a', operation: 'send', state: 'queued', attempts: 0 });
    expect(service.requests).toEqual([]);
    await Promise.all([box.drain(), box.drain()]);
    await box.drain();
    expect(service.texts()).toEqual(['hi']);
    const output = { id: '1', at: new Date('2030-01-01T00:00:00Z') };
    expect(await box.get(job.id)).toMatchObject({ state: 'sent', attempts: 1, output, dueAt: undefined });
    expect(events).toEqual(['queued', 'sent']);
  });

  test("files' bytes are kept from the moment of add, whatever their size and source", async () => {
    const { horn, box, service, another } = await createOutbox(database);
    const part = 256 * 1024;
    const contents = [0, 1, part - 1, part, 3 * part + 7, 5].map((size) => randomBytes(size));
    const path = join(tempDir(), 'report.bin');
    writeFileSync(path, contents[4] ?? '');
    const files = contents.map((content, index) =>
      index === 4 ? { path } : { content: index === 3 ? Readable.from([content]) : content },
    );
    await box.add('a', 'send', { text: 'files', files });
    rmSync(path);
    await horn.close();
    await another().box.drain();
    expect(service.delivered[0]?.files).toEqual(contents.map(digest));
  });

  test('values that JSON lacks come back as they were, and others are refused by name', async () => {
    const { box, seen } = await createOutbox(database);
    const extra = {
      when: new Date(5),
      big: 2n ** 70n,
      bytes: Buffer.of(0, 255),
      nan: Number.NaN,
      url: new URL('https://a.test/'),
      holes: [undefined, null],
      text: 'a\0\ud800é',
      lookalike: { $: ['file', 0, 1] },
    };
    await box.add('a', 'send', { text: '', extra });
    await box.drain();
    expect(seen).toEqual([extra]);
    await expect(box.add('a', 'send', { text: '', extra: { map: new Map() } })).rejects.toThrow(/extra\.map cannot/);
    const loop: unknown[] = [];
    loop.push(loop);
    await expect(box.add('a', 'send', { text: '', extra: loop })).rejects.toMatchObject({ code: 'invalid-input' });
  });

  test.each([
    ['nobody', 'send', { text: '' }, {}, 'account-not-found'],
    ['a', 'missing', {}, {}, 'unsupported'],
    ['a', 'peek', {}, {}, 'unsupported'],
    ['a', 'send', { text: 1 }, {}, 'invalid-input'],
    ['a', 'send', { text: '', files: [{ path: 'no-such-file' }] }, {}, 'file-not-found'],
    ['a', 'send', { text: '', files: [{ path: 'package.json' }] }, { remote: true }, 'forbidden'],
    ['a', 'send', { text: '' }, { at: '03/04/2031' }, 'invalid-input'],
    ['a', 'send', { text: '' }, { at: '2031-03-04T09:00' }, 'invalid-input'],
    ['a', 'send', { text: '' }, { at: new Date(Number.NaN) }, 'invalid-input'],
    ['a', 'send', { text: '' }, { key: '' }, 'invalid-input'],
    ['a', 'send', { text: '' }, { signal: AbortSignal.abort() }, 'aborted'],
  ])('add(%s, %s, %j, %j) is refused as %s', async (account, operation, input, options, code) => {
    const { box } = await createOutbox(database);
    await expect(box.add(account, operation, input, options)).rejects.toMatchObject({ code });
    expect((await box.list()).items).toEqual([]);
  });

  test('a key gives the same job, in a race and after it is sent, and refuses other content', async () => {
    const { box, service, another } = await createOutbox(database);
    const bytes = randomBytes(600_000);
    const add = (outbox, content = bytes, extra: object = { x: 1, y: 2 }, account = 'a') =>
      outbox.add(account, 'send', { text: 'once', files: [{ content }], extra }, { key: 'order-1' });
    const other = another().box;
    const jobs = await Promise.all([box, other, box, other].map((outbox) => add(outbox)));
    expect(new Set(jobs.map(({ id }) => id)).size).toBe(1);
    await box.drain();
    expect(await add(box, bytes, { y: 2, x: 1 })).toMatchObject({ id: jobs[0].id, state: 'sent', key: 'order-1' });
    const changed = Buffer.concat([bytes.subarray(1), Buffer.of(0)]);
    await expect(add(box, changed)).rejects.toMatchObject({ code: 'conflict', details: { id: jobs[0].id } });
    await expect(add(box, bytes, {})).rejects.toMatchObject({ code: 'conflict' });
    expect((await add(box, changed, {}, 'b')).id).not.toBe(jobs[0].id);
    await box.drain();
    expect(service.delivered.map(({ files }) => files)).toEqual([[digest(bytes)], [digest(changed)]]);
  });

  test('a scheduled job waits for its time, unless it is retried or cancelled', async () => {
    const { box, service, later } = await createOutbox(database);
    const at = new Date(Date.now() + HOUR);
    const [waits, hurried, dropped] = await Promise.all(
      ['waits', 'hurried', 'dropped'].map((text) => box.add('a', 'send', { text }, { at })),
    );
    await box.add('a', 'send', { text: 'never' }, { at: new Date(8.64e15) });
    expect(waits).toMatchObject({ waitingFor: 'schedule', dueAt: at });
    await box.drain();
    await box.retry(hurried?.id ?? '');
    expect((await box.cancel(dropped?.id ?? '')).state).toBe('cancelled');
    expect((await box.cancel(dropped?.id ?? '')).state).toBe('cancelled');
    await box.drain();
    expect(service.texts()).toEqual(['hurried']);
    await later(HOUR);
    expect(service.texts()).toEqual(['hurried', 'waits']);
  });

  test('a job that is being sent or was sent cannot be changed', async () => {
    const { box, service } = await createOutbox(database);
    service.script['/send'] = ['hang'];
    const { id } = await box.add('a', 'send', { text: 'hi' });
    const refused = async (state) => {
      for (const change of [() => box.cancel(id), () => box.retry(id), () => box.resolve(id, 'failed')]) {
        await expect(change()).rejects.toMatchObject({ code: 'conflict', details: { state } });
      }
    };
    const draining = box.drain();
    await until(() => expect(service.hanging).toHaveLength(1));
    await refused('sending');
    service.hanging[0]?.();
    await draining;
    await refused('sent');
    for (const unknown of ['0'.repeat(32), "x' OR 1", '\0']) {
      await expect(box.get(unknown)).rejects.toMatchObject({ code: 'not-found' });
    }
  });

  test('in a race between cancel and the worker, exactly one wins', async () => {
    const { box, service, another } = await createOutbox(database);
    const jobs = await Promise.all(Array.from({ length: 60 }, (_, n) => box.add('a', 'shout', { text: `${n}` })));
    const draining = another({ concurrency: 4 }).box.drain();
    const kept: string[] = [];
    for (const [n, { id }] of [...jobs.entries()].reverse()) await box.cancel(id).catch(() => kept.push(`${n}`));
    await draining;
    expect(service.texts().sort()).toEqual(kept.sort());
  });

  test('list pages newest first, and filters like counts', async () => {
    const { box } = await createOutbox(database);
    const ids: string[] = [];
    for (let n = 0; n < 7; n++) ids.unshift((await box.add(n % 2 ? 'b' : 'a', 'send', { text: '' })).id);
    await box.cancel(ids[0] ?? '');
    const first = await box.list({ limit: 4 });
    const second = await box.list({ limit: 3, cursor: first.cursor });
    expect([...first.items, ...second.items].map(({ id }) => id)).toEqual(ids);
    expect(second.cursor).toBeUndefined();
    expect((await box.list({ account: 'a', state: 'queued' })).items).toHaveLength(3);
    expect(await box.counts()).toEqual({ queued: 6, sending: 0, sent: 0, failed: 0, unknown: 0, cancelled: 1 });
    expect(await box.counts({ account: 'b' })).toMatchObject({ queued: 3, cancelled: 0 });
    for (const query of [{ limit: 0 }, { limit: 1001 }, { cursor: 'x' }, { state: 'done' as 'sent' }]) {
      await expect(box.list(query)).rejects.toMatchObject({ code: 'invalid-input' });
    }
  });

  test('retention forgets finished jobs and their keys, but none that is unknown or waiting', async () => {
    const { box, service, later } = await createOutbox(database, { retentionMs: HOUR, concurrency: 1 });
    service.script['/send'] = [undefined, 400, 'drop'];
    for (const text of ['sent', 'failed', 'unknown']) await box.add('a', 'shout', { text }, { key: text });
    await box.add('a', 'shout', { text: 'waiting' }, { at: new Date(Date.now() + 9 * HOUR) });
    await box.drain();
    await later(HOUR / 2);
    expect(await box.counts()).toMatchObject({ sent: 1, failed: 1, unknown: 1, queued: 1 });
    await later(HOUR);
    expect(await box.counts()).toMatchObject({ sent: 0, failed: 0, unknown: 1, queued: 1 });
    expect((await box.add('a', 'shout', { text: 'other' }, { key: 'sent' })).state).toBe('queued');
  });

  test('a listener that throws harms nothing, and one that is removed hears nothing', async () => {
    const { box } = await createOutbox(database);
    const heard: string[] = [];
    box.on('sent', () => Promise.reject(new Error('listener')));
    box.on('sent', ({ job }) => heard.push(job.state));
    box.on('sent', () => heard.push('removed'))();
    await box.add('a', 'send', { text: '' });
    await box.drain();
    expect(heard).toEqual(['sent']);
    expect(() => box.on('done' as 'sent', () => {})).toThrow(/no event "done"/);
  });

  test('close waits for an add that is under way, and later calls are refused', async () => {
    const { horn, box, another } = await createOutbox(database);
    const adding = box.add('a', 'send', { text: '', files: [{ content: randomBytes(600_000) }] });
    await horn.close();
    expect((await another().box.get((await adding).id)).state).toBe('queued');
    for (const call of [() => box.list(), () => box.start(), () => box.drain()]) {
      await expect(call()).rejects.toMatchObject({ code: 'closed' });
    }
  });
}
