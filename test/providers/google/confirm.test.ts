import { describe, expect, test } from 'vitest';
import { delivery } from '../mail-apis/delivery.js';
import {
  eml,
  fastClock,
  HELLO,
  labelled,
  MB,
  noise,
  OTHER_QUIRKS,
  onGmail,
  type RigOptions,
} from '../mail-apis/fixtures.js';

const LARGE = { ...HELLO, attachments: [{ filename: 'a.bin', content: noise(MB) }] };

/** A prepared send whose attempt has met a fault. */
async function inDoubt(fault, options: RigOptions = {}, message = HELLO) {
  const rig = await onGmail(options);
  const job = delivery(rig.horn.operations, message);
  await job.prepare();
  rig.box.setIndexLag(Number.POSITIVE_INFINITY);
  rig.box.fail({ fault, match: 'send' });
  await expect(job.run()).rejects.toMatchObject({ delivery: 'unknown' });
  return { ...rig, job };
}

describe.each([
  { size: 'small', message: HELLO },
  { size: 'large', message: LARGE },
])('with only the scope for sending, the upload session of a $size message', ({ message }) => {
  test.each(['accept-then-drop', 'accept-then-error'])('tells that it was sent after %s', async (fault) => {
    const { box, job } = await inDoubt(fault, { scopes: ['send'] }, message);
    const output = { id: expect.any(String), accepted: [HELLO.to] };
    expect(await job.confirm()).toMatchObject({ state: 'sent', output });
    expect(await job.run()).toMatchObject(output);
    expect(box.mail).toHaveLength(1);
  });

  test.each(['drop', 'server-error'])('tells that it was not sent after %s, and sends it once', async (fault) => {
    const { box, job } = await inDoubt(fault, { scopes: ['send'] }, message);
    expect(await job.confirm()).toEqual({ state: 'not-sent' });
    await job.run();
    expect([box.mail.length, labelled(box, 'upload').length]).toEqual([1, 1]);
  });
});

describe('where Gmail forgets a finished upload', () => {
  test.each(['readonly', 'metadata'])('the scope %s finds the copy once the index has it', async (scope) => {
    const { box, mail, job } = await inDoubt('accept-then-drop', { quirks: OTHER_QUIRKS, scopes: ['send', scope] });
    await box.google.receive(eml('Hi'), { folder: 'sent' });
    expect(await job.confirm()).toEqual({ state: 'unknown' });
    box.setIndexLag(0);
    const found = await job.confirm();
    const copy = (await mail.list({ folder: 'sent' }).toArray()).find(({ to }) => to[0]?.address === HELLO.to);
    expect(found).toMatchObject({ state: 'sent', output: { id: copy?.id, messageId: copy?.messageId } });
  });

  test.each([true, false])('the scope for sending leaves it unknown for good (told: %s)', async (told) => {
    const { job } = await inDoubt('accept-then-drop', { quirks: OTHER_QUIRKS, scopes: ['send'], told });
    expect(await job.confirm()).toEqual({ state: 'unknown', final: true });
  });

  test('an identical message is not taken for it', async () => {
    const { box, mail, job } = await inDoubt('drop');
    box.setIndexLag(0);
    await mail.send(HELLO);
    box.google.expireUploads();
    expect(await job.confirm()).toEqual({ state: 'unknown' });
  });

  test('a session that vanishes after an attempt in doubt is not replaced', async () => {
    const { box, job } = await inDoubt('drop');
    expect(await job.confirm()).toEqual({ state: 'not-sent' });
    box.google.expireUploads();
    await expect(job.run()).rejects.toMatchObject({ delivery: 'unknown' });
    expect(box.mail).toEqual([]);
  });
});

test('a session that expired unused is replaced', async () => {
  const { box, horn } = await onGmail();
  const job = delivery(horn.operations, HELLO);
  await job.prepare();
  box.google.expireUploads();
  await job.run();
  expect(box.mail).toHaveLength(1);
});

test('a session that ended at the daily cap is replaced', async () => {
  const { box, horn } = await onGmail();
  const job = delivery(horn.operations, HELLO);
  await job.prepare();
  box.fail({ fault: 'daily-cap', match: /upload_id/, times: 2 });
  await expect(job.run()).rejects.toMatchObject({ code: 'rate-limited', delivery: 'not-sent' });
  expect(await job.confirm()).toEqual({ state: 'not-sent' });
  await job.run();
  expect([box.mail.length, labelled(box, 'upload').length]).toEqual([1, 2]);
});

test('where a session cannot be probed, large mail still goes out and is found by its stamp', async () => {
  const { box, horn } = await onGmail();
  box.fail({ fault: 'error', match: 'probe', times: Number.POSITIVE_INFINITY });
  const job = delivery(horn.operations, LARGE);
  await job.prepare();
  box.fail({ fault: 'daily-cap' });
  await expect(job.run()).rejects.toMatchObject({ code: 'rate-limited', delivery: 'not-sent' });
  box.fail({ fault: 'accept-then-drop', match: 'send' });
  await expect(job.run()).rejects.toMatchObject({ delivery: 'unknown' });
  expect(await job.confirm()).toMatchObject({ state: 'sent' });
  expect([box.mail.length, labelled(box, 'upload').length]).toEqual([1, 2]);
});

test.each([{}, OTHER_QUIRKS])('an upload that was cut off goes on from what Gmail has', async (quirks) => {
  const { box, job } = await inDoubt('drop', { quirks }, LARGE);
  const { url = '', headers, bodyBytes = 0 } = box.requests.at(-1) ?? {};
  const kept = 262_144;
  // The sandbox keeps nothing of a dropped request, so this plays the part that arrived: a header and filler.
  const body = Buffer.alloc(kept, 'filler\r\n').fill(eml('Resumed'), 0, eml('Resumed').length);
  const range = { 'content-range': `bytes 0-${kept - 1}/${bodyBytes}` };
  await fetch(`http://${headers?.host}${url}`, { method: 'PUT', headers: range, body, redirect: 'manual' });
  expect(await job.confirm()).toEqual({ state: 'not-sent' });
  await job.run();
  expect([box.requests.at(-1)?.bodyBytes, box.mail.map(({ subject }) => subject)]).toEqual([
    bodyBytes - kept,
    ['Resumed'],
  ]);
});

test('without resumable uploads, the stamp alone finds the message', async () => {
  const { box, horn } = await onGmail();
  box.fail({ fault: 'error', code: 'notFound', match: 'upload', times: 2 });
  box.fail({ fault: 'accept-then-drop', match: 'send' });
  const job = delivery(horn.operations, HELLO);
  await job.prepare();
  await expect(job.run()).rejects.toMatchObject({ delivery: 'unknown' });
  expect(await job.confirm()).toMatchObject({ state: 'sent' });
});

describe('a 410 in answer to the last byte', () => {
  test.each([
    { fault: 'accept-then-error', copies: 1, state: 'sent' },
    { fault: 'server-error', copies: 0, state: 'unknown' },
  ] as const)('is in doubt after $fault, and opens no second session', async ({ fault, copies, state }) => {
    const { box, horn } = await onGmail();
    const job = delivery(horn.operations, HELLO);
    await job.prepare();
    box.fail({ fault, status: 410, match: 'send' });
    box.fail({ fault: 'server-error', status: 410, match: 'probe' });
    await expect(job.run()).rejects.toMatchObject({ status: 410, delivery: 'unknown' });
    expect(await job.confirm()).toMatchObject({ state });
    expect([box.mail.length, labelled(box, 'upload').length]).toEqual([copies, 1]);
  });

  test('is avoided by asking an old session first', async () => {
    const clock = fastClock();
    const { box, horn } = await onGmail({ clock });
    const job = delivery(horn.operations, HELLO);
    await job.prepare();
    await clock.sleep(20 * 60_000);
    box.fail({ fault: 'error', code: 'gone', status: 410, match: /upload_id/ });
    await job.run();
    expect([box.mail.length, labelled(box, 'upload').length]).toEqual([1, 2]);
  });
});

test.each([408, 410, 499])('a %i is no refusal, so a send is not repeated', async (status) => {
  const { box, mail } = await onGmail();
  box.fail({ fault: 'accept-then-error', status, match: 'send' });
  await expect(mail.send(HELLO)).rejects.toMatchObject({ delivery: 'unknown' });
  expect(box.mail).toHaveLength(1);
});

test.each([
  ['send', 'readonly'],
  ['send', 'readonly', 'metadata'],
])(
  'a session that claims to lack bytes is not believed when the message is in Sent (%s, %s, %s)',
  async (...scopes) => {
    const { box, job } = await inDoubt('accept-then-drop', { scopes, quirks: { google: { staleUploadStatus: true } } });
    box.setIndexLag(0);
    expect(await job.confirm()).toMatchObject({ state: 'sent' });
  },
);

describe('a session that an earlier attempt may have completed', () => {
  test.each(['accessNotConfigured', 'preconditionCheckFailed', 'minuteQuotaExceeded'])(
    'is kept while every request meets %s',
    async (code) => {
      const quirks = { google: { staleUploadStatus: true } };
      const { box, job } = await inDoubt('accept-then-drop', { quirks });
      expect(await job.confirm()).toEqual({ state: 'not-sent' });
      box.fail({ fault: 'error', code, match: /upload_id/, times: 3 });
      await expect(job.run()).rejects.toMatchObject({ delivery: 'unknown' });
      expect(await job.confirm()).toEqual({ state: 'unknown' });
      await job.run();
      expect([box.mail.length, labelled(box, 'upload').length]).toEqual([1, 1]);
    },
  );

  test('is replaced once it has ended at the daily cap', async () => {
    const { box, job } = await inDoubt('drop');
    await job.confirm();
    box.fail({ fault: 'daily-cap', match: /upload_id/, times: 2 });
    await expect(job.run()).rejects.toMatchObject({ code: 'rate-limited', delivery: 'not-sent' });
    await job.run();
    expect(box.mail).toHaveLength(1);
  });

  test('is not replaced when the message now has another size', async () => {
    const message = { ...HELLO };
    const { box, job } = await inDoubt(
      'accept-then-drop',
      { quirks: { google: { staleUploadStatus: true } } },
      message,
    );
    await job.confirm();
    message.text = 'As another version would write it';
    await expect(job.run()).rejects.toMatchObject({ delivery: 'unknown' });
    expect(await job.confirm()).toEqual({ state: 'unknown' });
    expect(box.mail).toHaveLength(1);
  });
});

test("a handle from version 1, which holds no sender's name, goes on in its session", async () => {
  const { box, horn, address } = await onGmail({ scopes: ['send'] });
  const prepared = Object(await horn.operations.prepare('work', 'send', HELLO));
  const { format, id, at, accepted, to, session } = prepared;
  box.google.addSender({ address, name: 'Una User' });
  await horn.accounts.add('work', { provider: 'google', address, tokens: box.google.issueTokens() });
  await horn.operations.call('work', 'send', HELLO, {
    handle: { format, id, at, accepted, to, session, state: 'doubted' },
  });
  expect([box.mail.length, labelled(box, 'upload').length]).toEqual([1, 1]);
});
