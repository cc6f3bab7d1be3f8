import { google } from 'posthorn/google';
import { mailserver } from 'posthorn/mailserver';
import { microsoft } from 'posthorn/microsoft';
import { type Sandbox, sandbox } from 'posthorn/sandbox';
import { type ProviderFixture, type ProviderTools, providerSuite } from 'posthorn/testing';
import { twitter } from 'posthorn/twitter';
import { describe, test } from 'vitest';

type Open = (box: Sandbox, tools: ProviderTools) => Promise<Omit<ProviderFixture, 'delivered'>>;

const mailCalls = (to: string) => ({
  send: (subject) => ({ to, subject, text: 'A note', attachments: [{ filename: 'a.txt', content: 'A file' }] }),
  list: () => ({}),
});

const onRest =
  (make: typeof google | typeof microsoft, vendor: 'google' | 'microsoft', scopes: string[]): Open =>
  async (box) => ({
    provider: make({ ...box[vendor].options, pacing: false }),
    account: { address: box[vendor].address, tokens: box[vendor].issueTokens({ scopes }) },
    calls: { ...mailCalls(box[vendor].address), watch: () => ({}) },
    secrets: [box[vendor].options.clientSecret ?? ''],
  });

const onServers =
  (reading: 'imap' | 'pop3'): Open =>
  async ({ mailserver: { address, password, ...servers } }, { relay }) => ({
    provider: mailserver(),
    account: {
      address,
      password,
      smtp: { ...servers.smtp, port: await relay(servers.smtp) },
      [reading]: { ...servers[reading], port: await relay(servers[reading]) },
    },
    calls: mailCalls(address),
  });

describe.each<[string, Open]>([
  ['Gmail', onRest(google, 'google', ['https://mail.google.com/'])],
  ['Graph', onRest(microsoft, 'microsoft', ['User.Read', 'Mail.Send', 'Mail.ReadWrite'])],
  ['SMTP and IMAP', onServers('imap')],
  ['SMTP and POP3', onServers('pop3')],
  [
    'X',
    async (box) => ({
      provider: twitter(box.twitter.options),
      account: { tokens: box.twitter.issueTokens() },
      calls: {
        post: (text) => ({ text }),
        sendDm: (text) => ({ userId: box.twitter.userId, text }),
        timeline: () => ({}),
        me: () => ({}),
      },
    }),
  ],
])('%s', (_, open) => {
  const suite = providerSuite(async (tools) => {
    const box = await sandbox();
    const texts = () => [
      ...box.mail.map(({ subject }) => subject),
      ...[...box.posts, ...box.twitter.dms].map(({ text }) => text),
    ];
    return {
      ...(await open(box, tools)),
      delivered: (mark) => texts().filter((text) => text === mark).length,
      waitMs: 30_000,
      close: () => box.close(),
    };
  });
  for (const { name, run } of suite) test(name, run);
});
