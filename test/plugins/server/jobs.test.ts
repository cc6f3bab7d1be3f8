import { PosthornError } from 'posthorn';
import { describe, expect, test } from 'vitest';
import { serve } from './mock-provider.js';

async function twoKeys() {
  const served = await serve({ worker: false });
  const client = async () => {
    const key = await served.keyFor(['work'], ['send']);
    const ask = (path, body = undefined) => served.request(`/v1/outbox${path}`, body, { key });
    const queue = async (subject, to = 'ada@example.com') => {
      const options = { key, headers: { 'idempotency-key': subject } };
      return (await served.request('/v1/courier/work/send', { to, subject }, options)).json;
    };
    return { ask, queue };
  };
  return { ...served, staff: await client(), printer: await client() };
}

describe('a key', () => {
  test('learns nothing of another key’s jobs or of local ones, and changes none', async () => {
    const { staff, printer, horn, seen } = await twoKeys();
    seen.failures.set('lost@example.com', new PosthornError('network', 'Cut', { delivery: 'unknown' }));
    const lost = await staff.queue('lost', 'lost@example.com');
    await horn.outbox.drain();
    const jobs = [
      lost,
      await staff.queue('next'),
      await horn.outbox.add('work', 'send', { to: 'a@example.com' }, { key: 'local' }),
    ];
    for (const reference of jobs.flatMap(({ id, key }) => [id, id.slice(0, 20), key])) {
      const replies = [
        await printer.ask(`/${reference}`),
        await printer.ask(`/${reference}/cancel`, {}),
        await printer.ask(`/${reference}/retry`, {}),
        await printer.ask(`/${reference}/resolve`, { outcome: 'sent' }),
      ];
      expect(replies.map(({ status }) => status)).toEqual([404, 404, 404, 404]);
    }
    for (const query of ['', '?key=lost', '?limit=1']) expect((await printer.ask(query)).json).toEqual({ items: [] });
    expect(new Set(Object.values((await printer.ask('/counts')).json))).toEqual(new Set([0]));
    expect((await printer.ask('/cancel', {})).json).toEqual({ count: 0 });
    expect((await printer.ask('/retry', { state: 'unknown' })).json).toEqual({ count: 0 });
    expect(await horn.outbox.counts()).toMatchObject({ unknown: 1, queued: 2 });
    expect((await staff.ask('/lost/resolve', { outcome: 'sent' })).json.state).toBe('sent');
  });

  test('has idempotency keys of its own, and finds its jobs by them', async () => {
    const { staff, printer } = await twoKeys();
    const [first, second] = [await staff.queue('one'), await printer.queue('one', 'bob@example.com')];
    expect(second.id).not.toBe(first.id);
    expect(await staff.queue('one')).toEqual(first);
    expect(first).toMatchObject({ subject: 'one', recipients: [{ address: 'ada@example.com', state: 'pending' }] });
    expect(first).not.toHaveProperty('owner');
    expect((await staff.ask('?key=one')).json.items).toEqual([first]);
    for (const reference of ['one', second.id.slice(0, 6)])
      expect((await printer.ask(`/${reference}`)).json).toEqual(second);
  });

  test('retries and cancels many jobs at once', async () => {
    const { staff, horn, seen } = await twoKeys();
    seen.refuseMail = true;
    for (const subject of ['a', 'b']) await staff.queue(subject);
    await horn.outbox.drain();
    await staff.queue('c');
    expect((await staff.ask('/retry', '')).json).toEqual({ count: 2 });
    for (const [query, body] of [
      ['', { stat: 'failed' }],
      ['?state=failed', {}],
      ['', { state: 'sent' }],
    ] as const) {
      expect((await staff.ask(`/cancel${query}`, body)).status).toBe(400);
    }
    expect((await staff.ask('/cancel', { account: 'home' })).status).toBe(403);
    expect((await staff.ask('/cancel', {})).json).toEqual({ count: 3 });
    expect((await staff.ask('/counts')).json).toMatchObject({ cancelled: 3, queued: 0, failed: 0 });
  });

  test('sees why its own jobs wait, which the metrics count', async () => {
    const { staff, printer, horn, seen, request } = await twoKeys();
    seen.failures.set(
      'ada@example.com',
      new PosthornError('network', 'Down', { delivery: 'not-sent', retryable: true }),
    );
    await staff.queue('a');
    await horn.outbox.drain();
    expect((await staff.ask('/waiting')).json.items).toMatchObject([{ account: 'work', waitingFor: 'network' }]);
    expect((await printer.ask('/waiting')).json.items).toEqual([]);
    const { text } = await request('/metrics');
    expect(text).toContain('posthorn_outbox_waiting_accounts{reason="network"} 1\n');
    expect(text).toContain('posthorn_outbox_waiting_accounts{reason="login"} 0\n');
  });
});
