import { google } from 'posthorn/google';
import { expect, test } from 'vitest';
import { eml, labelled } from '../mail-apis/fixtures.js';
import { until, withPush } from './push-fixtures.js';

const topic = 'projects/sandbox/topics/gmail';
const otherTopic = 'projects/sandbox/topics/other';
const members = ['serviceAccount:gmail-api-push@system.gserviceaccount.com'];
const UNUSUAL = { notificationsAsInGuide: true, bareIssuer: true, repeatNotifications: 1, notificationDelayMs: 20 };

test.each([
  { mode: 'pull', quirks: {} },
  { mode: 'push', quirks: {} },
  { mode: 'pull', quirks: UNUSUAL },
  { mode: 'push', quirks: UNUSUAL },
] as const)('mail arrives once by $mode with $quirks, and unfollow stops the watch', async ({ mode, quirks }) => {
  const { box, horn, follow, arrives, subjects } = await withPush(mode, { quirks });
  await follow();
  await arrives('One');
  await arrives('Two');
  expect(subjects).toEqual(['One', 'Two']);
  expect(box.google.subscriptions()).toMatchObject([{ address: box.google.address }]);
  await horn.inbox.unfollow('work');
  expect(box.google.subscriptions()).toEqual([]);
});

test('a renewal remakes an ended watch and keeps the cursor', async () => {
  const { box, follow, arrives, subjects } = await withPush('push', { quirks: { subscriptionLifetimeMs: 2000 } });
  await follow();
  box.google.expireSubscriptions();
  await box.google.receive(eml('Unannounced'));
  await until(() => expect(box.google.subscriptions()).toHaveLength(1));
  await arrives('Later');
  expect(subjects).toEqual(['Unannounced', 'Later']);
});

test("the project's watch on another topic is replaced", async () => {
  const { pubsub, gmail, follow, arrives, watches } = await withPush('push');
  await pubsub('PUT', otherTopic, {});
  await pubsub('POST', `${otherTopic}:setIamPolicy`, {
    policy: { bindings: [{ role: 'roles/pubsub.publisher', members }] },
  });
  await gmail('POST /watch', { topicName: otherTopic });
  await follow();
  await arrives('One');
  expect(watches()).toEqual(['watch', 'watch', 'stop', 'watch']);
});

test.each([
  ['projects/other/topics/gmail', /project of the account's OAuth client/],
  [otherTopic, /Publisher role/],
])('Gmail refuses the topic %s, and the hint says why', async (name, hint) => {
  const { horn, follow } = await withPush('push', { change: { topic: name } });
  await follow();
  expect(await horn.inbox.list()).toMatchObject([
    { pushError: { code: 'invalid-config', hint: expect.stringMatching(hint) } },
  ]);
});

test("pulling outlasts an expired token, a failed acknowledgement and a stranger's message", async () => {
  const { box, pubsub, follow, arrives } = await withPush('pull');
  await follow();
  await pubsub('POST', `${topic}:publish`, { messages: [{ data: btoa('not JSON') }] });
  await arrives('One');
  box.expireTokens();
  box.fail({ fault: 'server-error', match: 'acknowledge', skip: 1 });
  await arrives('Two');
  await arrives('Three');
  expect(labelled(box, 'acknowledge').map(({ status }) => status)).toContain(503);
});

test.each(['pull', 'push'] as const)('doctor passes a sound set-up for %s, and changes nothing', async (mode) => {
  const { box, findings, watches } = await withPush(mode);
  expect(await findings()).toMatchObject([{ status: 'ok' }]);
  expect([...watches(), ...labelled(box, 'pull')]).toEqual([]);
});

test('doctor names what is wrong with a pull subscription, as far as it may look', async () => {
  const subscription = 'projects/sandbox/subscriptions/mine';
  const { box, pubsub, findings } = await withPush('pull', { change: { subscription } });
  const problems = async () =>
    (await findings()).flatMap(({ status, message }) => (status === 'ok' ? [] : `${status}: ${message}`));
  expect(await problems()).toEqual([expect.stringMatching(/^error: .* may not pull/)]);

  await pubsub('PUT', otherTopic, {});
  await pubsub('PUT', subscription, { topic: otherTopic });
  expect(await problems()).toEqual([expect.stringMatching(/^error: .* belongs to .*other/)]);

  await pubsub('DELETE', subscription, {});
  await pubsub('PUT', subscription, { topic });
  await pubsub('POST', `${topic}:setIamPolicy`, { policy: {} });
  expect(await problems()).toEqual([
    expect.stringMatching(/^warning: .* left idle/),
    expect.stringMatching(/^warning: .* does not let Gmail publish/),
  ]);

  box.fail({ fault: 'error', code: 'forbidden', status: 403, match: /^GET \/v1\/projects/, times: 2 });
  expect(await problems()).toEqual([]);
});

test.each([
  [{ topic: 'gmail', audience: 'a', serviceAccountEmail: 'b' }, /whole name/],
  [{ topic, audience: 'https://example.com/push/google' }, /serviceAccountEmail/],
  [{ topic, subscription: 'projects/sandbox/subscriptions/mine' }, /serviceAccount/],
])('the option %j is refused', (push, problem) => {
  expect(() => google(Object({ push }))).toThrow(problem);
});
