import { once } from 'node:events';
import { mkdtempSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { createServer } from 'node:http';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { setTimeout as delay } from 'node:timers/promises';
import { sandbox } from 'posthorn/sandbox';
import { Crew } from '../faults/worker-pool.js';
import { startDovecot } from '../support/dovecot.js';
import { startOidc } from '../support/oidc.js';
import { freePort } from '../support/ports.js';
import { quickKey, startPostgres } from '../support/postgres.js';
import { openInstance } from './instance.js';

const ROUNDS = 10;
const STALLED_MS = 90_000;

interface Options {
  database: 'sqlite' | 'postgres';
  messages: number;
  seed: number;
}

interface Handled {
  id: string;
  account: string;
  /** Missing for a gap. */
  number?: number;
  itemId: string;
}

function seeded(seed: number) {
  let state = (Math.abs(Math.trunc(seed)) % 2_147_483_646) + 1;
  return () => {
    state = (state * 48_271) % 2_147_483_647;
    return state / 2_147_483_647;
  };
}

function audit(sent: string[], handled: Handled[]) {
  const problems: string[] = [];
  const seen = new Set<number>();
  const eventIds = new Map<string, string>();
  const last = new Map<string, number>();
  for (const { id, account, number, itemId } of handled) {
    if (number === undefined) continue;
    if (sent[number] !== account) problems.push(`m${number} came from ${account}`);
    const item = `${account}/${itemId}`;
    if ((eventIds.get(item) ?? id) !== id) problems.push(`m${number} was repeated under another id`);
    eventIds.set(item, id);
    if (seen.has(number)) continue;
    seen.add(number);
    if (number < (last.get(account) ?? 0)) problems.push(`m${number} of ${account} came out of order`);
    last.set(account, number);
  }
  const missed = sent.flatMap((account, number) => (seen.has(number) ? [] : [`m${number} of ${account} was missed`]));
  const gaps = handled.filter(({ number }) => number === undefined).length;
  return {
    missed: missed.length,
    repeats: handled.length - gaps - seen.size,
    gaps,
    problems: [...missed, ...problems],
  };
}

/** Three processes follow Gmail, Graph, two IMAP servers and X, while everything that can fail does. */
export async function inboxFaultRun(options: Options) {
  const cleanups: (() => unknown)[] = [];
  try {
    return await run(options, (cleanup) => cleanups.unshift(cleanup));
  } finally {
    for (const cleanup of cleanups) await cleanup();
  }
}

async function run({ database, messages, seed }: Options, defer: (cleanup: () => unknown) => void) {
  const random = seeded(seed);
  const dir = mkdtempSync(join(tmpdir(), 'posthorn-inbox-faults-'));
  defer(() => rmSync(dir, { recursive: true, force: true }));
  const box = await sandbox({ seed });
  defer(() => box.close());
  const oidc = await startOidc();
  defer(() => oidc.close());
  const dovecot = await startDovecot({ oidc });
  defer(() => dovecot.close());
  const server = database === 'postgres' ? await startPostgres() : undefined;
  defer(() => server?.stop());

  const port = await freePort();
  const setup = {
    database: server?.connectionString ?? join(dir, 'store.db'),
    key: quickKey,
    google: { ...box.google.options, push: await box.google.addSubscription(), pacing: false as const },
    microsoft: { ...box.microsoft.options, push: { url: `http://127.0.0.1:${port}/push/microsoft` } },
    twitter: box.twitter.options,
    inbox: { pollMs: 300, safetyPollMs: 1500, leaseMs: 1500, retryDelayMs: 10 },
  };
  const horn = openInstance(setup);
  defer(() => horn.close());
  const front = createServer(horn.inbox.handle).listen(port, '127.0.0.1');
  await once(front, 'listening');
  defer(() => front.close().closeAllConnections());

  for (const provider of ['google', 'microsoft'] as const) {
    await horn.accounts.add(provider, {
      provider,
      address: box[provider].address,
      tokens: box[provider].issueTokens(),
    });
    Object.assign(box[provider].quirks, { loseNotifications: 0.3, repeatNotifications: 0.3, notificationDelayMs: 20 });
  }
  // X's refresh tokens are single-use, so a kill during a refresh ends the grant. OAuth 1.0a keys have no such moment.
  const { consumerKey: clientId, consumerSecret: clientSecret, accessToken, accessSecret } = box.twitter.keys;
  const tokens = { accessToken, tokenSecret: accessSecret };
  await horn.accounts.add('twitter', { provider: 'twitter', clientId, clientSecret, tokens });
  const { address, password, smtp, imap } = box.mailserver;
  await horn.accounts.add('imap', { provider: 'mailserver', address, password, smtp, imap });
  const real = { address: 'real@example.com', password: dovecot.password, imap: dovecot.tls.imap };
  await horn.accounts.add('dovecot', { provider: 'mailserver', ...real });

  const mail = (text: string) =>
    `From: ada@example.com\r\nMessage-ID: <${text}@x.test>\r\nSubject: ${text}\r\n\r\nHi\r\n`;
  const receivers = Object.entries({
    google: (text: string) => box.google.receive(mail(text)),
    microsoft: (text: string) => box.microsoft.receive(mail(text)),
    imap: (text: string) => box.mailserver.receive(mail(text)),
    dovecot: (text: string) => dovecot.receive(mail(text), real.address),
    twitter: (text: string) => box.twitter.receive(`@sandbox_bot ${text}`, { username: 'ada' }),
  });
  for (const [account] of receivers) await horn.inbox.follow(account);

  const log = join(dir, 'handled.jsonl');
  writeFileSync(log, '');
  const handled = (): Handled[] =>
    readFileSync(log, 'utf8')
      .split('\n')
      .slice(0, -1)
      .map((line) => JSON.parse(line));
  const crew = new Crew({ ...setup, log }, dir, new URL('worker.ts', import.meta.url));
  defer(() => crew.killAll());
  crew.fill();

  const sent: string[] = [];
  /** Waits until at most this many messages are outstanding, or until nothing moves. */
  async function drainTo(outstanding: number) {
    for (let fewest = Infinity, movedAt = Date.now(); Date.now() - movedAt < STALLED_MS; await delay(100)) {
      const { missed } = audit(sent, handled());
      if (missed <= outstanding) return true;
      if (missed < fewest) [fewest, movedAt] = [missed, Date.now()];
    }
    return false;
  }

  for (const fault of ['server-error', 'drop'] as const) box.fail({ fault, probability: 0.01 });
  const upsets = [
    () => [box.google, box.microsoft].map((mock) => mock.expireSubscriptions()),
    () => [box.google, box.microsoft, box.mailserver].map((mock) => mock.expireCursors()),
    () => box.expireTokens(),
    () => box.microsoft.sendLifecycleEvent('subscriptionRemoved'),
  ];
  for (const mock of [box.google, box.microsoft]) mock.quirks.subscriptionLifetimeMs = 4000;
  const perRound = Math.ceil(messages / ROUNDS);
  for (let round = 0; round < ROUNDS; round++) {
    for (let count = 0; count < perRound && sent.length < messages; count++) {
      const [account = '', receive] = receivers[Math.floor(random() * receivers.length)] ?? [];
      await receive?.(`m${sent.length}`);
      sent.push(account);
    }
    await upsets[round % upsets.length]?.();
    // The kill is to find work under way.
    if (!(await drainTo(Math.floor(perRound * (0.5 + random() / 2))))) break;
    await crew.killOne(random());
  }
  await drainTo(0);
  await crew.killAll();

  const { problems, ...counts } = audit(sent, handled());
  const setAside = (await horn.inbox.failed()).map(({ account, error }) => `${account} set aside: ${error.message}`);
  const states = counts.missed > 0 ? (await horn.inbox.list()).map((state) => JSON.stringify(state)) : [];
  return {
    sent: sent.length,
    ...counts,
    kills: crew.kills,
    problems: [...crew.crashes, ...setAside, ...states, ...problems],
  };
}
