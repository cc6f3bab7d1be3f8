import { createPosthorn, memoryStore } from 'posthorn';
import { google } from 'posthorn/google';
import { mailserver } from 'posthorn/mailserver';
import { microsoft } from 'posthorn/microsoft';
import { type Fault, type Sandbox, type SandboxOptions, sandbox } from 'posthorn/sandbox';
import { twitter } from 'posthorn/twitter';
import { describe, expect, onTestFinished, test } from 'vitest';
import { gmailProbes } from '../live/gmail.js';
import { graphProbes } from '../live/graph.js';
import { type Finding, runProbe, Trial } from '../live/probe.js';
import { routeOf, tableOf } from '../live/report.js';
import { smtpProbes } from '../live/smtp.js';
import { xProbes } from '../live/x.js';

const NAME = 'private-account';
const BYSTANDER = 'From: ada@example.com\r\nSubject: Posthorn probe results\r\n\r\nKeep this.\r\n';
const FOLDERS = ['inbox', 'sent', 'drafts', 'junk', 'trash'];
const gmailScope = (name: string): string => `https://www.googleapis.com/auth/gmail.${name}`;
const probes = [...gmailProbes, ...graphProbes, ...smtpProbes, ...xProbes];

interface Setup {
  quirks?: SandboxOptions['quirks'];
  faults?: Fault[];
  scopes?: string[];
  /** Makes the mail server's account one with POP3 in place of IMAP. */
  pop3?: boolean;
  /** What is sent never shows. Otherwise it shows once the probe has waited. */
  neverIndexed?: boolean;
}

function accountFor(box: Sandbox, route: string, { scopes, pop3 }: Setup) {
  if (route === 'x') return { provider: 'twitter', tokens: box.twitter.issueTokens() } as const;
  if (route === 'smtp') {
    const { address, password, smtp, imap } = box.mailserver;
    return {
      provider: 'mailserver',
      address,
      password,
      smtp,
      ...(pop3 ? { pop3: box.mailserver.pop3 } : { imap }),
    } as const;
  }
  const provider = route === 'gmail' ? 'google' : 'microsoft';
  const tokens = box[provider].issueTokens({
    scopes: scopes ?? (route === 'gmail' ? ['https://mail.google.com/'] : undefined),
  });
  const options = { address: box[provider].address, tokens, scopes };
  return provider === 'google' ? ({ provider, ...options } as const) : ({ provider, ...options } as const);
}

/** One account in a sandbox of its own, with a message that no probe may touch. */
async function start(route: string, setup: Setup = {}) {
  const box = await sandbox({ quirks: setup.quirks });
  const horn = createPosthorn({
    store: memoryStore(),
    retry: false,
    plugins: [
      google({ ...box.google.options, pacing: false }),
      microsoft({ ...box.microsoft.options, pacing: false }),
      twitter(box.twitter.options),
      mailserver(),
    ],
  });
  onTestFinished(async () => {
    await horn.close();
    await box.close();
  });
  const options = accountFor(box, route, setup);
  const account = await horn.accounts.add(NAME, options);
  await box[route === 'gmail' ? 'google' : route === 'graph' ? 'microsoft' : 'mailserver'].receive(BYSTANDER);
  for (const fault of setup.faults ?? []) box.fail(fault);

  function run(id: string): Promise<Finding> {
    const probe = probes.find((one) => one.id === id);
    if (!probe) throw new Error(`There is no probe ${id}`);
    box.setIndexLag(Number.POSITIVE_INFINITY);
    const sleep = async (): Promise<void> => box.setIndexLag(setup.neverIndexed ? Number.POSITIVE_INFINITY : 0);
    return runProbe(probe, new Trial(horn, account, sleep));
  }

  async function expectNoTrace(): Promise<void> {
    box.clearFaults();
    box.setIndexLag(0);
    expect(box.mail.flatMap(({ recipients }) => recipients).filter((to) => to !== account.address)).toEqual([]);
    expect(box.posts.filter(({ deleted }) => !deleted)).toEqual([]);
    if (route === 'x') return;
    // The probed account may lack the scope to look.
    await horn.accounts.add('witness', accountFor(box, route, {}));
    const left = await Promise.all(FOLDERS.map((folder) => horn.mail('witness').list({ folder }).toArray()));
    expect(left.flat().map(({ subject }) => subject)).toEqual(['Posthorn probe results']);
  }

  return { box, account, run, expectNoTrace };
}

async function findingOf(id: string, setup: Setup): Promise<Finding> {
  const { run, expectNoTrace } = await start(id.replace(/-.*/, ''), setup);
  const finding = await run(id);
  await expectNoTrace();
  expect(finding.leftBehind).toBeUndefined();
  return finding;
}

type Quirks<Service extends keyof NonNullable<Setup['quirks']>> = NonNullable<NonNullable<Setup['quirks']>[Service]>;
const onGoogle = (google: Quirks<'google'>): Setup => ({ quirks: { google } });
const onGraph = (microsoft: Quirks<'microsoft'>): Setup => ({ quirks: { microsoft } });
const noMailbox = (match: string): Fault => ({
  fault: 'error',
  code: 'preconditionCheckFailed',
  service: 'google',
  match,
});
const narrowed = [gmailScope('metadata'), gmailScope('readonly')];

/** For each probe, a sandbox in which its assumption is false, and one in which it is true if the default is not. */
const cases: Record<string, { wrong: Setup; right?: Setup }> = {
  'gmail-session-once': { wrong: onGoogle({ resendsFinishedUploads: true }) },
  'gmail-session-status': { wrong: onGoogle({ staleUploadStatus: true }) },
  'gmail-session-result': { wrong: onGoogle({ forgetFinishedUploads: true }) },
  'gmail-sent-headers': { wrong: onGoogle({ sentLosesCustomHeaders: true }) },
  'gmail-refusal': { wrong: onGoogle({ sendsBeforeCheckingThread: true }) },
  'gmail-no-mailbox': {
    wrong: { faults: [noMailbox('profile')] },
    right: { faults: [noMailbox('profile'), noMailbox('upload')] },
  },
  'gmail-batch': { wrong: onGoogle({ callsPerBatch: 24 }), right: onGoogle({ callsPerBatch: 25 }) },
  'gmail-sent-draft': { wrong: onGoogle({ sentDraftsLinger: true }) },
  'gmail-threaded-draft': { wrong: onGoogle({ threadedDraftsRefuseUpdates: true }) },
  'gmail-page-tokens': { wrong: onGoogle({ offsetPageTokens: true }) },
  'gmail-history-filter': { wrong: onGoogle({ historyFilterKeepsRemovals: true }) },
  'gmail-history-labels': { wrong: onGoogle({ historyOmitsLabels: true }) },
  'gmail-metadata-scope': {
    wrong: { ...onGoogle({ metadataScopeNarrows: false }), scopes: narrowed },
    right: { scopes: narrowed },
  },
  'graph-draft-once': { wrong: onGraph({ resubmitsDrafts: true }) },
  'graph-draft-state': { wrong: onGraph({ sentDraftsLinger: true }) },
  'graph-sent-id': { wrong: onGraph({ sentCopyGetsNewId: true }) },
  'graph-sent-message-id': { wrong: onGraph({ keepMessageId: false }) },
  'graph-sent-headers': { wrong: onGraph({ sentLosesCustomHeaders: true }) },
  'graph-mime-from': { wrong: onGraph({ rewriteFrom: false }) },
  'graph-sender-filter': { wrong: onGraph({ equalsMissesColleagues: true }) },
  'graph-search-ids': { wrong: onGraph({ searchIgnoresIdType: false }) },
  'graph-delta-idle': {
    wrong: onGraph({ deltaLinksKept: 'three-rounds' }),
    right: onGraph({ deltaLinksKept: 'three-generations' }),
  },
  'graph-delta-expired': {
    wrong: onGraph({ deltaLinksKept: 'three-generations', expiredDeltaAs400: true }),
    right: onGraph({ deltaLinksKept: 'three-generations' }),
  },
  'graph-draft-edits': { wrong: onGraph({ attachingLosesMimeParts: true }) },
  'graph-alternatives': { wrong: onGraph({ dropsAlternatives: true }) },
  'graph-reply-thread': { wrong: onGraph({ mimeRepliesStartThreads: true }) },
  'smtp-sent-copy': { wrong: {}, right: { quirks: { mailserver: { savesSent: true } } } },
  'x-timeline': { wrong: { neverIndexed: true } },
  'x-quote': { wrong: { quirks: { twitter: { quotes: false } } } },
};

test('every probe has a case', () => {
  expect(Object.keys(cases)).toEqual(probes.filter((probe) => 'holds' in probe).map(({ id }) => id));
});

describe.each(Object.entries(cases))('%s', (id, { wrong, right = {} }) => {
  test('holds where it is true', async () => expect(await findingOf(id, right)).toMatchObject({ result: 'holds' }));
  test('does not hold where it is false', async () =>
    expect(await findingOf(id, wrong)).toMatchObject({ result: 'does not hold' }));
});

describe('a probe that cannot finish', () => {
  test.each<[string, Fault]>([
    ['gmail-sent-headers', { fault: 'accept-then-drop', match: 'send' }],
    ['gmail-sent-draft', { fault: 'throttle', match: 'send' }],
    ['gmail-page-tokens', { fault: 'accept-then-error', match: 'draft', skip: 1 }],
    ['graph-sent-id', { fault: 'accept-then-drop', match: 'send' }],
    ['graph-draft-edits', { fault: 'server-error', match: 'attach' }],
    ['smtp-sent-copy', { fault: 'error', match: 'send' }],
    ['x-timeline', { fault: 'accept-then-drop', match: 'post' }],
    ['x-quote', { fault: 'accept-then-error', match: 'post', skip: 1 }],
  ])('%s gives no verdict and cleans up after %o', async (id, fault) => {
    const finding = await findingOf(id, { faults: [fault] });
    expect(finding).toMatchObject({ result: 'could not tell', reason: expect.stringMatching(/^a call failed with/) });
  });

  test.each([
    ['gmail-sent-headers', [gmailScope('modify')]],
    ['gmail-sent-headers', [gmailScope('send')]],
    ['graph-sent-headers', ['User.Read', 'Mail.Send', 'Mail.Read']],
  ])('%s sends nothing that it could not delete with %j', async (id, scopes) => {
    const { box, run } = await start(id.replace(/-.*/, ''), { scopes });
    expect(await run(id)).toMatchObject({ result: 'could not tell', reason: 'a scope is missing' });
    expect(box.mail).toEqual([]);
  });

  test('sends nothing from an account with POP3', async () => {
    const { box, run } = await start('smtp', { pop3: true });
    expect(await run('smtp-sent-copy')).toMatchObject({ reason: 'the account has no folders to look in' });
    expect(box.mail).toEqual([]);
  });

  test('says so when it cannot clean up', async () => {
    const { run, account } = await start('x', { faults: [{ fault: 'server-error', match: 'delete' }] });
    expect(tableOf(routeOf(account), [await run('x-timeline')])).toMatch(
      /\| holds \| cleanup incomplete: a call failed/,
    );
  });
});

describe.each(['gmail', 'graph', 'smtp', 'x'])('the table for %s', (route) => {
  const refuseAll: Fault = {
    fault: 'error',
    status: 403,
    code: 'said-by-the-vendor-to-user@private.test',
    probability: 1,
  };

  test.each([false, true])('has a row for each assumption, and nothing private (all refused: %s)', async (refused) => {
    const { box, account, run, expectNoTrace } = await start(route);
    if (refused) box.fail(route === 'smtp' ? { ...refuseAll, status: 550, match: 'send' } : refuseAll);
    const findings: Finding[] = [];
    for (const { id } of routeOf(account).probes) findings.push(await run(id));
    await expectNoTrace();
    expect(box.mail.length).toBeLessThanOrEqual(15);
    expect(box.posts.length).toBeLessThanOrEqual(3);

    const table = tableOf(routeOf(account), findings);
    const ids = probes.map(({ id }) => id).filter((id) => id.startsWith(`${route}-`));
    expect([...table.matchAll(/^\| ([a-z]+-[a-z-]+) \|/gm)].map(([, id]) => id)).toEqual(ids);
    expect(table).toContain('| no probe can settle it |');
    if (refused) expect(table).not.toMatch(/\| (holds|does not hold) \|/);
    // Addresses, hosts, vendor's words, and any run of characters that could be an id or a token.
    expect(table).not.toMatch(/@|\.test|127\.0|private|vendor|sandbox|\d{4}|\w{15}/i);
    expect(table).not.toContain(box.mailserver.password);
  });
});
