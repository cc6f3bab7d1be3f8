import { describe, expect, test } from 'vitest';
import { mailAbout, NEVER_MS, recorder, setUp, until } from './fixtures.js';

describe.each(['google', 'microsoft', 'mailserver'] as const)('%s', (name) => {
  test('gives the mail since follow in order, and goes on after a restart with no repeat', async () => {
    const { box, horn, open } = await setUp();
    await box[name].receive(mailAbout('before'), { receivedAt: new Date(Date.now() - 60_000) });
    await horn.inbox.follow(name);
    for (const subject of ['one', 'two']) await box[name].receive(mailAbout(subject));
    const { events, handler, subjects } = recorder();
    await horn.inbox.start(handler);
    await until(() => expect(subjects()).toEqual(['one', 'two']));
    expect(events[0]).toMatchObject({ account: name, item: { from: { address: 'ada@example.com' } } });
    await horn.inbox.stop();

    await box[name].receive(mailAbout('three'));
    const next = open();
    await next.inbox.follow(name);
    await next.inbox.start(handler);
    await until(() => expect(subjects()).toEqual(['one', 'two', 'three']));
  });

  test('catches up after an expired cursor, and reports the gap', async () => {
    const { box, horn } = await setUp();
    await horn.inbox.follow(name);
    const { events, handler, subjects } = recorder();
    await box[name].receive(mailAbout('seen'));
    await horn.inbox.start(handler);
    await until(() => expect(subjects()).toEqual(['seen']));
    await horn.inbox.stop();
    await box[name].receive(mailAbout('missed'));
    box[name].expireCursors();
    await horn.inbox.start(handler);
    await until(() => expect(events.map(({ type }) => type)).toEqual(['added', 'added', 'gap']));
    await box[name].receive(mailAbout('after'));
    await until(() => expect(subjects()).toEqual(['seen', 'missed', 'after']));
  });

  test('passes over a message that vanishes before it is read', async () => {
    const { box, horn } = await setUp();
    await horn.inbox.follow(name);
    for (const subject of ['one', 'gone', 'three']) await box[name].receive(mailAbout(subject));
    const [gone] = await horn.mail(name).list({ subject: 'gone' }).toArray();
    const { handler, subjects } = recorder();
    await horn.inbox.start(async (event) => {
      handler(event);
      if (event.type === 'added' && event.item.subject === 'one') await horn.mail(name).trash(gone?.id ?? '');
    });
    await until(() => expect(subjects()).toContain('three'));
    expect(await horn.inbox.failed()).toEqual([]);
    if (name === 'mailserver') expect(subjects()).toEqual(['one', 'three']);
  });
});

test("follows X's mentions", async () => {
  const { box, horn } = await setUp();
  await horn.inbox.follow('twitter');
  for (const word of ['one', 'two']) box.twitter.receive(`@sandbox_bot ${word}`, { username: 'ada' });
  const { handler, subjects } = recorder();
  await horn.inbox.start(handler);
  await until(() => expect(subjects()).toEqual(['@sandbox_bot one', '@sandbox_bot two']));
  await expect(horn.inbox.follow('twitter', { folder: 'sent' })).rejects.toMatchObject({ code: 'unsupported' });
});

test('IDLE wakes an IMAP account without a poll', async () => {
  const { box, horn } = await setUp({ pollMs: NEVER_MS });
  await horn.inbox.follow('mailserver');
  const { handler, subjects } = recorder();
  await horn.inbox.start(handler);
  await until(() => expect(box.requests.some(({ labels }) => labels.includes('idle'))).toBe(true));
  await box.mailserver.receive(mailAbout('pushed'));
  await until(() => expect(subjects()).toEqual(['pushed']));
});

test('a failing event holds up only its account, keeps its id, is set aside and can be retried', async () => {
  const { box, horn } = await setUp({ maxAttempts: 3 });
  for (const name of ['google', 'microsoft']) await horn.inbox.follow(name);
  for (const subject of ['first', 'bad', 'worse', 'last']) await box.google.receive(mailAbout(subject));
  await box.microsoft.receive(mailAbout('other'));
  const { events, handler, subjects } = recorder();
  let isMended = false;
  await horn.inbox.start((event) => {
    handler(event);
    if (!isMended && /bad|worse/.test(subjects().at(-1) ?? '')) throw new Error('No such order');
  });
  await until(() => expect(subjects()).toEqual(expect.arrayContaining(['last', 'other'])));
  expect(
    subjects()
      .filter((subject) => subject !== 'other')
      .join(' '),
  ).toBe('first bad bad bad worse worse worse last');
  expect(new Set(events.map(({ id }) => id)).size).toBe(5);

  const [bad, worse] = await horn.inbox.failed();
  expect(bad).toMatchObject({
    attempts: 3,
    error: { code: 'handler-failed', message: 'No such order' },
    event: { item: { subject: 'bad', receivedAt: expect.any(Date) } },
  });
  isMended = true;
  await horn.inbox.discard(worse?.id ?? '');
  await horn.inbox.retry(bad?.id ?? '');
  await until(async () => expect(await horn.inbox.failed()).toEqual([]));
  expect(events.at(-1)?.id).toBe(bad?.id);
  await expect(horn.inbox.retry('evt_none')).rejects.toMatchObject({ code: 'not-found' });
});

test('an account that needs a sign-in waits for it', async () => {
  const { box, horn } = await setUp();
  await horn.inbox.follow('google');
  box.revokeTokens();
  await box.google.receive(mailAbout('waiting'));
  const { handler, subjects } = recorder();
  await horn.inbox.start(handler);
  await until(async () => expect(await horn.inbox.list()).toMatchObject([{ state: 'login-required' }]));
  await horn.accounts.login('google', { provider: 'google' });
  await until(() => expect(subjects()).toEqual(['waiting']));
  await until(async () => expect(await horn.inbox.list()).toMatchObject([{ state: 'following' }]));
});

test('a handler may stop the inbox or unfollow, and gets no later event', async () => {
  const { box, horn } = await setUp();
  await horn.inbox.follow('google');
  for (const subject of ['one', 'two', 'three']) await box.google.receive(mailAbout(subject));
  const { handler, subjects } = recorder();
  await horn.inbox.start((event) => Promise.all([handler(event), horn.inbox.stop()]));
  await until(() => expect(subjects()).toEqual(['one']));
  await horn.inbox.stop();
  await horn.inbox.start((event) => Promise.all([handler(event), horn.inbox.unfollow('google')]));
  await expect(horn.inbox.start(handler)).rejects.toMatchObject({ code: 'conflict' });
  await until(async () => expect(await horn.inbox.list()).toEqual([]));
  await horn.inbox.stop();
  expect(subjects()).toEqual(['one', 'two']);
});

test('a bounce is tied to its job, and ordinary mail is not downloaded', async () => {
  const { box, horn } = await setUp();
  await horn.inbox.follow('google');
  const job = await horn.outbox.deliver('google', 'send', { to: 'nobody@example.com', subject: 'Hi', text: 'Hello' });
  await box.google.receive(mailAbout('ordinary'));
  const head = box.mail[0]?.raw.toString().split('\r\n\r\n')[0];
  await box.google.receive(
    [
      'From: MAILER-DAEMON@example.com\r\nSubject: Undelivered Mail Returned to Sender',
      'Content-Type: multipart/report; report-type=delivery-status; boundary=b\r\n',
      '--b\r\nContent-Type: message/delivery-status\r\n\r\nReporting-MTA: dns; example.com\r\n',
      'Final-Recipient: rfc822; nobody@example.com\r\nAction: failed\r\nStatus: 5.1.1\r\n',
      `--b\r\nContent-Type: text/rfc822-headers\r\n\r\n${head}\r\n\r\n--b--\r\n`,
    ].join('\r\n'),
  );
  const { events, handler } = recorder();
  await horn.inbox.start(handler);
  await until(() => expect(events).toHaveLength(2));
  expect(events[1]).toMatchObject({ jobId: job.id, item: { report: { kind: 'bounce' } } });
  expect((await horn.outbox.get(job.id))?.reports).toMatchObject([{ kind: 'bounce' }]);
  expect(box.requests.filter(({ url }) => url.includes('format=raw'))).toHaveLength(1);
});
