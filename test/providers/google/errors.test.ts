import { describe, expect, test } from 'vitest';
import { delivery } from '../mail-apis/delivery.js';
import { eml, fastClock, HELLO, labelled, onGmail } from '../mail-apis/fixtures.js';

test.each([
  ['preconditionCheckFailed', undefined, 'unavailable', 'account', true],
  ['failedPrecondition', undefined, 'rejected', 'account', false],
  ['accessNotConfigured', undefined, 'invalid-config', 'account', false],
  ['delegationDenied', undefined, 'forbidden', 'account', false],
  ['domainPolicy', undefined, 'forbidden', 'account', false],
  ['minuteQuotaExceeded', undefined, 'rate-limited', 'account', true],
  ['dailyLimitExceeded', undefined, 'rate-limited', 'account', true],
  ['BILLING_DISABLED', 400, 'invalid-config', 'account', false],
  ['Account has been suspended', 400, 'forbidden', 'account', false],
  ['Invalid To header', 400, 'rejected', 'message', false],
  ['Invalid To header: (Mail sending)', 400, 'rejected', 'message', false],
  ['invalidArgument', 400, 'rejected', 'message', false],
  ['uploadTooLarge', 413, 'too-large', 'message', false],
])('%s (%s) is %s, and affects the %s', async (name, status, code, affects, retryable) => {
  const { box, horn } = await onGmail();
  box.fail({ fault: 'error', code: name, status, match: 'send' });
  const sending = horn.operations.call('work', 'send', HELLO, { retry: false });
  await expect(sending).rejects.toMatchObject({ code, affects, retryable, delivery: 'not-sent' });
});

describe("Gmail's random 400", () => {
  const random = { fault: 'error', code: 'preconditionCheckFailed' } as const;

  test.each(['list', 'batch', 'get'])('on a %s request does not end a list', async (match) => {
    const { box, mail } = await onGmail();
    for (const subject of ['One', 'Two']) await box.google.receive(eml(subject));
    box.fail({ ...random, match, times: 2 });
    expect(await mail.list().toArray()).toHaveLength(2);
  });

  test('does not end a watch, however often it comes', async () => {
    const { box, mail } = await onGmail({ clock: fastClock() });
    const { cursor } = await mail.changes();
    const { id } = await box.google.receive(eml('New'));
    box.fail({ ...random, times: 10 });
    const events: unknown[] = [];
    for await (const event of mail.watch({ cursor })) if (events.push(event)) break;
    expect(events).toMatchObject([{ type: 'added', id }]);
  });

  test('does not make a queued message go without an upload session', async () => {
    const { box, horn } = await onGmail();
    box.fail({ ...random, match: 'upload' });
    await expect(delivery(horn.operations, HELLO).prepare()).rejects.toMatchObject({ affects: 'account' });
  });

  test.each([1, 2])('at the end of an upload, %i times, lets the next attempt send one copy', async (times) => {
    const { box, horn } = await onGmail();
    const job = delivery(horn.operations, HELLO);
    await job.prepare();
    box.fail({ ...random, match: /upload_id/, times });
    await expect(job.run()).rejects.toMatchObject({ affects: 'account', delivery: 'not-sent' });
    await job.run();
    expect([box.mail.length, labelled(box, 'upload').length]).toEqual([1, times]);
  });
});

test("a call waits out the minute's quota, and then says when to come back", async () => {
  const clock = fastClock();
  const { box, mail } = await onGmail({ clock });
  box.fail({ fault: 'error', code: 'minuteQuotaExceeded', times: 7 });
  await expect(mail.list().page()).rejects.toMatchObject({ code: 'rate-limited', retryAfterMs: 20_000 });
  expect(clock.sleptMs).toBeGreaterThanOrEqual(60_000);
  expect(await mail.list().toArray()).toEqual([]);
});
