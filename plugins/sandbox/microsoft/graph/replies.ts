import { z } from 'zod';
import { escapeHtml } from '../../harness/index.js';
import { type Content, emptyContent, type Person, referencesOf, textOf } from '../exchange/content.js';
import type { Item } from '../exchange/mailbox.js';
import { bodyOf, type Call, itemOf, type Method, method, toSend, toWrite } from './api.js';
import { fail } from './errors.js';
import { edited, isMime, messageSchema, mimeIn, people } from './message-input.js';
import { saved } from './messages.js';
import { newDraft, send } from './sending.js';

const kinds = ['Reply', 'ReplyAll', 'Forward'] as const;
type Kind = (typeof kinds)[number];

const replySchema = z.strictObject({ comment: z.string().nullish(), message: messageSchema.optional() });
const forwardSchema = replySchema.extend({ toRecipients: people });

function addressed({ box }: Call, kind: Kind, original: Content): Partial<Content> {
  if (kind === 'Forward') return { attachments: original.attachments };
  const author = original.replyTo.length > 0 || !original.from ? original.replyTo : [original.from];
  if (kind === 'Reply') return { to: author };
  const isOther = ({ address }: Person): boolean => address.toLowerCase() !== box.address;
  return { to: [...author, ...original.to.filter(isOther)], cc: original.cc.filter(isOther) };
}

async function draftFor(call: Call, kind: Kind): Promise<Item> {
  const { content: original, conversationId } = itemOf(call);
  if (isMime(call)) return newDraft(call, await mimeIn(call), conversationId);
  const input = bodyOf<z.infer<typeof forwardSchema>>(call.request, kind === 'Forward' ? forwardSchema : replySchema);
  const { comment, message = {}, toRecipients } = input;
  if (comment && message.body)
    fail('SamePropertyContentConflictBody', 'Give either comment or message.body, not both.');
  if (toRecipients && message.toRecipients) fail('SamePropertyContentConflictToRecipients', 'Give toRecipients once.');
  const content = {
    ...emptyContent(),
    subject: `${kind === 'Forward' ? 'FW' : 'RE'}: ${original.subject.replace(/^(?:re|fwd?):\s*/i, '')}`,
    html: `<html><body>${comment ?? ''}<hr>${original.html ?? escapeHtml(textOf(original))}</body></html>`,
    headers: [
      { name: 'References', value: [...referencesOf(original), original.messageId].join(' ') },
      { name: 'In-Reply-To', value: original.messageId },
    ],
    ...addressed(call, kind, original),
  };
  return edited(call, newDraft(call, content, conversationId), { toRecipients, ...message });
}

export const replyMethods: readonly Method[] = kinds.flatMap((kind) => [
  method(`POST ~/messages/:id/create${kind}`, 'draft', toWrite, async (call) =>
    saved(call, await draftFor(call, kind)),
  ),
  method(`POST ~/messages/:id/${kind}`, 'send', toSend, async (call) => send(call, await draftFor(call, kind))),
]);
