import { createPosthorn, memoryStore } from 'posthorn';
import { google } from 'posthorn/google';
import { type Inbox, inbox } from 'posthorn/inbox';
import { microsoft } from 'posthorn/microsoft';
import { sandbox } from 'posthorn/sandbox';
import { expect, onTestFinished, test } from 'vitest';
import { mailAbout, NEVER_MS, recorder, serve, until } from './fixtures.js';

test.each([
  ['google', 'pull'],
  ['google', 'push'],
  ['microsoft', 'push'],
] as const)('%s wakes the inbox by %s, until it is unfollowed', async (provider, way) => {
  const box = await sandbox();
  onTestFinished(() => box.close());
  const url: string = `${await serve((): Inbox => horn.inbox)}/${provider}`;
  const plugin =
    provider === 'google'
      ? google({ ...box.google.options, push: await box.google.addSubscription(way === 'push' ? { url } : {}) })
      : microsoft({ ...box.microsoft.options, push: { url } });
  const horn = createPosthorn({ store: memoryStore(), plugins: [plugin, inbox({ pollMs: NEVER_MS })] });
  onTestFinished(() => horn.close());
  const mock = box[provider];
  await horn.accounts.add('work', { provider, address: mock.address, tokens: mock.issueTokens() });
  await horn.inbox.follow('work');
  const { handler, subjects } = recorder();
  await horn.inbox.start(handler);
  await until(async () => expect(await horn.inbox.list()).toMatchObject([{ subscribedUntil: expect.any(Date) }]));
  await mock.receive(mailAbout('one'));
  await until(() => expect(subjects()).toEqual(['one']));
  await horn.inbox.unfollow('work');
  expect(mock.subscriptions()).toEqual([]);
});
