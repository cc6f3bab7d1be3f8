import { outbox } from 'posthorn/outbox';
import { mailSuite } from 'posthorn/testing';
import { afterAll, beforeAll, describe, expect, onTestFinished, test, vi } from 'vitest';
import { message, open } from '../providers/mailserver/fixtures.js';
import { startCourier } from '../support/courier.js';
import { startCyrus } from '../support/cyrus.js';
import { failureOf } from '../support/failure.js';
import { organizingCases } from '../support/imap-organizing.js';
import { RECIPIENT_LIMIT, startPostfix } from '../support/postfix.js';

// One file for all three servers, since a machine can run only one Courier.
const USERS = Array.from({ length: 200 }, (_, index) => `user${index}`);
const unused = [...USERS];
let cyrus: Awaited<ReturnType<typeof startCyrus>>;
let courier: Awaited<ReturnType<typeof startCourier>>;
let postfix: Awaited<ReturnType<typeof startPostfix>>;
beforeAll(async () => {
  cyrus = await startCyrus();
  courier = await startCourier(USERS);
  postfix = await startPostfix({ lmtpPort: cyrus.lmtpPort, homes: courier.homes, users: USERS });
});
afterAll(() => Promise.all([postfix?.close(), cyrus?.close(), courier?.close()]));

/** A new user of one of the two servers, who sends through Postfix. */
async function newUser(name, { protocol = 'imap', smtp = postfix.smtp, ...options } = {}) {
  const user = String(unused.shift());
  const address = `${user}@${name}.test`;
  postfix.addUser(user);
  if (name === 'cyrus') cyrus.addUser(user);
  const reader = { cyrus, courier }[name][protocol];
  return { user, address, ...(await open({ address, user, smtp, [protocol]: reader }, options)) };
}

const subjects = async (listing) => (await listing.toArray()).map(({ subject }) => subject);
const until = (check) => vi.waitFor(check, { timeout: 30_000, interval: 50 });
const receives = (mail, expected) => until(async () => expect(await subjects(mail.list())).toEqual(expected));

describe.each([
  ['cyrus', 'imap'],
  ['cyrus', 'pop3'],
  ['courier', 'imap'],
  ['courier', 'pop3'],
])("the mail contract over Postfix and %s's %s", (name, protocol) => {
  const suite = mailSuite(async () => {
    const { mail, address } = await newUser(name, { protocol });
    return { mail, address, waitMs: 20_000 };
  });
  for (const { name, run } of suite) test(name, run);
});

describe.each(['cyrus', 'courier'])('organizing on %s', (name) =>
  organizingCases(async () => {
    const { mail, address, user } = await newUser(name);
    // It has no IMAP, and so leaves no copy in Sent.
    const sender = await open({ address, user, smtp: postfix.smtp });
    return { mail, receive: (raw) => sender.mail.send({ raw, envelope: { from: address, to: [address] } }) };
  }),
);

describe('on Courier, where a later delivery may sort before an earlier one', () => {
  test('delete removes the message that was listed', async () => {
    const { user, mail } = await newUser('courier');
    courier.receive(user, '1700000000.V9.test', message('Spam'));
    const [{ id }] = await mail.list().toArray();
    courier.receive(user, '1700000000.V1.test', message('Contract'));
    await mail.delete(id);
    expect(await subjects(mail.list())).toEqual(['Contract']);
  });

  test('changes tells of each message once', async () => {
    const { user, mail } = await newUser('courier');
    let { cursor } = await mail.changes();
    const told: string[] = [];
    for (const number of ['3', '2', '1']) {
      courier.receive(user, `1700000000.V${number}.test`, message(number));
      const batch = await mail.changes(cursor);
      cursor = batch.cursor;
      for (const { type, id } of batch.changes) told.push(`${type} ${(await mail.get(id)).subject}`);
    }
    expect(told).toEqual(['added 3', 'added 2', 'added 1']);
  });

  test('the id of a message that POP3 removed does not pass to the next', async () => {
    const { user, address, mail } = await newUser('courier');
    courier.receive(user, '1700000000.V1.test', message('Removed'));
    const [{ id }] = await mail.list().toArray();
    const popper = (await open({ address, user, pop3: courier.pop3 })).mail;
    await popper.delete((await popper.list().toArray())[0].id);
    courier.receive(user, '1700000000.V2.test', message('Next'));
    expect(await failureOf(mail.delete(id))).toMatchObject({ code: 'not-found' });
    expect(await subjects(mail.list())).toEqual(['Next']);
  });
});

describe('on Courier', () => {
  test('every send is copied to Sent, under INBOX, and a draft can be saved after a look at Drafts', async () => {
    const { address, mail } = await newUser('courier');
    for (const subject of ['one', 'two']) await mail.send({ to: address, subject, text: 'Text' });
    expect(await subjects(mail.list({ folder: 'sent' }))).toEqual(['two', 'one']);
    await mail.updateDraft((await mail.createDraft({ subject: 'first' })).id, { subject: 'second' });
    expect(await subjects(mail.drafts())).toEqual(['second']);
    await mail.createDraft({ subject: 'third' });
    expect(await subjects(mail.drafts())).toEqual(['third', 'second']);
    expect(await mail.folders()).toContainEqual({ id: 'INBOX.Sent', name: 'Sent', role: 'sent' });
  });

  test('a nested folder takes no role', async () => {
    const { mail } = await newUser('courier');
    for (const name of ['Angebote/Sent', 'Gesendete Objekte', 'Projects/Trash']) await mail.createFolder(name);
    const withRole = (await mail.folders()).filter(({ role }) => role).map(({ id }) => id);
    expect(withRole.sort()).toEqual(['INBOX', 'INBOX.Gesendete Objekte']);
  });

  test('changes tells of a label that was added or removed', async () => {
    const { user, mail } = await newUser('courier');
    courier.receive(user, '1700000000.V1.test', message('Labelled'));
    const [{ id }] = await mail.list().toArray();
    for (const labels of [{ add: ['urgent'] }, { remove: ['urgent'] }]) {
      const { cursor } = await mail.changes();
      await mail.label(id, labels);
      expect((await mail.changes(cursor)).changes).toEqual([{ type: 'updated', id }]);
    }
  });

  test('a watch keeps its interval, though IDLE looks once a minute', async () => {
    const { user, mail } = await newUser('courier');
    const { cursor } = await mail.changes();
    const stop = new AbortController();
    onTestFinished(() => stop.abort());
    const told: string[] = [];
    const follow = async () => {
      for await (const { type } of mail.watch({ cursor, intervalMs: 300 }, { signal: stop.signal })) told.push(type);
    };
    follow().catch(() => {});
    setTimeout(() => courier.receive(user, '1700000000.V1.test', message('News')), 1000);
    await until(() => expect(told).toEqual(['added']));
  });
});

describe.each(['lrswipte', 'lr'])('on Cyrus, where a colleague shares folders with the rights %s', (rights) => {
  async function withColleague() {
    const [own, colleague] = [await newUser('cyrus'), await newUser('cyrus')];
    for (const [folder, use] of [
      ['Sent', ' (USE (\\Sent))'],
      ['Trash', ''],
      ['Drafts', ''],
    ]) {
      cyrus.command(colleague.user, `CREATE ${folder}${use}`);
      cyrus.command(colleague.user, `SETACL ${folder} ${own.user} ${rights}`);
    }
    await colleague.mail.createDraft({ subject: 'Theirs' });
    return { ...own, colleague };
  }

  test("Sent copies, trash and drafts stay in the user's own folders", async () => {
    const { mail, address, colleague } = await withColleague();
    await mail.send({ bcc: address, subject: 'Private', text: 'Text' });
    await receives(mail, ['Private']);
    await mail.trash((await mail.list().toArray())[0].id);
    expect(await subjects(mail.drafts())).toEqual([]);
    for (const folder of ['Sent', 'Trash']) {
      expect(await subjects(colleague.mail.list({ folder })), folder).toEqual([]);
      expect(await subjects(mail.list({ folder })), folder).toEqual(['Private']);
    }
  });

  test('all leaves out the shared folders, which can be read by name', async () => {
    const { mail, colleague } = await withColleague();
    expect(await subjects(mail.list({ folder: 'all' }))).toEqual([]);
    expect(await subjects(mail.list({ folder: `Other Users/${colleague.user}/Drafts` }))).toEqual(['Theirs']);
  });
});

describe('through Postfix', () => {
  const inboxes = (people, expected) => Promise.all(people.map(({ mail }) => receives(mail, expected)));

  test('recipients past its limit get the message too, each once', async () => {
    const { mail } = await newUser('courier', { smtp: postfix.limited });
    const people = await Promise.all(Array.from({ length: 2 * RECIPIENT_LIMIT + 1 }, () => newUser('courier')));
    const to = people.map(({ address }) => address);
    expect(await mail.send({ to, subject: 'To all', text: 'Text' })).toMatchObject({ accepted: to, rejected: [] });
    await inboxes(people, ['To all']);
    expect(await subjects(mail.list({ folder: 'sent' }))).toEqual(['To all']);
  });

  test('a direct send names a greylisted recipient as refused for now', async () => {
    const { mail, address } = await newUser('courier');
    const grey = await newUser('courier');
    postfix.greylisted.add(grey.address);
    expect(await mail.send({ to: [address, grey.address], subject: 'Soon', text: 'Text' })).toMatchObject({
      accepted: [address],
      rejected: [{ address: grey.address, reason: expect.stringMatching(/^450/), temporary: true }],
    });
  });

  test('the outbox tries a greylisted recipient again, and nobody else', async () => {
    const { horn, mail, address } = await newUser('courier', { plugins: [outbox({ retryDelayMs: 100 })] });
    const grey = await newUser('cyrus');
    postfix.greylisted.add(grey.address);
    const to = [address, grey.address];
    const { id } = await horn.outbox.add('own', 'send', { to, subject: 'Soon', text: 'Text' });
    await horn.outbox.drain();
    await receives(mail, ['Soon']);
    expect(await subjects(grey.mail.list())).toEqual([]);
    postfix.greylisted.delete(grey.address);
    await until(async () => {
      await horn.outbox.drain();
      expect(await horn.outbox.get(id)).toMatchObject({ state: 'sent', output: { accepted: to, rejected: [] } });
    });
    await inboxes([grey, { mail }], ['Soon']);
  });
});

test("a full Cyrus mailbox is the account's trouble", async () => {
  const { user, mail } = await newUser('cyrus');
  cyrus.command('admin', `SETQUOTA user/${user} (STORAGE 1)`);
  const refusal = await failureOf(mail.createDraft({ subject: 'Large', text: 'word '.repeat(2000) }));
  expect(refusal).toMatchObject({ code: 'rejected', affects: 'account', delivery: 'not-sent' });
});
