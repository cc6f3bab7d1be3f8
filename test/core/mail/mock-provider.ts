import { composeMail, createPosthorn, defineProvider, mailOperations, memoryStore } from 'posthorn';
import { onTestFinished } from 'vitest';

/** A mailbox whose transport keeps what it composes, and holds `original` as its one message. */
export async function recordingMailbox({
  recipients = 'headers',
  original = '',
  backend = {},
  scopes = undefined,
} = {}) {
  const sent = [];
  const operations = mailOperations({
    async send(message, { account }) {
      const { content, envelope } = await composeMail(message, { recipients, from: account.address });
      const [whole, cut] = [await content.bytes(), Math.floor(content.size * 0.7)];
      const inRanges = Buffer.concat([await content.bytes(0, cut), await content.bytes(cut)]);
      sent.push({ raw: whole, size: content.size, inRanges, envelope });
      return { accepted: envelope.to, rejected: [] };
    },
    get: async (id) => ({ id, raw: Buffer.from(original) }),
    ...backend,
  });
  const horn = createPosthorn({
    plugins: [defineProvider({ id: 'box', apiVersion: 1, operations })],
    store: memoryStore(),
  });
  onTestFinished(() => horn.close());
  await horn.accounts.add('me', { provider: 'box', address: 'me@example.com', scopes });
  return { mail: horn.mail('me'), sent };
}
