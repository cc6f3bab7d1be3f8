import { parseMail } from 'posthorn';
import { outbox } from 'posthorn/outbox';
import { describe, expect, test, vi } from 'vitest';
import { commands, failureOf, message, note, onSandbox, open, quickRetry, scriptedSmtp } from './fixtures.js';

const people = (count) => Array.from({ length: count }, (_, index) => `p${index}@example.com`);
const reached = (box) => box.mail.flatMap(({ recipients }) => recipients);
const recorder = () => ({ debug() {}, info() {}, warn: vi.fn(), error() {} });

/** A server that answers RCPT TO with `refuse(address, taken)`. `delivered` has each transaction's recipients. */
async function limited(refuse, { extension = '', end = (_): string | undefined => undefined } = {}) {
  const delivered: string[][] = [];
  let taken: string[] = [];
  const server = await scriptedSmtp((at, _, line) => {
    if (at === 'MAIL') taken = [];
    if (at === 'DATA' && taken.length === 0) return '554 5.5.1 No valid recipients';
    if (at === 'end') return end(taken) ?? void delivered.push(taken);
    if (at !== 'RCPT') return undefined;
    const address = line.slice('RCPT TO:<'.length, -1);
    return refuse(address, taken.length) || void taken.push(address);
  }, extension);
  return { ...server, delivered, offers: () => server.heard.filter((line) => line.startsWith('RCPT')).length };
}

describe.each(['', 'PIPELINING'])('a direct send (%s)', (extension) => {
  test.each([
    '452 4.5.3 Error: too many recipients',
    '452 too many recipients',
    '452 Requested action not taken',
    '552 Requested mail action aborted',
    '552 5.5.3 No more',
    '451 4.5.3 No more',
  ])('goes on in further transactions after "%s"', async (reply) => {
    const server = await limited((_, taken) => taken >= 3 && reply, { extension });
    const { mail } = await open({ smtp: server.at });
    const to = people(8);
    expect(await mail.send({ ...note, to })).toMatchObject({ accepted: to, rejected: [] });
    expect(server.delivered).toEqual([to.slice(0, 3), to.slice(3, 6), to.slice(6)]);
    expect(server.offers()).toBe(8 + 3 + 2);
  });

  test.each([
    ['452 4.2.2 Mailbox full', true, 3],
    ['452 Over quota', true, 3],
    ['452 Not taken', true, 4],
    ['552 5.2.2 Mailbox full', false, 3],
    ['552 Not taken', false, 4],
    ['450 4.7.1 Try later', true, 3],
    ['550 5.4.5 Daily user sending limit exceeded', true, 3],
  ])('does not loop on "%s"', async (reason, temporary, offers) => {
    const to = people(3);
    const server = await limited((address) => address === to[2] && reason, { extension });
    const { mail } = await open({ smtp: server.at }, quickRetry);
    const { accepted, rejected } = await mail.send({ ...note, to });
    expect([accepted, rejected]).toEqual([to.slice(0, 2), [{ address: to[2], reason, temporary }]]);
    expect(server.offers()).toBe(offers);
  });

  test('ends when even one recipient is too many', async () => {
    const server = await limited(() => '452 4.5.3 Too many recipients', { extension });
    const { mail } = await open({ smtp: server.at });
    expect(await failureOf(mail.send({ ...note, to: people(3) }))).toMatchObject({
      retryable: true,
      delivery: 'not-sent',
    });
    expect(server.offers()).toBe(3);
  });

  test('goes on when all who fit in the first transaction are refused', async () => {
    const to = people(4);
    const replies = ['550 5.1.1 No', '550 5.1.1 No', '452 too many recipients', '452 too many recipients'];
    const server = await limited(() => replies.shift(), { extension });
    const { accepted, rejected } = await (await open({ smtp: server.at })).mail.send({ ...note, to });
    expect([accepted, rejected.map(({ temporary }) => temporary)]).toEqual([to.slice(2), [false, false]]);
  });

  test('keeps below the limit of a server that hangs up past it', async () => {
    const to = people(6);
    const server = await limited(
      (address, taken) =>
        taken >= 2 && (address === to[4] ? '421 4.7.0 Too many errors' : '452 4.5.3 Too many recipients'),
      { extension },
    );
    expect(await (await open({ smtp: server.at })).mail.send({ ...note, to })).toMatchObject({ accepted: to });
    expect(server.delivered.flat()).toEqual(to);
  });

  test('splits the recipients for a server that counts them after the message', async () => {
    const end = (taken) => (taken.length > 2 ? '552 5.5.3 Too many recipients' : undefined);
    const server = await limited(() => undefined, { extension, end });
    const to = people(7);
    expect(await (await open({ smtp: server.at })).mail.send({ ...note, to })).toMatchObject({
      accepted: to,
      rejected: [],
    });
    expect(server.delivered.flat()).toEqual(to);
  });

  test('names each recipient when all are refused, and may pass if one may', async () => {
    const to = people(2);
    const server = await limited((address) => (address === to[0] ? '450 4.2.0 Greylisted' : '550 5.1.1 No'), {
      extension,
    });
    expect(await failureOf((await open({ smtp: server.at })).mail.send({ ...note, to }))).toMatchObject({
      delivery: 'not-sent',
      affects: 'message',
      retryable: true,
      details: {
        rejected: [
          { address: to[0], temporary: true },
          { address: to[1], temporary: false },
        ],
      },
    });
  });
});

test.each([
  ['send', (mail, to) => mail.send({ ...note, to })],
  ['raw', (mail, to) => mail.send({ raw: 'Subject: Scan\r\n\r\nHi\r\n', envelope: { to } })],
  ['reply', async (mail, to) => mail.reply((await mail.list().toArray())[0].id, { text: 'Yes', to })],
  ['forward', async (mail, to) => mail.forward((await mail.list().toArray())[0].id, { to })],
  ['sendDraft', async (mail, to) => mail.sendDraft((await mail.createDraft({ ...note, to })).id)],
])('%s sends the same bytes in each transaction, and keeps one copy', async (_, send) => {
  const logger = recorder();
  const { box, mail } = await onSandbox(undefined, { logger });
  await box.mailserver.receive(message('Question'));
  box.mailserver.quirks.recipientLimit = 2;
  const to = people(5);
  const { id, messageId, accepted } = await send(mail, to);
  expect([accepted, reached(box)]).toEqual([to, to]);
  expect(new Set(box.mail.map(({ raw }) => raw.toString())).size).toBe(1);
  expect(await parseMail(box.mail[0].raw)).toMatchObject({ messageId, date: expect.any(Date) });
  expect(await mail.list({ folder: 'sent' }).toArray()).toMatchObject([{ id, messageId }]);
  expect([await mail.drafts().toArray(), logger.warn.mock.calls]).toEqual([[], []]);
});

test('a refusal is logged without the address', async () => {
  const logger = recorder();
  const { box, mail } = await onSandbox(['smtp'], { logger });
  box.mailserver.quirks.greylisted = ['grey@example.com'];
  await mail.send({ ...note, cc: ['gone@example.invalid', 'grey@example.com'] });
  const facts = { account: 'own', refused: 2, temporary: 1, replies: ['550 5.1.1', '450 4.2.0'] };
  expect(logger.warn.mock.calls).toEqual([[facts, 'the SMTP server refused recipients']]);
});

describe('once someone has the message', () => {
  const to = people(5);
  async function failingSecond(stage, act) {
    let [transactions, taken] = [0, 0];
    const server = await scriptedSmtp((at, socket) => {
      if (at === 'MAIL') [transactions, taken] = [transactions + 1, 0];
      if (at === stage && transactions === 2) return act(socket);
      return at === 'RCPT' && ++taken > 2 ? '452 4.5.3 Too many recipients' : undefined;
    });
    return (await open({ smtp: server.at })).mail.send({ ...note, to });
  }

  test.each([
    ['MAIL', (socket) => socket.destroy(), true],
    ['MAIL', () => '550 5.4.5 Daily user sending limit exceeded', true],
    ['RCPT', () => '554 5.7.1 Relay access denied', true],
    ['end', () => '451 4.3.0 Later', true],
    ['end', () => '554 5.7.1 Spam', false],
  ])('a later failure at the %s gives a receipt', async (stage, act, temporary) => {
    expect(await failingSecond(stage, act)).toMatchObject({
      accepted: to.slice(0, 2),
      rejected: to.slice(2).map((address) => ({ address, temporary })),
    });
  });

  test('a lost reply says who has it, who may, and who does not', async () => {
    expect(await failureOf(failingSecond('end', (socket) => socket.destroy()))).toMatchObject({
      delivery: 'unknown',
      details: { accepted: to.slice(0, 2), unknown: to.slice(2, 4), rejected: [{ address: to[4], temporary: true }] },
    });
  });
});

describe('runs that go on from a handle', () => {
  const [ada, grey, gone] = [note.to, 'grey@example.com', 'gone@example.invalid'];

  /** Plays the outbox's part. The checkpoint numbered `crashAt` throws, after it is stored if `stored`. */
  async function ledger(input, quirks, { operation = 'send', crashAt = 0, stored = false } = {}) {
    const setup = vi.fn();
    const rig = await onSandbox(undefined, { plugins: [{ id: 'spy', apiVersion: 1, setup }] });
    const { operations } = setup.mock.calls[0][0];
    Object.assign(rig.box.mailserver.quirks, quirks);
    const given = operation === 'sendDraft' ? await rig.mail.createDraft(input) : input;
    const job = { handle: await operations.prepare('own', operation, given), partial: undefined, checkpoints: 0 };
    let dead = false;
    const options = () => ({
      handle: job.handle,
      since: new Date(),
      async onCheckpoint(handle, partial) {
        if (dead) throw new Error('Crashed');
        dead = ++job.checkpoints === crashAt;
        if (!dead || stored) Object.assign(job, JSON.parse(JSON.stringify({ handle, partial })));
        if (dead) throw new Error('Crashed');
      },
    });
    const run = () => operations.call('own', operation, given, options()).finally(() => (dead = false));
    return { ...rig, job, run, confirm: () => operations.confirm('own', operation, given, options()) };
  }

  test.each(['send', 'sendDraft'])(
    '%s goes only to the deferred, with the same bytes and one copy',
    async (operation) => {
      const quirks = { greylisted: [grey], greylistTries: 2 };
      const { box, mail, job, run } = await ledger({ ...note, to: [ada, grey, gone] }, quirks, { operation });
      const first = await run();
      expect(first).toMatchObject({ accepted: [ada], rejected: [{ temporary: true }, { temporary: false }] });
      expect([job.partial, await run()]).toEqual([first, first]);
      expect(await run()).toEqual({ ...first, accepted: [ada, grey], rejected: [first.rejected[1]] });
      expect(reached(box)).toEqual([ada, grey]);
      expect(box.mail[1].raw).toEqual(box.mail[0].raw);
      expect(commands(box, 'SMTP').filter((command) => command.includes(gone))).toHaveLength(1);
      expect([(await mail.list({ folder: 'sent' }).toArray()).length, await mail.drafts().toArray()]).toEqual([1, []]);
    },
  );

  test('a refusal for good of the rest gives the receipt, and trouble with the account throws', async () => {
    const { box, run } = await ledger({ ...note, to: [ada, grey] }, { greylisted: [grey] });
    await run();
    box.mailserver.quirks.recipientReplies = { [grey]: '554 5.7.1 Relay access denied' };
    expect(await failureOf(run())).toMatchObject({ affects: 'account', delivery: 'not-sent' });
    box.mailserver.quirks.recipientReplies = { [grey]: '550 5.1.1 Gone' };
    expect(await run()).toMatchObject({ accepted: [ada], rejected: [{ address: grey, temporary: false }] });
  });

  test('the copy proves a first transaction only for those whom it took', async () => {
    const rig = await ledger({ ...note, to: [ada, grey, gone] }, { greylisted: [grey], savesSent: true });
    rig.box.fail({ fault: 'accept-then-drop', match: 'send' });
    expect(await failureOf(rig.run())).toMatchObject({ delivery: 'unknown' });
    expect([await rig.confirm(), rig.job.partial]).toMatchObject([{ state: 'not-sent' }, { accepted: [ada] }]);
    expect(await rig.run()).toMatchObject({ accepted: [ada, grey], rejected: [{ address: gone }] });
    expect(reached(rig.box)).toEqual([ada, grey]);
  });

  test.each([false, true])("an earlier transaction's copy proves no later one (savesSent %s)", async (savesSent) => {
    const { box, run, confirm } = await ledger({ ...note, to: [ada, grey] }, { greylisted: [grey], savesSent });
    await run();
    box.fail({ fault: 'drop', match: 'send' });
    expect(await failureOf(run())).toMatchObject({ delivery: 'unknown', details: { unknown: [grey] } });
    expect(await confirm()).toEqual({ state: 'unknown', final: true });
  });

  test('the accepted of a confirmed message are those of its envelope', async () => {
    const input = { raw: 'To: list@example.com\r\n\r\nHi', envelope: { to: [ada] } };
    const { box, run, confirm } = await ledger(input, { savesSent: true });
    box.fail({ fault: 'accept-then-drop', match: 'send' });
    await failureOf(run());
    expect(await confirm()).toMatchObject({ state: 'sent', output: { accepted: [ada] } });
  });

  test("release 1's draft job, which has no handle, is confirmed", async () => {
    const { box, job, run, confirm } = await ledger(note, { savesSent: true }, { operation: 'sendDraft' });
    job.handle = undefined;
    box.fail({ fault: 'accept-then-drop', match: 'send' });
    await failureOf(run());
    expect(await confirm()).toMatchObject({ state: 'sent', output: { accepted: [ada] } });
  });

  test("release 1's handle is sent and confirmed", async () => {
    const { box, job, run, confirm } = await ledger(note, {});
    job.handle = { format: 1, stamp: 'from-release-1', date: 1_700_000_000_000 };
    expect(await confirm()).toEqual({ state: 'unknown' });
    await run();
    expect(box.mail[0].raw.toString()).toContain('X-Posthorn-Id: from-release-1');
    expect(await confirm()).toMatchObject({ state: 'sent', output: { accepted: [ada] } });
  });

  test.each([1, 2, 3, 4, 5].flatMap((crashAt) => [false, true].map((stored) => ({ crashAt, stored }))))(
    'a crash at checkpoint $crashAt (stored: $stored) doubles nobody and claims nobody falsely',
    async (crash) => {
      const to = people(4);
      const { box, mail, job, run, confirm } = await ledger({ ...note, to }, { recipientLimit: 2 }, crash);
      await run().catch(() => {});
      expect(job.checkpoints).toBe(crash.crashAt);
      const found = await confirm();
      const receipt = found.state === 'not-sent' ? await run() : found.output;
      expect(reached(box)).toEqual(to.slice(0, reached(box).length));
      if (found.state !== 'unknown') expect([receipt.accepted, reached(box)]).toEqual([to, to]);
      expect((await mail.list({ folder: 'sent' }).toArray()).length).toBeLessThan(2);
    },
  );
});

test('the outbox sends past a limit, to each recipient once', async () => {
  const { box, horn } = await onSandbox(['smtp'], { plugins: [outbox()] });
  box.mailserver.quirks.recipientLimit = 2;
  const to = people(5);
  const { id } = await horn.outbox.add('own', 'send', { ...note, to });
  await horn.outbox.drain();
  expect([await horn.outbox.get(id), reached(box)]).toMatchObject([{ state: 'sent', output: { accepted: to } }, to]);
});

test('a draft that is sent directly leaves Drafts, though a recipient is deferred', async () => {
  const { box, mail } = await onSandbox();
  box.mailserver.quirks.greylisted = ['grey@example.com'];
  const { rejected } = await mail.sendDraft((await mail.createDraft({ ...note, cc: 'grey@example.com' })).id);
  expect([rejected, await mail.drafts().toArray()]).toMatchObject([[{ temporary: true }], []]);
});

test.each([
  ['send', false],
  ['send', true],
  ['sendDraft', true],
])('a queued %s reaches a deferred recipient later (first reply lost: %s)', async (operation, isLost) => {
  const { box, horn, mail } = await onSandbox(undefined, { plugins: [outbox({ retryDelayMs: 1 })] });
  const grey = 'grey@example.com';
  Object.assign(box.mailserver.quirks, { greylisted: [grey], savesSent: true });
  if (isLost) box.fail({ fault: 'accept-then-drop', match: 'send' });
  const input = { ...note, bcc: grey };
  const { id } = await horn.outbox.add('own', operation, operation === 'send' ? input : await mail.createDraft(input));
  await horn.outbox.start();
  const done = { state: 'sent', output: { accepted: [note.to, grey], rejected: [] } };
  await vi.waitFor(async () => expect(await horn.outbox.get(id)).toMatchObject(done), 20_000);
  expect([reached(box), await mail.drafts().toArray()]).toEqual([[note.to, grey], []]);
});
