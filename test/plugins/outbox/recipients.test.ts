import { outbox } from 'posthorn/outbox';
import { expect, test, vi } from 'vitest';
import { note, onSandbox } from '../../providers/mailserver/fixtures.js';

const [ada, bo, grey, gone] = ['ada@example.com', 'bo@example.com', 'grey@example.com', 'gone@example.invalid'];

async function setUp(options = {}) {
  const logger = { debug() {}, info() {}, warn: vi.fn(), error() {} };
  const { box, horn } = await onSandbox(['smtp'], {
    plugins: [outbox({ retryDelayMs: 3_600_000, ...options })],
    logger,
  });
  const refused = vi.fn();
  horn.outbox.on('refused', refused);
  const drained = async (id) => {
    await horn.outbox.drain();
    const { state, recipients } = await horn.outbox.get(id);
    return { job: state, ...Object.fromEntries(recipients.map((one) => [one.address, one.state])) };
  };
  return { box, horn, logger, refused, drained, reached: () => box.mail.flatMap(({ recipients }) => recipients) };
}

test('a job shows its subject and recipients from the start, also those of a raw message', async () => {
  const { horn } = await setUp();
  const raw = `To: ${ada}\r\nBcc: ${bo}\r\nSubject: =?utf-8?Q?Gr=C3=BC=C3=9Fe?=\r\n\r\nHi`;
  for (const input of [{ to: ada, bcc: bo, subject: 'Grüße', text: 'Hi' }, { raw }]) {
    expect(await horn.outbox.add('own', 'send', input)).toMatchObject({
      subject: 'Grüße',
      recipients: [ada, bo].map((address) => ({ address, state: 'pending' })),
    });
  }
});

test('a deferred recipient is tried again alone, and a refused one is named and logged', async () => {
  const { box, horn, logger, refused, drained, reached } = await setUp();
  box.mailserver.quirks.greylisted = [grey];
  const { id } = await horn.outbox.add('own', 'send', { ...note, to: [ada, grey, gone] });
  expect(await drained(id)).toEqual({ job: 'queued', [ada]: 'accepted', [grey]: 'deferred', [gone]: 'refused' });
  await horn.outbox.retry(id);
  expect(await drained(id)).toEqual({ job: 'sent', [ada]: 'accepted', [grey]: 'accepted', [gone]: 'refused' });
  expect([reached(), refused.mock.calls.length]).toEqual([[ada, grey], 1]);
  expect(logger.warn).toHaveBeenCalledWith(expect.objectContaining({ job: id, count: 1 }), 'recipients refused');
});

test('a recipient who is always deferred holds up no other job, and is refused in the end', async () => {
  const { box, horn, drained, reached } = await setUp({ maxAttempts: 3, retryDelayMs: 1 });
  box.mailserver.quirks.recipientReplies = { [grey]: '450 4.7.1 Try again later' };
  const both = await horn.outbox.add('own', 'send', { ...note, to: [ada, grey] });
  const alone = await horn.outbox.add('own', 'send', { ...note, to: grey });
  await vi.waitFor(
    async () => expect(await drained(both.id)).toEqual({ job: 'sent', [ada]: 'accepted', [grey]: 'refused' }),
    30_000,
  );
  await vi.waitFor(async () => expect(await drained(alone.id)).toEqual({ job: 'failed', [grey]: 'refused' }), 30_000);
  expect([reached(), await horn.outbox.waiting()]).toEqual([[ada], []]);
});

test.each([
  ['accept-then-drop', 'resolve'],
  ['drop', 'retry'],
])('after %s only that transaction is in doubt, and %s reaches the others once', async (fault, decision) => {
  const { box, horn, drained, reached } = await setUp();
  box.mailserver.quirks.recipientLimit = 1;
  box.fail({ fault, match: 'send', skip: 1 });
  const { id } = await horn.outbox.add('own', 'send', { ...note, to: [ada, bo, grey] });
  expect(await drained(id)).toEqual({ job: 'unknown', [ada]: 'accepted', [bo]: 'unknown', [grey]: 'deferred' });
  await (decision === 'resolve' ? horn.outbox.resolve(id, 'sent') : horn.outbox.retry(id));
  expect([(await drained(id)).job, reached()]).toEqual(['sent', [ada, bo, grey]]);
});

test('an unknown job that is retried and then cancelled still says that it may have arrived', async () => {
  const { box, horn, drained } = await setUp();
  box.fail({ fault: 'accept-then-drop', match: 'send' });
  const { id } = await horn.outbox.add('own', 'send', { ...note, to: ada });
  await horn.outbox.drain();
  await horn.outbox.retry(id);
  await horn.outbox.cancel(id);
  expect(await drained(id)).toEqual({ job: 'cancelled', [ada]: 'unknown' });
});
