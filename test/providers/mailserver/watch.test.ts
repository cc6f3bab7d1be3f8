import { expect, onTestFinished, test, vi } from 'vitest';
import { commands, message, onGmailToken, onSandbox, open, quickRetry, relay, without } from './fixtures.js';

const HOUR_MS = 3_600_000;
const until = (check) => vi.waitFor(check, { timeout: 30_000, interval: 10 });
const idles = (box) => commands(box, 'IMAP').filter((command) => command === 'IDLE').length;

/** Watches in the background. `ended` gives the error that stopped it. */
async function watching(mail, query = {}) {
  const { cursor } = await mail.changes();
  const stop = new AbortController();
  onTestFinished(() => stop.abort());
  const events: { type: string; id: string; cursor: string }[] = [];
  const follow = async () => {
    for await (const event of mail.watch({ cursor, intervalMs: 20, ...query }, { signal: stop.signal }))
      events.push(event);
  };
  const ended = follow().catch((error) => error);
  const added = () => Promise.all(events.map(async ({ id }) => (await mail.get(id)).subject));
  return { events, ended, stop, sees: (subjects) => until(async () => expect(await added()).toEqual(subjects)) };
}

test('IDLE wakes a watch, also after silence for longer than the time-out', async () => {
  const { box, mail } = await onSandbox(['imap'], { plugin: { timeoutMs: 1000 }, ...quickRetry });
  const watch = await watching(mail, { intervalMs: HOUR_MS });
  await until(() => expect(idles(box)).toBeGreaterThanOrEqual(2));
  await box.mailserver.receive(message('Wake up'));
  await watch.sees(['Wake up']);
});

test.each(['imap', 'pop3'])('on %s, mail that came while the server was away is reported once', async (protocol) => {
  const { box } = await onSandbox([protocol]);
  let refused = -1;
  const server = await relay(box.mailserver[protocol], (chunk) => (refused >= 0 && ++refused ? null : chunk));
  const { mail } = await open({ [protocol]: server.at, password: box.mailserver.password });
  const watch = await watching(mail);
  await box.mailserver.receive(message('before'));
  await watch.sees(['before']);
  refused = 0;
  for (const socket of server.sockets) socket.destroy();
  await box.mailserver.receive(message('meanwhile'));
  await until(() => expect(refused).toBeGreaterThanOrEqual(3));
  refused = -1;
  await box.mailserver.receive(message('after'));
  await watch.sees(['before', 'meanwhile', 'after']);
});

test('a watch outlives its token, and ends when the grant is revoked', async () => {
  const { box } = await onSandbox(['imap']);
  const { address } = box.google;
  const { mail } = await onGmailToken(box, { imap: box.mailserver.imap });
  const watch = await watching(mail, { intervalMs: HOUR_MS });
  await until(() => expect(idles(box)).toBe(1));
  box.expireTokens();
  await box.mailserver.receive(message('With a new token'), { address });
  await watch.sees(['With a new token']);
  expect(box.requests.filter(({ labels }) => labels.includes('token'))).toHaveLength(1);
  box.revokeTokens();
  expect(await watch.ended).toMatchObject({ code: 'login-required' });
});

test("a watch outlives Exchange's way of ending a session's rights", async () => {
  const { box } = await onSandbox(['imap']);
  let expiries = 0;
  const { at } = await relay(box.mailserver.imap, (chunk, from) => {
    const isWaiting = commands(box, 'IMAP').filter((command) => command.startsWith('SELECT')).length >= 3;
    if (from === 'client' || expiries > 0 || !isWaiting || !chunk.includes('SELECT completed')) return chunk;
    expiries++;
    return chunk.toString().replace(/OK \[READ-WRITE\].*/, 'BAD User is authenticated but not connected.');
  });
  const { mail } = await onGmailToken(box, { imap: at });
  const watch = await watching(mail);
  await until(() => expect(expiries).toBe(1));
  await box.mailserver.receive(message('Still watched'), { address: box.google.address });
  await watch.sees(['Still watched']);
});

test('the interval holds where IDLE is slow to tell', async () => {
  const { box, mail } = await onSandbox(['imap']);
  box.mailserver.quirks.idleLagMs = HOUR_MS;
  const watch = await watching(mail, { intervalMs: 100 });
  await until(() => expect(idles(box)).toBeGreaterThan(1));
  await box.mailserver.receive(message('Polled'));
  await watch.sees(['Polled']);
});

test('a server without IDLE is asked at intervals', async () => {
  const { box } = await onSandbox(['imap']);
  const { at } = await without(box.mailserver.imap, ['IDLE']);
  const watch = await watching((await open({ imap: at, password: box.mailserver.password })).mail);
  await until(() =>
    expect(commands(box, 'IMAP').filter((line) => line.startsWith('SELECT')).length).toBeGreaterThan(2),
  );
  await box.mailserver.receive(message('Polled'));
  await watch.sees(['Polled']);
  expect(idles(box)).toBe(0);
});

test("resuming from any event's cursor misses nothing", async () => {
  const { box, mail } = await onSandbox(['imap']);
  const { cursor } = await mail.changes();
  for (const subject of ['one', 'two', 'three']) await box.mailserver.receive(message(subject));
  const watch = await watching(mail, { cursor });
  await watch.sees(['one', 'two', 'three']);
  for (const [index, event] of watch.events.entries()) {
    const ids = (await mail.changes(event.cursor)).changes.map(({ id }) => id);
    expect(ids).toEqual(expect.arrayContaining(watch.events.slice(index + 1).map(({ id }) => id)));
  }
  expect((await mail.changes(watch.events[2].cursor)).changes).toEqual([]);
});

test('a watch keeps no other call waiting, and closing the instance ends it and its connections', async () => {
  const { box } = await onSandbox(['imap']);
  const server = await relay(box.mailserver.imap, (chunk) => chunk);
  const account = { imap: server.at, password: box.mailserver.password };
  const { horn, mail } = await open(account, { plugin: { pacing: { concurrency: 1 } } });
  const watch = await watching(mail, { intervalMs: HOUR_MS });
  await until(() => expect(idles(box)).toBe(1));
  expect(await mail.list().toArray()).toEqual([]);
  await horn.close();
  expect(await watch.ended).toMatchObject({ code: 'closed' });
  await until(() => expect(server.sockets.size).toBe(0));
});
