import { setTimeout as delay } from 'node:timers/promises';
import { createPosthorn, memoryStore } from 'posthorn';
import { outbox } from 'posthorn/outbox';
import { twitter } from 'posthorn/twitter';
import { expect, onTestFinished, test } from 'vitest';
import { failure, job, png, start, texts, until } from './fixtures.js';

const thanks = { username: 'visitor', text: 'Thanks' };

test('a sign-in asks for the scopes of direct messages only with dms', async () => {
  const { horn, box, sent } = await start();
  box.twitter.receiveDm('Hello');
  expect((await horn.accounts.login('desk', { provider: 'twitter' })).scopes?.join()).not.toContain('dm.');
  expect(await failure(horn.twitter('desk').sendDm(thanks))).toMatchObject({
    code: 'scope-missing',
    details: { scopes: ['dm.write'] },
  });
  expect(sent('send-dm')).toEqual([]);
  await horn.accounts.login('desk', { provider: 'twitter', dms: true });
  expect((await horn.accounts.login('desk')).scopes).toEqual(
    expect.arrayContaining(['dm.read', 'dm.write', 'tweet.write']),
  );
  await horn.twitter('desk').sendDm(thanks);
  expect(box.twitter.dms).toMatchObject([{ to: 'visitor', text: 'Thanks' }]);
});

test('messages read back as written, newest first, by user and from an id on', async () => {
  const { x, box, sent } = await start();
  expect(await x.dms().toArray()).toEqual([]);
  const first = box.twitter.receiveDm('Where is it?');
  box.twitter.receiveDm('Hi', { from: 'ada' });
  box.twitter.receiveDm('Private', { from: 'ada', to: 'visitor' });
  const text = 'Tom & Jerry <3 https://example.com/a?b=1&c=2 📯';
  const receipt = await x.sendDm({ username: '@visitor', text, media: [{ content: png() }] });
  const all = await x.dms({ pageSize: 1 }).toArray();
  expect(texts(all)).toEqual([text, 'Hi', 'Where is it?']);
  expect(all[0]).toMatchObject({
    ...receipt,
    senderId: box.twitter.userId,
    mediaIds: [box.twitter.dms[0].media[0].id],
  });
  expect(texts(await x.dms({ username: 'visitor', pageSize: 1 }).toArray())).toEqual([text, 'Where is it?']);
  expect(sent('users')).toHaveLength(2);
  expect(texts(await x.dms({ sinceId: first.id }).toArray())).toEqual([text, 'Hi']);
  expect(await x.dms({ after: new Date(Date.now() + 60_000) }).toArray()).toEqual([]);
  expect((await failure(x.dms({ userId: '5' }).toArray())).code).toBe('not-found');
});

test('bad input makes no request, and a closed inbox concerns only that message', async () => {
  const { x, app, box, sent } = await start({ closedDms: ['visitor'] });
  const media = [{ content: png() }, { content: png() }];
  for (const input of [
    { text: 'To nobody' },
    { ...thanks, userId: '5' },
    { ...thanks, text: ' ' },
    { ...thanks, text: 'a'.repeat(10_001) },
    { ...thanks, media },
  ]) {
    expect((await failure(x.sendDm(input))).code).toBe('invalid-input');
  }
  expect((await failure(app.sendDm(thanks))).code).toBe('unsupported');
  expect(await failure(x.sendDm(thanks))).toMatchObject({ code: 'not-found', delivery: 'not-sent' });
  expect(sent('send-dm')).toEqual([]);
  box.twitter.receiveDm('Hello');
  expect(await failure(x.sendDm(thanks))).toMatchObject({
    code: 'dm-refused',
    affects: 'message',
    delivery: 'not-sent',
  });
});

test.each([0, 300_000, -300_000])('a lost message is found with a clock that is off by %i ms', async (offset) => {
  const clock = { now: () => Date.now() + offset, sleep: async () => {} };
  const { horn, box } = await start({}, { clock });
  box.twitter.receiveDm('Hello');
  for (const content of [{ text: ' A & b, Example.com/A https://t.co/abc123\n' }, { media: [{ content: png() }] }]) {
    const { run, confirm } = await job(horn, 'sendDm', { username: 'visitor', ...content });
    box.fail({ fault: 'accept-then-drop', match: 'send-dm' });
    expect((await failure(run())).delivery).toBe('unknown');
    for (let n = 0; n < 12; n++) box.twitter.receiveDm(`Later ${n}`);
    expect(await confirm()).toMatchObject({ state: 'sent', output: { id: box.twitter.dms.at(-1)?.id } });
  }
  expect(box.twitter.dms).toHaveLength(2);
});

test('the same words prove nothing if they came earlier, from the other side or from another send', async () => {
  const { horn, x, box } = await start();
  box.twitter.receiveDm('Thanks', { from: box.twitter.username, to: 'visitor' });
  await delay(5);
  const { run, confirm } = await job(horn, 'sendDm', thanks);
  expect(await confirm()).toEqual({ state: 'not-sent' });
  box.fail({ fault: 'throttle', match: 'send-dm' });
  await failure(run());
  expect(await confirm()).toEqual({ state: 'not-sent' });
  box.fail({ fault: 'server-error', match: 'send-dm' });
  await failure(run());
  box.twitter.receiveDm('Thanks');
  await x.sendDm(thanks);
  expect(await confirm()).toEqual({ state: 'unknown' });
  box.fail({ fault: 'throttle', match: 'send-dm' });
  expect((await failure(run())).delivery).toBe('unknown');
});

test('without dm.read a lost message stays unknown', async () => {
  const { horn, box } = await start();
  const scopes = ['tweet.read', 'users.read', 'dm.write'];
  await horn.accounts.add('bot', { provider: 'twitter', scopes, tokens: box.twitter.issueTokens({ scopes }) });
  box.twitter.receiveDm('Hello');
  const { run, confirm } = await job(horn, 'sendDm', thanks);
  box.fail({ fault: 'accept-then-drop', match: 'send-dm' });
  await failure(run());
  expect(await confirm()).toEqual({ state: 'unknown', final: true });
});

test('the outbox describes a message, and sends it once through a lost response', async () => {
  const { box } = await start();
  const horn = createPosthorn({ plugins: [twitter(box.twitter.options), outbox()], store: memoryStore() });
  onTestFinished(() => horn.close());
  await horn.accounts.add('bot', { provider: 'twitter', tokens: box.twitter.issueTokens() });
  box.twitter.receiveDm('Hello');
  box.fail({ fault: 'accept-then-drop', match: 'send-dm' });
  const { id } = await horn.outbox.add('bot', 'sendDm', thanks);
  await horn.outbox.start();
  await until(async () => (await horn.outbox.get(id)).state === 'sent');
  expect(box.twitter.dms).toHaveLength(1);
  expect(await horn.outbox.get(id)).toMatchObject({
    subject: 'Thanks',
    recipients: [{ address: '@visitor', state: 'accepted' }],
    output: { id: box.twitter.dms[0].id },
  });
});
