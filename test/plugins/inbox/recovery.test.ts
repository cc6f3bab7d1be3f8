import type { InboxEvent } from 'posthorn/inbox';
import { describe, expect, onTestFinished, test, vi } from 'vitest';
import { mailAbout, recorder, setUp, until } from './fixtures.js';

type Horn = Awaited<ReturnType<typeof setUp>>['horn'];

// Gmail also reports the label that a move takes off.
const moves = (events: InboxEvent[]) => events.filter(({ type }) => type !== 'updated');

async function idOf(horn: Horn, account: string, subject: string) {
  const [found] = await horn.mail(account).list({ subject }).toArray();
  return found?.id ?? '';
}

describe.each(['google', 'microsoft', 'mailserver'] as const)('%s', (name) => {
  test('another spelling of the followed folder keeps the waiting mail, and another folder starts anew', async () => {
    const { box, horn } = await setUp();
    const first = await horn.inbox.follow(name);
    await box[name].receive(mailAbout('waiting'));
    const inbox = await horn.mail(name).folder('inbox');
    for (const folder of ['INBOX', inbox.name, inbox.id]) {
      expect(await horn.inbox.follow(name, { folder })).toEqual(first);
    }
    const { handler, subjects } = recorder();
    await horn.inbox.start(handler);
    await until(() => expect(subjects()).toEqual(['waiting']));
    await horn.mail(name).createFolder('Desk');
    expect(await horn.inbox.follow(name, { folder: 'Desk' })).toMatchObject({ folder: 'Desk' });
    await horn.mail(name).deleteFolder('Desk');
    expect(await horn.inbox.follow(name)).toMatchObject({ folder: undefined });
  });

  test('each return of a message has a new id, which a repeat keeps', async () => {
    const { box, horn, open } = await setUp({ maxAttempts: 1000 });
    const mail = horn.mail(name);
    await mail.createFolder('Later');
    await horn.inbox.follow(name);
    await box[name].receive(mailAbout('back'));
    const { events, handler, subjects } = recorder();
    await horn.inbox.start(handler);
    await until(() => expect(subjects()).toHaveLength(1));
    for (const arrivals of [2, 3]) {
      const { id } = await mail.move(await idOf(horn, name, 'back'), { folder: 'Later' });
      await until(() => expect(moves(events).at(-1)?.type).toBe('removed'));
      await horn.inbox.stop();
      await mail.move(id, { folder: 'inbox' });
      const [failing, other] = [recorder(), open()];
      await other.inbox.start((event) => {
        failing.handler(event);
        throw new Error('down');
      });
      await until(() => expect(failing.subjects()).toContain('back'));
      await other.inbox.stop();
      await horn.inbox.start(handler);
      await until(() => expect(subjects()).toHaveLength(arrivals));
      expect(moves(events).at(-1)?.id).toBe(failing.events[0]?.id);
    }
    expect(new Set(moves(events).map(({ id }) => id)).size).toBe(5);
  });

  test('a second change during a back-off is a new event, even after a restart', async () => {
    const { box, horn, open } = await setUp({ maxAttempts: 1000 });
    await box[name].receive(mailAbout('changed'));
    await horn.inbox.follow(name);
    const id = await idOf(horn, name, 'changed');
    await horn.mail(name).mark(id, { read: true });
    await box[name].receive(mailAbout('failing'));
    const { events, handler, subjects } = recorder();
    await horn.inbox.start((event) => {
      handler(event);
      if (event.type === 'added') throw new Error('down');
    });
    await until(() => expect(subjects()).toContain('failing'));
    await horn.inbox.stop();
    await horn.mail(name).mark(id, { flagged: true });
    await open().inbox.start(handler);
    const updates = () => events.filter(({ type }) => type === 'updated');
    await until(() => expect(updates()).toMatchObject([{ item: { flagged: false } }, { item: { flagged: true } }]));
    expect(updates()[0]?.id).not.toBe(updates()[1]?.id);
  });
});

test('a Gmail message that went out and back while the inbox was down ends as added', async () => {
  const { box, horn } = await setUp();
  await horn.mail('google').createFolder('Later');
  await horn.inbox.follow('google');
  await box.google.receive(mailAbout('back'));
  const id = await idOf(horn, 'google', 'back');
  for (const folder of ['Later', 'inbox']) await horn.mail('google').move(id, { folder });
  const { events, handler } = recorder();
  await horn.inbox.start(handler);
  await until(() => expect(moves(events).map(({ type }) => type)).toEqual(['added', 'removed', 'added']));
});

describe.each(['google', 'microsoft'] as const)('%s', (name) => {
  test('an outage of reading sets nothing aside', async () => {
    const { box, horn } = await setUp({ maxAttempts: 1 });
    await horn.inbox.follow(name);
    for (const subject of ['one', 'two']) await box[name].receive(mailAbout(subject));
    box.fail({ fault: 'server-error', match: 'get', times: Infinity });
    const { handler, subjects } = recorder();
    await horn.inbox.start(handler);
    await until(async () =>
      expect(await horn.inbox.list()).toMatchObject([{ state: 'retrying', error: { code: 'unavailable' } }]),
    );
    box.clearFaults();
    await until(() => expect(subjects()).toEqual(['one', 'two']));
    expect(await horn.inbox.failed()).toEqual([]);
  });

  test.each(['with it', 'later'])('an unreadable message is set aside for mail that comes %s', async (when) => {
    const { box, horn } = await setUp({ maxAttempts: 2 });
    await horn.inbox.follow(name);
    await box[name].receive(mailAbout('broken'));
    const id = await idOf(horn, name, 'broken');
    box.fail({ fault: 'server-error', match: new RegExp(encodeURIComponent(id)), times: Infinity });
    if (when === 'with it') await box[name].receive(mailAbout('healthy'));
    const { handler, subjects } = recorder();
    await horn.inbox.start(handler);
    if (when === 'later') {
      await until(async () => expect(await horn.inbox.list()).toMatchObject([{ state: 'retrying' }]));
      await box[name].receive(mailAbout('healthy'));
    }
    await until(() => expect(subjects()).toEqual(['healthy']));
    expect(await horn.inbox.failed()).toMatchObject([{ attempts: 2, event: { item: { id } } }]);
  });
});

test('the only message of a folder is set aside once it has been unreadable for a day', async () => {
  const { box, horn } = await setUp({ maxAttempts: 1 });
  await horn.inbox.follow('google');
  await box.google.receive(mailAbout('broken'));
  box.fail({ fault: 'server-error', match: 'get', times: Infinity });
  await horn.inbox.start(() => {});
  await until(async () => expect(await horn.inbox.list()).toMatchObject([{ state: 'retrying' }]));
  await horn.inbox.stop();
  const { now } = Date;
  const clock = vi.spyOn(Date, 'now').mockImplementation(() => now() + 86_400_000);
  onTestFinished(() => clock.mockRestore());
  await horn.inbox.start(() => {});
  await until(async () => expect(await horn.inbox.failed()).toMatchObject([{ error: { code: 'unavailable' } }]));
});

test("one provider's hanging accounts leave places for another's", async () => {
  const { box, horn } = await setUp({ concurrency: 4 });
  for (const name of ['a', 'b', 'c', 'd']) {
    const address = `${name}@gmail.test`;
    await horn.accounts.add(name, { provider: 'google', address, tokens: box.google.issueTokens({ address }) });
    await horn.inbox.follow(name);
  }
  box.fail({ fault: 'hang', service: 'google', match: 'changes', times: Infinity });
  const asked = () => box.requests.filter(({ url }) => url.includes('/history')).length;
  const { handler, subjects } = recorder();
  await horn.inbox.start(handler);
  await until(() => expect(asked()).toBeGreaterThanOrEqual(3));
  await horn.inbox.follow('mailserver');
  await box.mailserver.receive(mailAbout('healthy'));
  await until(() => expect(subjects()).toEqual(['healthy']));
  expect(asked()).toBe(3);
});
