import { createPosthorn, memoryStore } from 'posthorn';
import { type InboxEvent, inbox } from 'posthorn/inbox';
import { microsoft } from 'posthorn/microsoft';
import { expect, onTestFinished, test, vi } from 'vitest';
import { call, start } from '../../plugins/sandbox/fixtures.js';
import { eml, labelled } from '../mail-apis/fixtures.js';
import { listen } from './push-rig.js';

const until = (check) => vi.waitFor(check, { timeout: 10_000 });

/** An inbox that never polls within a test, so that only push can bring it a message. */
async function onInbox() {
  const box = await start();
  const vendor = box.microsoft;
  const endpoint = { isUp: true };
  const url = await listen((request, response) =>
    endpoint.isUp ? horn.inbox.handle(request, response) : response.writeHead(404).end(),
  );
  const horn = createPosthorn({
    plugins: [microsoft({ ...vendor.options, push: { url } }), inbox({ pollMs: 3_600_000 })],
    store: memoryStore(),
    retry: { baseDelayMs: 1 },
  });
  onTestFinished(() => horn.close());
  const add = (name, scopes, settings = {}) =>
    horn.accounts.add(name, {
      provider: 'microsoft',
      address: vendor.address,
      tokens: { ...vendor.issueTokens({ scopes }), scopes },
      ...settings,
    });
  await add('work', ['Mail.Read']);
  const events: InboxEvent[] = [];
  const subscribed = () => until(async () => expect((await horn.inbox.list())[0]?.subscribedUntil).toBeDefined());
  return {
    box,
    vendor,
    horn,
    url,
    endpoint,
    add,
    async follow() {
      await horn.inbox.follow('work');
      await horn.inbox.start((event) => events.push(event));
      await subscribed();
    },
    arrival: (subject) => until(() => expect(events.map(({ item }) => item.subject)).toContain(subject)),
  };
}

test('mail comes by push, through a lost creation and every lifecycle event', async () => {
  const { box, vendor, horn, follow, arrival } = await onInbox();
  box.fail({ fault: 'accept-then-drop', match: 'subscribe' });
  await follow();
  for (const event of ['missed', 'reauthorizationRequired', 'subscriptionRemoved'] as const) {
    vendor.quirks.loseNotifications = 1;
    await vendor.receive(eml(`Before ${event}`));
    vendor.quirks.loseNotifications = 0;
    await vendor.sendLifecycleEvent(event);
    await arrival(`Before ${event}`);
    await until(() => expect(vendor.subscriptions()).toHaveLength(1));
    await vendor.receive(eml(`After ${event}`));
    await arrival(`After ${event}`);
  }
  await horn.inbox.unfollow('work');
  await until(() => expect(vendor.subscriptions()).toEqual([]));
});

test('a forged or malformed notification causes no request', async () => {
  const { box, vendor, horn, url, follow } = await onInbox();
  await follow();
  await horn.inbox.stop();
  const subscriptionId = vendor.subscriptions()[0]?.id;
  const before = box.requests.length;
  const statuses: number[] = [];
  for (const clientState of ['wrong', '', null, undefined, 1]) {
    const value = [{ subscriptionId, clientState, lifecycleEvent: 'subscriptionRemoved' }];
    statuses.push((await call('POST', url, { value })).status);
  }
  expect(statuses).toEqual([401, 401, 401, 401, 400]);
  expect(box.requests).toHaveLength(before);

  // Had one been believed, the next start would subscribe again.
  const requestsToSubscribe = () => labelled(box, 'subscribe').length + labelled(box, 'subscriptions').length;
  const [earlier, events] = [requestsToSubscribe(), vi.fn()];
  await horn.inbox.start(events);
  await vendor.receive(eml('Real'));
  await until(() => expect(events).toHaveBeenCalled());
  expect(requestsToSubscribe()).toBe(earlier);
});

test('diagnose checks the handshake and the subscription, and says why an account is polled', async () => {
  const { vendor, horn, endpoint, add, follow } = await onInbox();
  const findings = async (name) => (await horn.accounts.diagnose(name)).filter(({ check }) => check === 'push');
  endpoint.isUp = false;
  expect(await findings('work')).toMatchObject([
    { status: 'error', message: expect.stringContaining('404') },
    { status: 'warning' },
  ]);
  endpoint.isUp = true;
  await follow();
  expect(await findings('work')).toMatchObject([{ status: 'ok' }, { status: 'ok' }]);

  await add('sales', ['Mail.Read.Shared'], { mailbox: vendor.sharedAddress });
  await add('sender', ['Mail.Send']);
  expect(await findings('sales')).toMatchObject([{ status: 'warning', message: expect.stringContaining('shared') }]);
  expect(await findings('sender')).toMatchObject([
    { status: 'warning', message: expect.stringContaining('Mail.Read') },
  ]);
});
