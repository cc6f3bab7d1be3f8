import { createPosthorn, sqliteStore } from 'posthorn';
import { google } from 'posthorn/google';
import { inbox } from 'posthorn/inbox';
import { sandbox } from 'posthorn/sandbox';
import { afterAll, expect, test, vi } from 'vitest';
import { receiver, until } from '../plugins/webhooks/fixtures.js';
import { terminal } from './run.js';

const box = await sandbox();
afterAll(() => box.close());

function arrive(subject) {
  const encoded = `=?utf-8?B?${Buffer.from(subject).toString('base64')}?=`;
  return box.google.receive(`From: Ada <ada@example.com>\r\nSubject: ${encoded}\r\n\r\nHello\r\n`);
}

test('inbox run prints the sender and subject as plain text, and serve posts what comes after', async () => {
  const hook = await receiver();
  const { json, start } = terminal(box, { POSTHORN_WEBHOOK_SECRET: hook.endpoint.secret });
  await json(['inbox', 'follow', 'work']);
  await arrive('Red\x1b[31m\u202e lunch');
  const run = start(['inbox', 'run']);
  await until(() => expect(run.output.stdout).toBe('added   work  Ada <ada@example.com>  Red lunch\n'));
  run.child.kill('SIGINT');
  expect((await run.ended).code).toBe(0);

  await arrive('Order 7');
  const serve = start(['serve', '--http', '0', '--webhook', hook.endpoint.url]);
  await until(() => expect(hook.events.at(-1)?.data.item.subject).toBe('Order 7'));
  serve.child.kill('SIGINT');
  expect((await serve.ended).code).toBe(0);
  expect(await json(['doctor'])).not.toContainEqual(expect.objectContaining({ account: 'webhook:default' }));
  expect(await json(['inbox', 'unfollow', 'work'])).toEqual({ account: 'work', unfollowed: true });
});

test('events that were set aside can be listed and retried', async () => {
  const key = 'k'.repeat(32);
  const { home, run, json } = terminal(undefined, { POSTHORN_KEY: key });
  vi.stubEnv('POSTHORN_HOME', home);
  const plugins = [google(box.google.options), inbox({ pollMs: 50, maxAttempts: 1 })];
  await using horn = createPosthorn({ store: sqliteStore({ key }), plugins });
  await horn.accounts.add('work', { provider: 'google', tokens: box.google.issueTokens() });
  await horn.inbox.follow('work');
  await arrive('Order 8');
  const handler = vi.fn().mockRejectedValueOnce(new Error('The shop is closed'));
  await horn.inbox.start(handler);
  await until(async () => expect(await horn.inbox.failed()).toHaveLength(1));

  expect((await run(['inbox', 'list'])).stdout).toMatch(/work +google +following/);
  expect((await run(['inbox', 'failed'])).stdout).toMatch(/work .*Order 8 .*The shop is closed/);
  expect(await json(['inbox', 'retry', '--all'])).toEqual({ count: 1 });
  await until(() => expect(handler).toHaveBeenCalledTimes(2));
});
