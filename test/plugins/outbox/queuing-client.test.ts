import { createPosthorn, memoryStore } from 'posthorn';
import { google } from 'posthorn/google';
import { outbox } from 'posthorn/outbox';
import { sandbox } from 'posthorn/sandbox';
import { expect, onTestFinished, test } from 'vitest';
import { mockProvider } from './mock-provider.js';
import { mockService } from './mock-service.js';

test('outbox.for queues mail and a third party’s deliveries with the arguments of their methods', async () => {
  const box = await sandbox();
  const plugins = [google(box.google.options), mockProvider((await mockService()).url), outbox()] as const;
  const horn = createPosthorn({ store: memoryStore(), plugins });
  onTestFinished(() => horn.close().then(box.close));
  const { address } = box.google;
  await horn.accounts.add('work', { provider: 'google', address, tokens: box.google.issueTokens() });
  await horn.accounts.add('other', { provider: 'courier', tokens: { accessToken: 'token' } });
  const { id } = await box.google.receive('From: ada@example.com\r\nSubject: Order\r\n\r\nTwo.\r\n');

  const message = { to: 'bob@example.com', subject: 'Hi', text: 'Hello' };
  const sent = await horn.outbox.for(horn.mail, 'work', { key: 'one' }).send(message);
  expect((await horn.outbox.add('work', 'send', message, { key: 'one' })).id).toBe(sent.id);
  await horn.outbox.for(horn.mail, 'work').reply(id, { text: 'Thanks', signal: new AbortController().signal });
  await horn.outbox.for(horn.courier, 'other').shout({ text: 'Hey' });
  expect(box.mail).toEqual([]);
  await horn.outbox.drain();

  expect(await horn.outbox.counts()).toMatchObject({ sent: 3 });
  expect(box.mail.map(({ subject }) => subject).sort()).toEqual(['Hi', 'Re: Order']);
  const again = await horn.outbox.for(horn.mail, 'work', { key: 'one' }).send(message);
  expect(again.output?.accepted).toEqual(['bob@example.com']);
  await expect(horn.outbox.for(horn.courier, 'other').peek()).rejects.toMatchObject({ code: 'unsupported' });
  await expect(horn.outbox.for(horn.mail, 'other').send({ text: 'Hi' })).rejects.toMatchObject({ code: 'unsupported' });
});
