import { mailSuite } from 'posthorn/testing';
import { expect, test } from 'vitest';
import { withPush } from '../providers/google/push-fixtures.js';
import { delivery } from '../providers/mail-apis/delivery.js';
import { eml, HELLO, MB, noise, OTHER_QUIRKS, onGmail, onGraph } from '../providers/mail-apis/fixtures.js';
import { gmailSpecProblems, graphSpecProblems, pubsubSpecProblems } from './specs-mail.js';

test.each([
  { vendor: 'Gmail', start: onGmail, problemsIn: gmailSpecProblems, scopes: undefined },
  { vendor: 'Graph', start: onGraph, problemsIn: graphSpecProblems, scopes: ['Mail.Send', 'Mail.Read'] },
])(
  "every request to $vendor is valid by the vendor's own description",
  async ({ start, problemsIn, scopes }) => {
    const rig = await start({ pacing: false, quirks: OTHER_QUIRKS });
    for (const { run } of mailSuite(() => rig)) await run();

    // The contract sends nothing large, and makes none of the outbox's requests.
    const attachments = [
      { filename: 'a.bin', content: noise(4 * MB) },
      { filename: 'b.png', content: 'b', cid: 'b' },
    ];
    const { id } = await rig.vendor.receive('From: ada@example.com\r\nMessage-ID: <1@example.com>\r\n\r\nHello');
    await rig.mail.send({ ...HELLO, attachments });
    await rig.mail.reply(id, { attachments });
    const draft = await rig.mail.createDraft({ ...HELLO, attachments });
    const limited = await start({ pacing: false, quirks: OTHER_QUIRKS, scopes });
    for (const [{ box, horn }, input, operation] of [
      [rig, HELLO, 'send'],
      [rig, { id: draft.id }, 'sendDraft'],
      [limited, HELLO, 'send'],
    ] as const) {
      const job = delivery(horn.operations, input, operation);
      await job.prepare();
      box.fail({ fault: 'accept-then-drop', match: 'send' });
      await expect(job.run()).rejects.toMatchObject({ delivery: 'unknown' });
      expect(await job.confirm()).toMatchObject({ state: 'sent' });
    }

    expect(rig.box.requests.length).toBeGreaterThan(300);
    expect(problemsIn([...rig.box.requests, ...limited.box.requests])).toEqual([]);
  },
  180_000,
);

test("Gmail's bulk changes, its watch and the calls to Pub/Sub are valid by Google's descriptions", async () => {
  const { box, vendor, mail } = await onGmail();
  const received = await Promise.all(Array.from({ length: 12 }, () => vendor.receive(eml('Hi'))));
  await mail.updateMany(
    received.map(({ id }) => id),
    { read: true, folder: 'archive' },
  );
  const pushed = await withPush('pull');
  await pushed.findings();
  await pushed.follow();
  await pushed.arrives('Hi');
  await pushed.horn.inbox.unfollow('work');

  const requests = [...box.requests, ...pushed.box.requests];
  const called = requests.map(({ url }) => url.split(/[/:]/).at(-1));
  expect(called).toEqual(
    expect.arrayContaining([
      'batchModify',
      'watch',
      'stop',
      'pull',
      'acknowledge',
      'testIamPermissions',
      'getIamPolicy',
    ]),
  );
  expect([...gmailSpecProblems(requests), ...pubsubSpecProblems(requests)]).toEqual([]);
});
