import { z } from 'zod';
import { isAddress, type MockResponse, refuse, withHeaders } from '../../harness/index.js';
import { type Content, emptyContent, isCustom, newId } from '../exchange/content.js';
import { type Item, noMarks } from '../exchange/mailbox.js';
import { mimeOf, parsedOf } from '../exchange/mime-writer.js';
import { sharedAddress } from '../identity/tenants.js';
import { bodyOf, type Call, itemToChange, type Method, method, toSend } from './api.js';
import { fail, graphError } from './errors.js';
import { edited, isMime, messageSchema, mimeIn } from './message-input.js';
import { aliasesOf } from './users.js';

/** A draft that is not saved yet. */
export function newDraft({ box }: Call, content = emptyContent(), conversationId?: string): Item {
  return box.create({ content, folder: box.folder('drafts'), stage: 'draft', marks: noMarks, conversationId });
}

function checkSendable({ graph, access, box }: Call, { from, to, cc, bcc, attachments }: Content): string[] {
  if (graph.quirks.sendingBlocked) fail('ErrorMessageSubmissionBlocked');
  const sender = from?.address.toLowerCase() ?? box.address;
  const isOwn = [box.address, ...aliasesOf(graph, box.address)].some((own) => own.toLowerCase() === sender);
  if (!isOwn && !(sender === sharedAddress && access.scopes.includes('Mail.Send.Shared'))) {
    fail('ErrorSendAsDenied');
  }
  const recipients = [...to, ...cc, ...bcc].map(({ address }) => address);
  if (recipients.length === 0 || !recipients.every(isAddress)) {
    fail('ErrorInvalidRecipients', 'At least one recipient is not valid. A message needs valid recipients.');
  }
  if (recipients.length > 500) fail('ErrorTooManyRecipients', 'A message takes 500 recipients at most.');
  const size = attachments.reduce((sum, { bytes }) => sum + bytes.length, 0);
  if (size > graph.quirks.messageLimitBytes) fail('ErrorMessageSizeExceeded');
  const waitMs = graph.harness.limits && box.recipients.spend(recipients.length);
  if (waitMs) refuse(graphError('ErrorExceededMessageLimit', { waitMs }));
  return [...new Set(recipients)];
}

function withoutCustomHeaders(content: Content): Content {
  if (!content.raw) return content;
  const gone = Object.fromEntries(content.headers.filter(isCustom).map(({ name }) => [name, null]));
  return { ...content, headers: content.headers.filter((one) => !isCustom(one)), raw: withHeaders(content.raw, gone) };
}

/** A part that came without a file name has one that Exchange made up. */
function withoutAlternatives(content: Content): Content {
  const attachments = content.attachments.filter(
    ({ name, contentType }) => !(/^ATT\d+$/.test(name) && /^text\/(?!calendar)/.test(contentType)),
  );
  return attachments.length === content.attachments.length ? content : { ...content, attachments, raw: undefined };
}

export async function send(call: Call, draft: Item, saveCopy = true): Promise<MockResponse> {
  const { box, graph } = call;
  const recipients = checkSendable(call, draft.content);
  // Before the first await, so that of two racing sends one gets a 404.
  if (box.find(draft.immutableId)) box.remove(draft);
  const from = draft.content.from ?? { name: '', address: box.address };
  const kept = graph.quirks.dropsAlternatives ? withoutAlternatives(draft.content) : draft.content;
  const content = { ...kept, from, date: new Date() };
  const { raw, bcc } = content;
  const outgoing = { ...content, bcc: [], raw: raw && bcc.length > 0 ? withHeaders(raw, { Bcc: null }) : raw };
  const parsed = await parsedOf(outgoing);
  const copy = graph.quirks.sentLosesCustomHeaders ? withoutCustomHeaders(content) : content;
  if (saveCopy) box.fileSent(draft, copy, graph.harness.startIndexing(), !graph.quirks.sentCopyGetsNewId);
  const envelope = { service: 'microsoft', from: from.address, recipients, raw: mimeOf(outgoing) } as const;
  graph.harness.postOffice.deliverParsed(envelope, parsed);
  return { status: 202 };
}

const sendMailSchema = z.strictObject({
  message: messageSchema,
  // Microsoft's own examples give it as a string.
  saveToSentItems: z.union([z.boolean(), z.stringbool()]).default(true),
});

export const sendingMethods: readonly Method[] = [
  method('POST /sendMail', 'send', toSend, async (call) => {
    const conversationId = call.graph.quirks.mimeRepliesStartThreads ? newId('AAQkAG') : undefined;
    if (isMime(call)) return send(call, newDraft(call, await mimeIn(call), conversationId));
    const { message, saveToSentItems } = bodyOf(call.request, sendMailSchema);
    return send(call, edited(call, newDraft(call), message), saveToSentItems);
  }),
  method('POST ~/messages/:id/send', 'send', toSend, (call) => {
    const waiting = call.graph.quirks.resubmitsDrafts && call.box.findInTransit(call.request.params.id ?? '');
    const draft = waiting || itemToChange(call);
    return draft.stage === 'draft' ? send(call, draft) : fail('ErrorInvalidOperation', 'Only a draft can be sent.');
  }),
];
