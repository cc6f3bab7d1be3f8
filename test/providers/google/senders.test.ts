import { simpleParser } from 'mailparser';
import { google } from 'posthorn/google';
import { expect, test } from 'vitest';
import { delivery } from '../mail-apis/delivery.js';
import { eml, fastClock, HELLO, onGmail, type RigOptions } from '../mail-apis/fixtures.js';

const NAME = 'Weiß, Lena';

async function named(options: RigOptions = {}) {
  const rig = await onGmail(options);
  const { box, address } = rig;
  box.google.addSender({ address, name: NAME });
  const senders = () => Promise.all(box.mail.map(async ({ raw }) => (await simpleParser(raw)).from?.value[0]));
  const lookups = () => box.requests.filter(({ url }) => url.endsWith('/sendAs')).length;
  return { ...rig, senders, lookups };
}

test('messages, drafts and queued mail get the display name, from one lookup', async () => {
  const { horn, mail, address, senders, lookups } = await named();
  await Promise.all([mail.send(HELLO), mail.send(HELLO)]);
  await mail.sendDraft((await mail.createDraft(HELLO)).id);
  const job = delivery(horn.operations, HELLO);
  await job.prepare();
  await job.run();
  expect([await senders(), lookups()]).toEqual([Array(4).fill({ name: NAME, address }), 1]);
});

test.each([
  { when: 'from is given', options: {}, from: 'user@gmail.test', requests: 0 },
  { when: 'the scope is missing', options: { scopes: ['send'] }, requests: 0 },
  { when: 'the scope turns out to be missing', options: { scopes: ['send'], told: false }, requests: 1 },
])('the address stays bare when $when', async ({ options, from, requests }) => {
  const { mail, address, senders, lookups } = await named(options);
  for (const _ of [1, 2]) await mail.send({ ...HELLO, from });
  expect([await senders(), lookups()]).toEqual([Array(2).fill({ name: '', address }), requests]);
});

test.each(['server-error', 'throttle', 'drop'] as const)(
  'a lookup that meets %s holds up no message',
  async (fault) => {
    const clock = fastClock();
    const { box, mail, senders, lookups } = await named({ clock });
    box.fail({ fault, match: /sendAs/ });
    await mail.send(HELLO);
    expect([lookups(), clock.sleptMs]).toEqual([1, 0]);
    await clock.sleep(11_000);
    await mail.send(HELLO);
    expect((await senders()).map((sender) => sender?.name)).toEqual(['', NAME]);
  },
);

test('a new name is used after ten minutes, but not by a message whose upload has begun', async () => {
  const clock = fastClock();
  const { box, horn, mail, address, senders } = await named({ clock });
  const job = delivery(horn.operations, HELLO);
  await job.prepare();
  box.google.addSender({ address, name: 'Lena\r\nBcc: eve@example.com' });
  await clock.sleep(601_000);
  await job.run();
  await mail.send(HELLO);
  expect((await senders()).map((sender) => sender?.name)).toEqual([NAME, 'Lena Bcc: eve@example.com']);
  expect(box.mail[1]?.recipients).toEqual([HELLO.to]);
});

test('another mailbox under the same account name gets its own name', async () => {
  const { box, horn, mail, senders } = await named();
  await mail.send(HELLO);
  const address = 'bo@gmail.test';
  box.google.addSender({ address, name: 'Bo', mailbox: address });
  await horn.accounts.logout('work');
  await horn.accounts.add('work', { provider: 'google', address, tokens: box.google.issueTokens({ address }) });
  await mail.send(HELLO);
  expect((await senders())[1]).toEqual({ name: 'Bo', address });
});

test.each([
  ['ada.byron@gmail.com', 'AdaByron+shop@googlemail.com', true],
  ['ada@example.com', 'Ada+shop@example.com', true],
  ['ada.byron@example.com', 'adabyron@example.com', false],
  ['ada@gmail.com', 'ada@example.com', false],
])('%s is also spelt %s: %s', async (address, other, same) => {
  expect(await google().hasAlias?.(other, Object({ account: { address } }))).toBe(same);
});

test('replyAll answers from the alias that the mail was for, and leaves out only verified aliases', async () => {
  const { box, mail, senders } = await named();
  box.google.addSender({ address: 'sales@example.com' });
  box.google.addSender({ address: 'pending@example.com', verified: false });
  const { id } = await box.google.receive(eml('Order', ['Cc: sales@example.com, pending@example.com']));
  const { accepted } = await mail.replyAll(id, { text: 'Thanks' });
  expect(await senders()).toEqual([{ name: NAME, address: 'sales@example.com' }]);
  expect(accepted).toEqual(['ada@example.com', 'user@example.com', 'pending@example.com']);
});
