import { spawn } from 'node:child_process';
import { join } from 'node:path';
import { Queue } from 'bullmq';
import { Redis } from 'ioredis';
import { createPosthorn, sqliteStore } from 'posthorn';
import { google } from 'posthorn/google';
import { sandbox } from 'posthorn/sandbox';
import { expect, onTestFinished, test, vi } from 'vitest';
import { freePort } from '../support/ports.js';
import { root, startScript, tempDir } from '../support/process.js';

const until = (check) => vi.waitFor(check, { timeout: 90_000, interval: 20 });

test("BullMQ's workers send each mail once, although they are killed in the middle of sends", async () => {
  const [dir, port, box] = [tempDir(), await freePort(), await sandbox()];
  const redis = spawn('redis-server', ['--bind', '127.0.0.1', '--port', `${port}`, '--save', ''], {
    cwd: dir,
    stdio: 'ignore',
  });
  const redisUrl = `redis://127.0.0.1:${port}`;
  const connection = new Redis(redisUrl, { maxRetriesPerRequest: null }).on('error', () => {});
  const queue = new Queue('mail', { connection }).on('error', () => {});
  onTestFinished(async () => {
    connection.disconnect();
    redis.kill('SIGKILL');
    await box.close();
  });

  const store = { path: join(dir, 'posthorn.db'), key: `posthorn-key-${'b'.repeat(43)}` };
  const horn = createPosthorn({ store: sqliteStore(store), plugins: [google(box.google.options)] });
  const address = 'me@gmail.test';
  await horn.accounts.add('work', { provider: 'google', address, tokens: box.google.issueTokens({ address }) });
  await horn.close();
  const subjects = Array.from({ length: 40 }, (_, n) => `Mail ${n}`);
  for (const subject of subjects) {
    await queue.add('send', { account: 'work', message: { to: 'ada@example.com', subject, text: 'Hi' } });
  }

  const setup = JSON.stringify({ store, options: box.google.options, redisUrl });
  const start = () => startScript(join(root, 'test/interop/bullmq-worker.ts'), [setup]);
  for (const fault of ['accept-then-hang', 'hang', 'accept-then-hang'] as const) {
    const met = () => box.requests.filter((request) => request.fault === fault).length;
    const before = met();
    box.fail({ fault, match: 'send', times: 8 });
    const worker = start();
    await until(() => expect(met() - before).toBe(8));
    worker.child.kill('SIGKILL');
    await worker.ended;
  }
  start();
  start();
  await until(async () => expect(await queue.getCompletedCount()).toBe(subjects.length));
  expect(box.mail.map(({ subject }) => subject).sort()).toEqual(subjects.sort());
});
