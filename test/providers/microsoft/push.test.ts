import { microsoft } from 'posthorn/microsoft';
import { describe, expect, test, vi } from 'vitest';
import { graphApi } from '../../plugins/sandbox/fixtures.js';
import { eml, labelled } from '../mail-apis/fixtures.js';
import { onPush, SECRET } from './push-rig.js';

const idsAt = (vendor) => vendor.subscriptions().map(({ id }) => id);
const until = (check) => vi.waitFor(check, { timeout: 10_000 });

describe('a subscription', () => {
  test('tells of its own folder, is renewed in place, and is removed', async () => {
    const { vendor, notifications, subscribe, unsubscribe } = await onPush({
      quirks: { subscriptionLifetimeMs: 60_000 },
    });
    const current = await subscribe();
    expect(vendor.subscriptions()).toEqual([
      { id: current.key, resource: "/me/mailFolders('inbox')/messages", expiresAt: current.expiresAt },
    ]);
    await vendor.receive(eml('Filed'), { folder: 'archive' });
    await vendor.receive(eml('New'));
    await until(() => expect(notifications).toEqual([{ key: current.key, kind: 'changed', secret: SECRET }]));

    vendor.quirks.subscriptionLifetimeMs = 3_600_000;
    const renewed = await subscribe({ current });
    expect([renewed.key, renewed.expiresAt > current.expiresAt]).toEqual([current.key, true]);
    await unsubscribe(renewed);
    await unsubscribe(renewed);
    expect(idsAt(vendor)).toEqual([]);
  });

  test('is made anew when it has expired, cannot be renewed, or is for another folder', async () => {
    const { box, vendor, mail, subscribe } = await onPush();
    const first = await subscribe();
    vendor.expireSubscriptions();
    const second = await subscribe({ current: first });
    box.fail({ fault: 'error', match: /^PATCH/, code: 'ErrorInvalidParameter' });
    const third = await subscribe({ current: second });
    const folder = await mail.createFolder('Desk');
    const fourth = await subscribe({ current: third, folder: 'Desk' });
    expect(new Set([first, second, third, fourth].map(({ key }) => key)).size).toBe(4);
    expect(vendor.subscriptions()).toMatchObject([{ id: fourth.key, resource: expect.stringContaining(folder.id) }]);
    await mail.renameFolder('Desk', { name: 'Renamed' });
    expect(await subscribe({ current: fourth, folder: 'Desk' })).toMatchObject({ key: fourth.key });
  });

  describe.each([false, true])('appOnly: %s', (appOnly) => {
    test.each([
      ['accept-then-drop', false],
      ['accept-then-drop', true],
      ['accept-then-error', true],
      ['drop', true],
    ] as const)('exists once after %s (duplicates allowed: %s)', async (fault, duplicateSubscriptions) => {
      const { box, vendor, subscribe } = await onPush({ appOnly, quirks: { duplicateSubscriptions } });
      box.fail({ fault, match: 'subscribe' });
      const { key } = await subscribe();
      expect(idsAt(vendor)).toEqual([key]);
    });

    test('is taken up after a crash, replaced if its secret is lost, and never taken from another account', async () => {
      const { vendor, subscribe } = await onPush({ appOnly });
      const first = await subscribe();
      expect(await subscribe()).toMatchObject({ key: first.key });
      const second = await subscribe({ secret: 't'.repeat(43) });
      expect(second.key).not.toBe(first.key);
      await expect(subscribe({}, 'other')).rejects.toMatchObject({ code: 'conflict' });
      expect(idsAt(vendor)).toEqual([second.key]);
    });
  });

  test('fails by name if the handshake is not answered', async () => {
    const { box, endpoint, subscribe } = await onPush();
    endpoint.isUp = false;
    await expect(subscribe()).rejects.toMatchObject({
      code: 'invalid-config',
      hint: expect.stringContaining('push.url'),
    });
    expect(labelled(box, 'subscribe')).toHaveLength(1);
  });
});

test('lifecycle events ask for a look, a renewal or a new subscription', async () => {
  const { vendor, notifications, subscribe } = await onPush();
  const current = await subscribe();
  await vendor.sendLifecycleEvent('missed');
  await vendor.sendLifecycleEvent('reauthorizationRequired');
  await vendor.receive(eml('During the pause'));
  await subscribe({ current });
  await vendor.sendLifecycleEvent('subscriptionRemoved');
  expect(notifications).toEqual(
    ['changed', 'renew', 'removed'].map((kind) => ({ key: current.key, kind, secret: SECRET })),
  );
  expect(idsAt(vendor)).toEqual([]);
});

describe('receive', () => {
  const { push } = microsoft({ push: { url: 'https://app.test/push/microsoft' } });
  const receive = (body, query = '', method = 'POST') =>
    push.receive({ method, query: new URLSearchParams(query), headers: {}, body: Buffer.from(body) });

  test('takes no missing clientState for a proof', async () => {
    const value = [
      {
        subscriptionId: 'a',
        clientState: null,
        lifecycleEvent: 'constructor',
        organizationId: 'o',
        resourceData: null,
      },
      { subscriptionId: 'b' },
    ];
    const { notifications } = await receive(JSON.stringify({ value }));
    expect(notifications).toEqual(['a', 'b'].map((key) => ({ key, kind: 'changed', secret: '' })));
  });

  test.each([
    ['no JSON', ['{']],
    ['null', ['null']],
    ['no id', ['{"value":[{}]}']],
    ['a clientState that is no text', ['{"value":[{"subscriptionId":"a","clientState":{}}]}']],
    ['1,001 items', [JSON.stringify({ value: Array(1001).fill({ subscriptionId: 'a' }) })]],
    ['a long token', ['', `validationToken=${'a'.repeat(2049)}`]],
    ['a GET', ['', 'validationToken=a', 'GET']],
  ])('refuses %s', async (_, [body, query, method]) => {
    await expect(receive(body, query, method)).rejects.toMatchObject({ code: 'invalid-input' });
  });
});

test.each(['', 'http://app.test/push/microsoft', 'https://app.test/push', 'https://a:b@app.test/microsoft'])(
  'push.url cannot be "%s"',
  (url) => expect(() => microsoft({ push: { url } })).toThrow(/push\.url/),
);

describe('the sandbox', () => {
  test('loses, repeats and delays notifications', async () => {
    const { vendor, notifications, subscribe } = await onPush({ quirks: { loseNotifications: 1 } });
    await subscribe();
    await vendor.sendLifecycleEvent('missed');
    expect(notifications).toHaveLength(0);
    Object.assign(vendor.quirks, { loseNotifications: 0, notificationDelayMs: 3_600_000 });
    await vendor.receive(eml('Late'));
    Object.assign(vendor.quirks, { repeatNotifications: 1, notificationDelayMs: 0 });
    await vendor.sendLifecycleEvent('missed');
    expect(notifications).toHaveLength(2);
  });

  test('refuses a shared mailbox, and a URL that is not one of its loopback names', async () => {
    const { box, vendor } = await onPush();
    const create = (resource) =>
      graphApi(box)('POST /subscriptions', {
        resource,
        changeType: 'created',
        // It names no host, so nothing could be reached even without the check.
        notificationUrl: 'urn:example:elsewhere',
        expirationDateTime: new Date(Date.now() + 3_600_000).toISOString(),
      });
    expect((await create(`/users/${vendor.sharedAddress}/messages`)).status).toBe(403);
    expect((await create('/me/messages')).data.error.message).toMatch(/only to loopback/);
  });
});
