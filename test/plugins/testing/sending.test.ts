import { composeMail, createPosthorn, defineProvider, memoryStore, PosthornError, parseMail } from 'posthorn';
import { sendOnlyOperations } from 'posthorn/plugin';
import { mailSuite } from 'posthorn/testing';
import { expect, onTestFinished, test } from 'vitest';

const address = 'app@example.com';

async function open(toService, backend = {}) {
  const sent = [];
  const operations = sendOnlyOperations({
    async send(message) {
      const composed = await composeMail(message, { recipients: 'envelope', from: address });
      sent.push(await toService(message, composed));
      return { accepted: composed.envelope.to, rejected: [] };
    },
    ...backend,
  });
  const plugins = [defineProvider({ id: 'sender', apiVersion: 1, operations })];
  const horn = createPosthorn({ plugins, store: memoryStore() });
  onTestFinished(() => horn.close());
  await horn.accounts.add('app', { provider: 'sender', address });
  return { horn, mail: horn.mail('app'), address, sent: () => sent, waitMs: 0 };
}

const asMime = async (_, { content, envelope }) => ({
  ...(await parseMail(await content.bytes())),
  recipients: envelope.to,
});
const asJson = async ({ to = [], cc = [], bcc = [], subject, text, html }, { attachments }) => ({
  recipients: [...to, ...cc, ...bcc].map((person) => person.address),
  subject,
  text,
  html,
  attachments: await Promise.all(attachments.map(async (file) => ({ ...file, content: await file.content.bytes() }))),
});
const refusing = (...fields) => ({
  check(_, message) {
    const field = fields.find((name) => message[name]);
    if (field) throw new PosthornError('unsupported', `The service takes no ${field}`);
  },
});

test.each([
  ['sends MIME', asMime, {}, []],
  ['refuses envelope and raw', asJson, refusing('envelope', 'raw'), []],
  ['ignores envelope', asJson, refusing('raw'), [/envelope names/]],
  ['ignores raw', asJson, refusing('envelope'), [/raw message/]],
  [
    'sends an empty message to the recipients of a raw one',
    async (message, composed) => ({ ...(await asJson(message, composed)), recipients: composed.envelope.to }),
    {},
    [/raw message/],
  ],
  ['drops attachments', async (...given) => ({ ...(await asMime(...given)), attachments: [] }), {}, [/attachments/]],
])('the sending checks judge a provider that %s', async (_, toService, backend, expected) => {
  const failed = [];
  for (const { name, run } of mailSuite.sending(() => open(toService, backend)))
    await run().catch(() => failed.push(name));
  expect(failed).toEqual(expected.map((name) => expect.stringMatching(name)));
});

test('a send-only provider lists only what it has, and horn.mail refuses the rest by name', async () => {
  const { horn, mail } = await open(asMime);
  const own = horn.operations.list().filter(({ provider }) => provider === 'sender');
  expect(own.map(({ name }) => name)).toEqual(['send', 'profile', 'senders']);
  expect(await mail.supports('conversation')).toBe(false);
  await expect(mail.get('1')).rejects.toMatchObject({ code: 'unsupported', message: expect.stringContaining('get') });
});

test("the account's display name is in its profile, and in From unless the message names a sender", async () => {
  const { mail, sent } = await open(asMime, { nameOf: () => 'Weiß,\r\nSupport' });
  const own = { name: 'Weiß, Support', address };
  await mail.send({ to: 'ada@example.com' });
  await mail.send({ to: 'ada@example.com', from: 'bo@example.com' });
  expect(sent().map(({ from }) => from)).toEqual([own, { name: '', address: 'bo@example.com' }]);
  expect([await mail.profile(), await mail.senders()]).toEqual([own, [own]]);
});
