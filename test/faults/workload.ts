import { createHash } from 'node:crypto';
import type { Sandbox } from 'posthorn/sandbox';

/** Numbers from 0 to 1 that follow from the seed. */
export function randomFrom(seed: string) {
  let draws = 0;
  return () => createHash('sha256').update(`${seed}:${draws++}`).digest().readUInt32BE() / 2 ** 32;
}

export interface Sender {
  name: string;
  route: 'Gmail' | 'Graph' | 'SMTP' | 'X';
  /** Its scopes or servers allow no look-up. */
  blind?: boolean;
  /** Fresh credentials, for `accounts.add`. */
  signIn(box: Sandbox): { provider: string };
}

const oauth = (box: Sandbox, provider: 'google' | 'microsoft', address: string, scopes?: string[]) => ({
  ...{ provider, address, scopes },
  tokens: box[provider].issueTokens({ address, scopes }),
});

const byPassword = ({ mailserver: { password, smtp } }: Sandbox, address: string) => ({
  ...{ provider: 'mailserver', address, password, smtp },
});

export const SENDERS: Sender[] = [
  { name: 'gmail', route: 'Gmail', signIn: (box) => oauth(box, 'google', 'full@gmail.test') },
  {
    name: 'gmail-send-only',
    route: 'Gmail',
    signIn: (box) => oauth(box, 'google', 'send@gmail.test', ['https://www.googleapis.com/auth/gmail.send']),
  },
  { name: 'graph', route: 'Graph', signIn: (box) => oauth(box, 'microsoft', 'full@outlook.test') },
  {
    name: 'graph-no-drafts',
    route: 'Graph',
    signIn: (box) => oauth(box, 'microsoft', 'read@outlook.test', ['Mail.Send', 'Mail.Read', 'offline_access']),
  },
  {
    name: 'graph-send-only',
    route: 'Graph',
    blind: true,
    signIn: (box) => oauth(box, 'microsoft', 'send@outlook.test', ['Mail.Send', 'offline_access']),
  },
  {
    name: 'smtp-oauth',
    route: 'SMTP',
    signIn: (box) => ({
      ...oauth(box, 'google', 'smtp@gmail.test'),
      ...{ transport: 'smtp', smtp: box.mailserver.smtp, imap: box.mailserver.imap },
    }),
  },
  {
    name: 'smtp-password',
    route: 'SMTP',
    signIn: (box) => ({ ...byPassword(box, 'both@mail.test'), imap: box.mailserver.imap }),
  },
  { name: 'smtp-no-imap', route: 'SMTP', blind: true, signIn: (box) => byPassword(box, 'smtp@mail.test') },
  { name: 'x', route: 'X', signIn: (box) => ({ provider: 'twitter', tokens: box.twitter.issueTokens() }) },
  {
    name: 'x-oauth1',
    route: 'X',
    signIn(box) {
      const { consumerKey, consumerSecret, accessToken, accessSecret } = box.twitter.issueKeys('other');
      const tokens = { accessToken, tokenSecret: accessSecret };
      return { provider: 'twitter', clientId: consumerKey, clientSecret: consumerSecret, tokens };
    },
  },
];

export interface Order {
  key: string;
  sender: Sender;
  operation: string;
  input: object;
  /** The subject of the message, or the text of each post, in order. No two are the same in a run. */
  texts: string[];
  file?: Buffer | undefined;
  /** Those of a message's recipients who should get it. */
  recipients?: string[] | undefined;
}

/** The sandbox refuses this address, defers the next at first, and takes this many in one transaction. */
export const REFUSED = 'nobody@example.invalid';
export const greylistedFor = (job: number) => `grey-${job}@example.com`;
export const RECIPIENT_LIMIT = 2;

/** The mailboxes that two accounts' names are given to for a while. Nothing may leave from them. */
export const STRANGERS: Record<string, (box: Sandbox) => { provider: string }> = {
  gmail: (box) => oauth(box, 'google', 'stranger@gmail.test'),
  'smtp-password': (box) => byPassword(box, 'stranger@mail.test'),
};

const PIXEL = Buffer.from(
  'iVBORw0KGgoAAAANSUhEUgAAAAEAAAABCAYAAAAfFcSJAAAADUlEQVR42mNk+M9QDwADhgGAWjR9awAAAABJRU5ErkJggg==',
  'base64',
);

export function ordersFor(jobs: number, random: () => number): Order[] {
  return Array.from({ length: jobs }, (_, number) => {
    const route = ['Gmail', 'Graph', 'SMTP', 'X'][number % 4];
    const senders = SENDERS.filter((sender) => sender.route === route);
    const sender = senders[Math.floor(number / 4) % senders.length] as Sender;
    const key = `job ${number}`;
    const kind = random();
    if (route !== 'X') {
      // A few are larger than a stored part.
      const file = kind < 0.2 ? Buffer.alloc(kind < 0.01 ? 600_000 : 2000, key) : undefined;
      const attachments = file && [{ filename: 'data.bin', content: file }];
      const isPartial = route === 'SMTP' && kind > 0.7;
      const others = ['bo', 'cy', 'di'].map((name) => `${name}@example.com`);
      const recipients = ['ada@example.com', ...(isPartial ? [greylistedFor(number), ...others] : [])];
      const to = isPartial ? [REFUSED, ...recipients] : recipients;
      const input = { to, subject: key, text: 'The same in every message.', attachments };
      return { key, sender, operation: 'send', input, texts: [key], file, recipients };
    }
    // X escapes the signs and shortens the link, so a look-up must undo both.
    const text = `${key}: tea & <cake> at https://example.com/menu`;
    if (kind < 0.25) {
      const texts = [1, 2, 3].map((part) => `${text} (${part})`);
      return { key, sender, operation: 'thread', input: { posts: texts.map((one) => ({ text: one })) }, texts };
    }
    const media = kind > 0.9 ? [{ content: PIXEL }] : undefined;
    return { key, sender, operation: 'post', input: { text, media }, texts: [text] };
  });
}
