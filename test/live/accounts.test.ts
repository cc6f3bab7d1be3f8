import { setTimeout as sleep } from 'node:timers/promises';
import { createPosthorn } from 'posthorn';
import { mailSuite } from 'posthorn/testing';
import { afterAll, describe, expect, test } from 'vitest';
import { loadConfig } from '../../cli/context/config.js';
import { type Finding, runProbe, Trial } from './probe.js';
import { routeOf, tableOf } from './report.js';

const NEEDS = `The live tests use real accounts, and none is named.

Sign in with the posthorn command (mail accounts with --access full), then name the accounts:
  POSTHORN_LIVE_MAIL=work,office POSTHORN_LIVE_X=bot npm run test:live

Each mail account sends about 40 small messages, to its own address only, and deletes them. A folder
"Posthorn Envoyés" and a label stay behind. Each X account makes two public posts, reads them and deletes
them, which costs credit.

Then probes test what Posthorn assumes of each vendor, and print a table for a bug report. To run them
alone, add "-- -t probes". They send up to 15 more messages from each mail account to itself, and delete
them. On X, the probes x-timeline and x-quote make three more PUBLIC posts, read the timeline and delete
the posts, which costs credit. See docs/live-tests.md.`;

const named = (variable) => process.env[variable]?.split(',').filter(Boolean) ?? [];
const [mailboxes, bots] = [named('POSTHORN_LIVE_MAIL'), named('POSTHORN_LIVE_X')];
if (mailboxes.length + bots.length === 0) throw new Error(NEEDS);

const horn = createPosthorn(await loadConfig(undefined));
afterAll(() => horn.close());

for (const account of mailboxes) {
  describe(account, () => {
    const mail = horn.mail(account);
    const open = async () => ({ mail, address: (await mail.profile()).address, waitMs: 120_000 });
    for (const { name, run } of mailSuite(open)) test(name, run, 900_000);
  });
}

for (const account of bots) {
  test(`${account} posts, replies, reads back and deletes`, async ({ onTestFinished }) => {
    const call = (operation, input) => horn.operations.call(account, operation, input);
    const post = async (input) => {
      const { id } = await call('post', input);
      onTestFinished(() => call('delete', { id }));
      return id;
    };
    const text = `Posthorn live test ${Date.now()} 📯`;
    const first = await post({ text });
    const second = await post({ text: `${text}, answered`, replyTo: first });
    const found = await call('lookup', { ids: [first, second] });
    expect(found).toMatchObject({
      posts: [
        { id: first, text },
        { id: second, replyTo: first },
      ],
      missing: [],
    });
  });
}

for (const name of [...mailboxes, ...bots]) {
  const account = await horn.accounts.get(name);
  if (!account) throw new Error(`There is no account named "${name}". "posthorn accounts" lists them.`);
  const route = routeOf(account);
  if (route.probes.length === 0) continue;
  describe(`probes of ${name}`, () => {
    const findings: Finding[] = [];
    afterAll(() => void process.stdout.write(`\n${tableOf(route, findings)}\n`));
    for (const probe of route.probes) {
      // Any verdict is a result. Only what a probe leaves behind is a failure.
      test(probe.id, { timeout: 1_800_000 }, async () => {
        const trial = new Trial(horn, account, sleep);
        const finding = await runProbe(probe, trial);
        findings.push(finding);
        expect(finding.leftBehind, `Search the account for ${trial.tag} and delete what is left`).toBeUndefined();
      });
    }
  });
}
