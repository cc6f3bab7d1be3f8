import { randomInt } from 'node:crypto';
import { z } from 'zod';
import {
  headerOf,
  headersOf,
  isAddress,
  mailboxesOf,
  type ParsedMail,
  parseMime,
  randomId,
  refuse,
  withHeaders,
} from '../harness/index.js';
import { type Call, type Rule, validated } from './api.js';
import { apiError, invalid, userRateLimit } from './errors.js';
import { type Content, type Message, summaryOf } from './mailbox.js';

/** A method that takes a message, as JSON `raw` or as an upload. */
export interface Writer extends Rule {
  write(call: Call, metadata: unknown, media: Buffer | undefined): Promise<unknown>;
}

const messageSchema = z.strictObject({
  id: z.string().optional(),
  threadId: z.string().nullish(),
  labelIds: z.array(z.string()).optional(),
  raw: z
    .string()
    .regex(/^[\w-]*={0,2}$/, 'Base64 decoding failed: raw must be base64url')
    .optional(),
});
const draftSchema = z.strictObject({ id: z.string().optional(), message: messageSchema.optional() });

function bytesIn(
  { gmail }: Call,
  message: { raw?: string | undefined } | undefined,
  media: Buffer | undefined,
): Buffer {
  const bytes = media ?? Buffer.from(message?.raw ?? '', 'base64url');
  if (bytes.length === 0)
    invalid("'raw' RFC822 payload message string or uploading message via /upload/* URL required");
  if (!media && bytes.length > gmail.quirks.jsonLimitBytes)
    refuse(apiError('uploadTooLarge', 413, 'Request Entity Too Large'));
  return bytes;
}

/** What Gmail does to the header of a message that it takes. */
async function stamp({ gmail: { quirks }, box }: Call, raw: Buffer): Promise<Content> {
  const changes: Record<string, string> = {};
  const from = headerOf(raw, 'from');
  const [, name = '', address = from] = /^(.*)<([^<>]*)>$/.exec(from ?? '') ?? [];
  if (!address || (quirks.rewriteFrom && !box.senders.get(address.toLowerCase())?.verified))
    changes.From = `${name}<${box.address}>`;
  if (!headerOf(raw, 'date')) changes.Date = new Date().toUTCString();
  if (!quirks.keepMessageId || !headerOf(raw, 'message-id'))
    changes['Message-ID'] = `<CA${randomId(30)}@mail.gmail.com>`;
  const stamped = withHeaders(raw, changes);
  return { raw: stamped, parsed: await parseMime(stamped) };
}

/** Joining a thread takes its id, both reply headers and the same subject. Short of that, a new one starts. */
function threadFor({ box }: Call, mail: ParsedMail, threadId: string | null | undefined): string | undefined {
  if (!threadId) return undefined;
  box.thread(threadId);
  return mail.inReplyTo && mail.references ? box.parentOf(mail, threadId)?.threadId : undefined;
}

function withoutCustomHeaders(raw: Buffer): Buffer {
  const custom = headersOf(raw).filter(({ name }) => /^x-/i.test(name));
  return withHeaders(raw, Object.fromEntries(custom.map(({ name }) => [name, null])));
}

function send(
  { gmail: { harness, quirks }, box }: Call,
  { raw, parsed }: Content,
  threadId: string | undefined,
): Message {
  const recipients = (['to', 'cc', 'bcc'] as const).flatMap((field) =>
    mailboxesOf(parsed[field]).map(({ address }) =>
      isAddress(address) ? address : invalid(`Invalid ${field} header`),
    ),
  );
  if (recipients.length === 0) invalid('Recipient address required');
  if (recipients.length > 500) invalid('Too many recipients');
  const waitMs = harness.limits ? box.sends.spend() : 0;
  if (waitMs > 0) refuse(userRateLimit(waitMs, true));
  const copy = { raw: quirks.sentLosesCustomHeaders ? withoutCustomHeaders(raw) : raw, parsed };
  const sent = box.add(copy, { labelIds: ['SENT'], threadId, indexed: harness.startIndexing() });
  harness.postOffice.deliverParsed(
    {
      service: 'google',
      from: parsed.from?.address ?? box.address,
      recipients: [...new Set(recipients)],
      raw: parsed.bcc ? withHeaders(raw, { Bcc: null }) : raw,
    },
    { ...parsed, bcc: undefined, headers: parsed.headers.filter(({ key }) => key !== 'bcc') },
  );
  return sent;
}

async function saveDraft(call: Call, metadata: unknown, media: Buffer | undefined): Promise<unknown> {
  const { box, request } = call;
  const { message } = validated(draftSchema, metadata);
  const content = await stamp(call, bytesIn(call, message, media));
  const threadId = threadFor(call, content.parsed, message?.threadId);
  if (request.params.id !== undefined) {
    const old = box.draft(request.params.id);
    if (call.gmail.quirks.threadedDraftsRefuseUpdates && box.thread(old.threadId).length > 1)
      invalid('Message not a draft');
    box.delete(old);
  }
  const id = request.params.id ?? `r-${randomInt(2 ** 47)}`;
  const saved = box.add(content, { labelIds: ['DRAFT'], threadId });
  box.drafts.set(id, saved);
  return { id, message: summaryOf(saved) };
}

async function sendDraft(call: Call, metadata: unknown, media: Buffer | undefined): Promise<unknown> {
  const { id = invalid('Invalid draft'), message } = validated(draftSchema, metadata);
  const find = (): Message => call.box.draft(id);
  let raw = media || message?.raw ? bytesIn(call, message, media) : find().raw;
  if (call.gmail.quirks.draftsLoseCustomHeaders) raw = withoutCustomHeaders(raw);
  const content = await stamp(call, raw);
  // Looked up again with no await to follow, so that of two racing sends one fails.
  const draft = find();
  const sent = send(call, content, threadFor(call, content.parsed, message?.threadId) ?? draft.threadId);
  call.box.delete(draft);
  if (call.gmail.quirks.sentDraftsLinger) call.box.sentDrafts.set(id, sent);
  return summaryOf(sent);
}

async function sendMessage(call: Call, metadata: unknown, media: Buffer | undefined): Promise<unknown> {
  const message = validated(messageSchema, metadata);
  const content = await stamp(call, bytesIn(call, message, media));
  const namesUnknownThread = (): boolean =>
    Boolean(message.threadId) && ![...call.box.messages.values()].some(({ threadId }) => threadId === message.threadId);
  if (call.gmail.quirks.sendsBeforeCheckingThread && namesUnknownThread()) send(call, content, undefined);
  return summaryOf(send(call, content, threadFor(call, content.parsed, message.threadId)));
}

const scopes = ['compose', 'modify'];

export const writers: readonly Writer[] = [
  {
    method: 'POST',
    path: '/messages/send',
    label: 'send',
    scopes: ['send', ...scopes],
    units: 100,
    write: sendMessage,
  },
  { method: 'POST', path: '/drafts/send', label: 'send', scopes, units: 100, write: sendDraft },
  { method: 'POST', path: '/drafts', label: 'draft', scopes, units: 10, write: saveDraft },
  { method: 'PUT', path: '/drafts/:id', label: 'draft', scopes, units: 15, write: saveDraft },
];
