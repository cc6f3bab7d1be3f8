import { describe, expect, test } from 'vitest';
import { delivery } from '../mail-apis/delivery.js';
import { eml, HELLO, labelled, onGmail } from '../mail-apis/fixtures.js';

describe.each([false, true])('where the id of a sent draft lingers: %s', (sentDraftsLinger) => {
  async function withDraft() {
    const rig = await onGmail({ quirks: { google: { sentDraftsLinger } } });
    const draft = await rig.mail.createDraft(HELLO);
    return { ...rig, id: draft.id, job: delivery(rig.horn.operations, draft, 'sendDraft') };
  }

  test('a draft whose reply was lost is found in Sent, and is never reported as not sent', async () => {
    const { box, mail, job } = await withDraft();
    box.fail({ fault: 'accept-then-drop', match: 'send' });
    await expect(job.run()).rejects.toMatchObject({ delivery: 'unknown' });
    const [copy] = await mail.list({ folder: 'sent' }).toArray();
    expect(await job.confirm()).toMatchObject({ state: 'sent', output: { id: copy?.id, accepted: [HELLO.to] } });
    await expect(job.run()).rejects.toMatchObject({ code: 'not-found', delivery: 'unknown' });
    expect(labelled(box, 'send')).toHaveLength(1);
  });

  test('a draft that is still there is unsent only if it was never submitted', async () => {
    const { box, job } = await withDraft();
    expect(await job.confirm()).toEqual({ state: 'not-sent' });
    box.fail({ fault: 'drop', match: 'send' });
    await expect(job.run()).rejects.toMatchObject({ delivery: 'unknown' });
    expect(await job.confirm()).toEqual({ state: 'unknown' });
  });

  test('sending, changing and deleting it again leave the sent message alone', async () => {
    const { mail, id } = await withDraft();
    await mail.sendDraft(id);
    await expect(mail.sendDraft(id)).rejects.toMatchObject({ code: 'not-found', delivery: 'not-sent' });
    await expect(mail.updateDraft(id, HELLO)).rejects.toMatchObject({ code: 'not-found' });
    await expect(mail.deleteDraft(id)).rejects.toMatchObject({ code: 'not-found' });
    expect(await mail.list({ folder: 'sent' }).toArray()).toHaveLength(1);
    expect(await mail.drafts().toArray()).toEqual([]);
  });
});

test.each([false, true])('a draft in a thread is changed and stays there (updates refused: %s)', async (refused) => {
  const { box, mail } = await onGmail({ quirks: { google: { threadedDraftsRefuseUpdates: refused } } });
  const { id: threadId } = await box.google.receive(eml('Plan', ['Message-ID: <plan@example.com>']));
  const thread = ['In-Reply-To: <plan@example.com>', 'References: <plan@example.com>'];
  await box.google.receive(eml('Re: Plan', thread), { folder: 'drafts' });
  const [old] = await mail.drafts().toArray();
  const { id } = await mail.updateDraft(old?.id ?? '', { raw: eml('Re: Plan', [...thread, 'Cc: bo@example.com']) });
  expect(await mail.drafts().toArray()).toMatchObject([{ id, threadId, cc: [{ address: 'bo@example.com' }] }]);
  expect(id === old?.id).toBe(!refused);
});
