import type { DeliveryDescription } from '../plugin/context.js';
import { composeMail } from './compose.js';
import type { OutgoingMail } from './outgoing.js';
import { parseMail } from './parse.js';
import { readRawMessage } from './raw-message.js';

/** The subject and the envelope's recipients of a message, raw or not. */
export async function describeMail(message: OutgoingMail): Promise<DeliveryDescription> {
  const { envelope } = await composeMail(message, { recipients: 'headers' });
  return { subject: await subjectOf(message), recipients: envelope.to };
}

async function subjectOf({ raw, subject }: OutgoingMail): Promise<string | undefined> {
  if (!raw) return subject;
  const { headers } = await readRawMessage(raw.content);
  const head = headers.filter(({ name }) => name === 'subject' || name === 'content-type').map(({ text }) => text);
  return (await parseMail(Buffer.from(head.join('\n'), 'latin1'))).subject || undefined;
}
