// npm run bench:inbox -- [--accounts 10000]
import { fork } from 'node:child_process';
import { once } from 'node:events';
import { mkdtempSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { setTimeout as delay } from 'node:timers/promises';
import { parseArgs } from 'node:util';
import { sandbox } from 'posthorn/sandbox';
import { bundleWorker } from '../faults/worker-pool.js';
import { openInstance } from '../inbox-faults/instance.js';
import { freePort } from '../support/ports.js';
import { quickKey } from '../support/postgres.js';

const IDLE_MS = 10_000;
const SAMPLES = 40;
const SAFETY_POLLS_AN_HOUR = 4;

const accounts = Number(parseArgs({ options: { accounts: { type: 'string', default: '10000' } } }).values.accounts);
const dir = mkdtempSync(join(tmpdir(), 'posthorn-inbox-bench-'));
const [box, port] = [await sandbox(), await freePort()];
const url = `http://127.0.0.1:${port}/push`;
const setup = {
  database: join(dir, 'store.db'),
  key: quickKey,
  google: { ...box.google.options, push: await box.google.addSubscription({ url: `${url}/google` }) },
  microsoft: { ...box.microsoft.options, push: { url: `${url}/microsoft` } },
  twitter: {},
  inbox: {},
};
const userAt = (at: number) =>
  at % 2 === 0
    ? ({ provider: 'google', address: `u${at}@gmail.test` } as const)
    : ({ provider: 'microsoft', address: `u${at}@outlook.test` } as const);

const horn = openInstance(setup);
let added = 0;
async function addAccounts() {
  while (added < accounts) {
    const at = added++;
    const { provider, address } = userAt(at);
    await horn.accounts.add(address, { provider, address, tokens: box[provider].issueTokens({ address }) });
    await horn.inbox.follow(address);
    if (at % 1000 === 999) console.error(`${at + 1} accounts followed`);
  }
}
await Promise.all(Array.from({ length: 16 }, addAccounts));
await horn.close();

const script = bundleWorker(dir, new URL('inbox-worker.ts', import.meta.url));
const worker = fork(script, [JSON.stringify({ ...setup, port })], { execArgv: [] });
const reply = async () => (await once(worker, 'message'))[0];
const measure = () => worker.send('measure') && reply();
try {
  let started = await measure();
  for (let polls = -1; started.subscribes < accounts || started.polls !== polls; started = await measure()) {
    polls = started.polls;
    console.error(`${started.subscribes} subscribed, ${Math.round(started.rss / 1e6)} MB`);
    await delay(5000);
  }
  await delay(IDLE_MS);
  const idle = await measure();

  const latencies: number[] = [];
  for (let at = 0; at < Math.min(SAMPLES, accounts); at++) {
    const { provider, address } = userAt(at);
    const handled = reply();
    await box[provider].receive('From: ada@example.com\r\nSubject: Hi\r\n\r\nHello\r\n', { address });
    latencies.push((await handled).latencyMs);
  }
  latencies.sort((one, other) => one - other);
  const requestsPerPoll = started.pollRequests / started.polls;
  const figures = {
    accounts,
    'idle memory (RSS, MB)': idle.rss / 1e6,
    'peak memory (RSS, MB)': idle.peak / 1e6,
    'idle CPU (% of a core)': ((idle.cpuMs - started.cpuMs) / IDLE_MS) * 100,
    'requests in the idle time': idle.requests - started.requests,
    'requests for a poll': requestsPerPoll,
    'requests an hour, from that': accounts * (requestsPerPoll * SAFETY_POLLS_AN_HOUR + 1 / 24),
    'notification to handler, median (ms)': latencies[Math.floor(latencies.length / 2)] ?? 0,
    'notification to handler, slowest (ms)': latencies.at(-1) ?? 0,
  };
  for (const [name, value] of Object.entries(figures)) console.log(`${name}: ${Number(value.toFixed(2))}`);
} finally {
  worker.kill();
  await box.close();
  rmSync(dir, { recursive: true, force: true });
}
