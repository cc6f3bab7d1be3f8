import { describe, expect, test } from 'vitest';
import { delivery } from '../mail-apis/delivery.js';
import { fastClock, HELLO, labelled, OTHER_QUIRKS, onGraph, type RigOptions } from '../mail-apis/fixtures.js';

const MINUTE_MS = 60_000;

/** A prepared send whose attempt has met a fault, while Sent Items lags. */
async function inDoubt(fault, options: RigOptions = {}, message: object = HELLO) {
  const clock = fastClock();
  const rig = await onGraph({ ...options, clock });
  const job = delivery(rig.horn.operations, message);
  await job.prepare();
  rig.box.setIndexLag(Number.POSITIVE_INFINITY);
  rig.box.fail({ fault, match: 'send' });
  await expect(job.run()).rejects.toMatchObject({ delivery: 'unknown' });
  return { ...rig, job, clock };
}

describe.each([{}, OTHER_QUIRKS])("a draft's id", (quirks) => {
  test.each(['accept-then-drop', 'accept-then-error'])('finds the sent copy after %s, once it shows', async (fault) => {
    const { box, mail, job } = await inDoubt(fault, { quirks });
    expect(await job.confirm()).toEqual({ state: 'unknown' });
    box.setIndexLag(0);
    const [copy] = await mail.list({ folder: 'sent' }).toArray();
    const output = { id: copy?.id, messageId: copy?.messageId, accepted: [HELLO.to] };
    expect(await job.confirm()).toMatchObject({ state: 'sent', output });
    await job.discard();
    expect([box.mail.length, labelled(box, 'delete')]).toEqual([1, []]);
  });

  test('proves nothing by staying a draft, and the same draft goes out if someone chooses so', async () => {
    const { box, job, clock } = await inDoubt('server-error', { quirks });
    await clock.sleep(30 * MINUTE_MS);
    expect(await job.confirm()).toEqual({ state: 'unknown' });
    await job.run();
    expect([box.mail.length, labelled(box, 'draft').length]).toEqual([1, 1]);
  });

  test('is discarded with a delivery that is given up', async () => {
    const { horn, mail } = await onGraph({ quirks });
    const job = delivery(horn.operations, HELLO);
    await job.prepare();
    expect(await mail.drafts().toArray()).toHaveLength(1);
    await job.discard();
    expect(await mail.list({ folder: 'all' }).toArray()).toEqual([]);
  });
});

test('a sent draft that still reads as a draft cannot go out twice', async () => {
  const { box, job, clock } = await inDoubt('accept-then-drop', { quirks: OTHER_QUIRKS });
  await clock.sleep(MINUTE_MS);
  await job.confirm();
  await expect(job.run()).rejects.toMatchObject({ delivery: 'unknown' });
  box.setIndexLag(0);
  expect(await job.confirm()).toMatchObject({ state: 'sent' });
  expect(box.mail).toHaveLength(1);
});

test('a draft that is nowhere stays unknown, however long', async () => {
  const { job, clock } = await inDoubt('accept-then-drop');
  await clock.sleep(30 * MINUTE_MS);
  expect(await job.confirm()).toEqual({ state: 'unknown' });
});

describe('without the scope for drafts', () => {
  const scopes = ['Mail.Send', 'Mail.Read'];
  const MIME = { ...HELLO, html: '<p>Hello</p>' };

  test.each([
    { by: 'its Message-ID', microsoft: { sentLosesCustomHeaders: true }, message: MIME, told: true },
    { by: 'its stamp in MIME', microsoft: { keepMessageId: false }, message: MIME, told: true },
    { by: 'its stamp in JSON', microsoft: OTHER_QUIRKS.microsoft, message: HELLO, told: false },
  ])('a message is found by $by', async ({ microsoft, message, told }) => {
    const { box, job } = await inDoubt('accept-then-drop', { scopes, told, quirks: { microsoft } }, message);
    expect(await job.confirm()).toEqual({ state: 'unknown' });
    box.setIndexLag(0);
    expect(await job.confirm()).toMatchObject({ state: 'sent', output: { accepted: [HELLO.to] } });
  });

  test('an earlier message with the same Message-ID is not taken for it', async () => {
    const message = { ...HELLO, messageId: '<same@example.com>' };
    const { box, mail, job } = await inDoubt('drop', { scopes }, message);
    box.setIndexLag(0);
    await mail.send(message);
    expect(await job.confirm()).toEqual({ state: 'unknown' });
  });

  test.each([true, false])('the scope for sending leaves it unknown for good (told: %s)', async (told) => {
    const { job } = await inDoubt('accept-then-drop', { scopes: ['Mail.Send'], told });
    expect(await job.confirm()).toEqual({ state: 'unknown', final: true });
  });
});

test("the user's own draft is found after a lost reply, and is not sent again", async () => {
  const { box, horn, mail } = await onGraph();
  const { id } = await mail.createDraft(HELLO);
  const job = delivery(horn.operations, { id }, 'sendDraft');
  box.fail({ fault: 'accept-then-drop', match: 'send' });
  await expect(job.run()).rejects.toMatchObject({ delivery: 'unknown' });
  expect(await job.confirm()).toMatchObject({ state: 'sent', output: { id } });
  expect(await job.run()).toMatchObject({ id });
  expect(box.mail).toHaveLength(1);
});

const SLOW_TRANSPORT = { microsoft: { sentDraftsLinger: true, resubmitsDrafts: true } };
const RAW = { raw: 'To: ada@example.com\r\nSubject: Hi\r\n\r\nHello\r\n' };

test('a draft that waits for transport is in doubt however long it waits, and is not deleted', async () => {
  const { box, job, clock } = await inDoubt('accept-then-error', { quirks: SLOW_TRANSPORT });
  await clock.sleep(30 * MINUTE_MS);
  expect(await job.confirm()).toEqual({ state: 'unknown' });
  await job.discard();
  box.setIndexLag(0);
  expect(await job.confirm()).toMatchObject({ state: 'sent' });
  expect([box.mail.length, labelled(box, 'delete')]).toEqual([1, []]);
});

test.each([
  { kind: 'a composed message', message: HELLO },
  { kind: 'a raw message', message: RAW },
  { kind: "a message with the caller's Message-ID", message: { ...HELLO, messageId: '<own@example.com>' } },
])('the sent copy of $kind is found under an id of its own, also by a repeat', async ({ message }) => {
  const quirks = { microsoft: { sentCopyGetsNewId: true } };
  const { box, mail, job } = await inDoubt('accept-then-drop', { quirks }, message);
  expect(await job.confirm()).toEqual({ state: 'unknown' });
  box.setIndexLag(0);
  const [copy] = await mail.list({ folder: 'sent' }).toArray();
  expect(await job.confirm()).toMatchObject({ state: 'sent', output: { id: copy?.id } });
  expect(await job.run()).toMatchObject({ id: copy?.id });
  expect(box.mail).toHaveLength(1);
});

test("a prepared draft that the mailbox's owner has sent is not reported as unsent", async () => {
  const { box, horn, mail } = await onGraph();
  const job = delivery(horn.operations, HELLO);
  await job.prepare();
  const [draft] = await mail.drafts().toArray();
  await mail.sendDraft(draft?.id ?? '');
  await expect(job.run()).rejects.toMatchObject({ delivery: 'unknown' });
  expect([(await job.confirm()).state, box.mail.length]).toEqual(['sent', 1]);
});

describe("the user's own draft", () => {
  async function draftInDoubt(fault, quirks) {
    const clock = fastClock();
    const rig = await onGraph({ quirks, clock });
    const { id } = await rig.mail.createDraft(HELLO);
    const job = delivery(rig.horn.operations, { id }, 'sendDraft');
    rig.box.fail({ fault, match: 'send' });
    return { ...rig, job, clock };
  }

  test('stays in doubt while it reads as a draft', async () => {
    const { box, job, clock } = await draftInDoubt('accept-then-error', SLOW_TRANSPORT);
    box.setIndexLag(Number.POSITIVE_INFINITY);
    await expect(job.run()).rejects.toMatchObject({ delivery: 'unknown' });
    await clock.sleep(30 * MINUTE_MS);
    expect(await job.confirm()).toEqual({ state: 'unknown' });
  });

  test('is found when its copy has a new id', async () => {
    const { job } = await draftInDoubt('accept-then-drop', { microsoft: { sentCopyGetsNewId: true } });
    await expect(job.run()).rejects.toMatchObject({ delivery: 'unknown' });
    expect(await job.confirm()).toMatchObject({ state: 'sent', output: { accepted: [HELLO.to] } });
  });

  test('is not mistaken for an earlier message with its Message-ID', async () => {
    const message = { ...HELLO, messageId: '<same@example.com>' };
    const { box, horn, mail } = await onGraph();
    await mail.send(message);
    const job = delivery(horn.operations, { id: (await mail.createDraft(message)).id }, 'sendDraft');
    box.fail({ fault: 'server-error', match: 'send' });
    await expect(job.run()).rejects.toMatchObject({ delivery: 'unknown' });
    expect(await job.confirm()).toEqual({ state: 'unknown' });
  });
});

describe('a handle of the first release', () => {
  async function stored(seen?: string) {
    const rig = await onGraph({ quirks: SLOW_TRANSPORT });
    const { id } = await rig.mail.createDraft(HELLO);
    const handle = {
      format: 1,
      id: 'stamp',
      at: Date.now(),
      accepted: [HELLO.to],
      draft: { id },
      ...(seen && { seen }),
    };
    return { ...rig, id, handle };
  }

  test('sends its prepared draft', async () => {
    const { box, horn, id, handle } = await stored();
    expect(await horn.operations.call('work', 'send', HELLO, { handle })).toMatchObject({ id });
    expect(box.mail).toHaveLength(1);
  });

  test.each(['send', 'sendDraft'])('of a %s that time alone had cleared is in doubt again', async (operation) => {
    const { box, horn, mail, id, handle: prepared } = await stored('draft');
    const [input, handle] = operation === 'send' ? [HELLO, prepared] : [{ id }, { format: 1 }];
    box.setIndexLag(Number.POSITIVE_INFINITY);
    await mail.sendDraft(id);
    await expect(horn.operations.call('work', operation, input, { handle })).rejects.toMatchObject({
      delivery: 'unknown',
    });
    box.setIndexLag(0);
    const found = await horn.operations.confirm('work', operation, input, { handle, since: new Date() });
    expect([found.state, box.mail.length]).toEqual(['sent', 1]);
  });
});
