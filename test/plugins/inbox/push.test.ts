import { expect, test } from 'vitest';
import { feed, followAll } from './feed.js';
import { NEVER_MS, recorder, serve, until } from './fixtures.js';

/** The notifications go to an instance that is not started, as they may behind a load balancer. */
async function subscribed(lifetimeMs?: number) {
  const service = feed({ pushes: true, lifetimeMs });
  const [horn, front] = [service.open({ pollMs: NEVER_MS }), service.open()];
  const url = `${await serve(() => front.inbox)}/feed`;
  const seen = recorder();
  await horn.inbox.start(seen.handler);
  await followAll(front, ['a']);
  await until(() => expect(service.calls.polls).toBeGreaterThan(1));
  const post = (body: string, to = url) => fetch(to, { method: 'POST', body });
  const notify = async (kind: string, changes = {}, count = 1) => {
    const { key, secret } = service.calls.subscribed.at(-1) ?? {};
    return (await post(JSON.stringify(Array(count).fill({ key, kind, secret, ...changes })))).status;
  };
  return { ...service, ...seen, horn, front, url, send: post, notify };
}

test('a notification reaches the owner from another instance, and a forged one does not', async () => {
  const { calls, post, notify, subjects } = await subscribed();
  post('a', 'one');
  expect(await notify('removed', { secret: 'guess' })).toBe(401);
  expect(await notify('removed', { key: 'unknown' })).toBe(202);
  expect(await notify('changed', {}, 3)).toBe(202);
  await until(() => expect(subjects()).toEqual(['one']));
  expect(calls.subscribed).toHaveLength(1);
});

test('a subscription is renewed, remade and removed', async () => {
  const { calls, notify, front } = await subscribed();
  await notify('renew');
  await until(() => expect(calls.subscribed[1]?.current?.key).toBe('s0'));
  await notify('removed');
  await until(() => expect(calls.polls).toBeGreaterThan(3));
  expect(calls.subscribed[2]).toMatchObject({ key: 's2', current: undefined });
  await front.inbox.unfollow('a');
  expect(calls.unsubscribed).toEqual(['s2']);
});

test('a subscription is renewed before it ends', async () => {
  const { calls } = await subscribed(2000);
  await until(() => expect(calls.subscribed[1]?.current?.key).toBe('s0'));
});

test('answers a handshake as plain text, and refuses what is malformed or too large', async () => {
  const { send, url, notify } = await subscribed();
  const handshake = await send('', `${url}?challenge=%3Cscript%3E`);
  expect([handshake.status, await handshake.text()]).toEqual([200, '<script>']);
  expect(handshake.headers.get('content-type')).toMatch(/^text\/plain/);
  expect((await send('nonsense')).status).toBe(400);
  expect((await send('[]', `${url}x`)).status).toBe(404);
  expect(await notify('changed', {}, 1001)).toBe(413);
});

test('refuses a body over 1 MiB, and requests beyond the rate', async () => {
  const { inbox } = feed({ pushes: true }).open();
  const receive = async (body: Buffer) =>
    (await inbox.receive('feed', { method: 'POST', query: new URLSearchParams(), headers: {}, body })).status;
  expect(await receive(Buffer.alloc(1024 * 1024 + 1))).toBe(413);
  const statuses = await Promise.all(Array.from({ length: 10_000 }, () => receive(Buffer.from('[]'))));
  expect(new Set(statuses.slice(0, 900))).toEqual(new Set([202]));
  expect(statuses).toContain(429);
});

test("diagnose reports the provider's check of its push", async () => {
  const horn = feed().open();
  await horn.accounts.add('a', { provider: 'feed' });
  const expected = { check: 'push', status: 'warning', message: 'The topic is missing' };
  expect(await horn.accounts.diagnose('a')).toContainEqual(expected);
});
