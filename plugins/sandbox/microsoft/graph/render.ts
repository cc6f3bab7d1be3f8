import { escapeHtml, headersOf } from '../../harness/index.js';
import { type Attachment, type Content, isCustom, type Person, textOf } from '../exchange/content.js';
import type { Item } from '../exchange/mailbox.js';
import { headOf } from '../exchange/mime-writer.js';
import { type Call, idOf, preference, toRead } from './api.js';
import { type Fields, selected, timeOf } from './collections.js';
import { fail } from './errors.js';
import { hasAttachments } from './message-query.js';

function recipient({ name, address }: Person): object {
  return { emailAddress: { name: name || address, address } };
}

function body(call: Call, content: Content): object {
  if (preference(call, 'outlook.body-content-type') === 'text')
    return { contentType: 'text', content: textOf(content) };
  const converted = (): string =>
    `<html><body><div>${escapeHtml(textOf(content)).replace(/\r?\n/g, '<br>\r\n')}</div></body></html>`;
  return { contentType: 'html', content: content.html ?? converted() };
}

function headers({ graph }: Call, { stage, content }: Item): object[] | undefined {
  const all = headersOf(content.raw ?? headOf(content));
  const hidesStandard = stage === 'draft' || (stage === 'sent' && graph.quirks.sentHidesStandardHeaders);
  const shown = hidesStandard ? all.filter(isCustom) : all;
  return shown.length > 0 ? shown : undefined;
}

export function renderAttachment(item: Item, file: Attachment, select: string | null): object {
  const isMessage = file.contentType === 'message/rfc822';
  const fields: Fields = {
    '@odata.type': () => `#microsoft.graph.${isMessage ? 'item' : 'file'}Attachment`,
    id: () => file.id,
    lastModifiedDateTime: () => timeOf(item.modifiedAt),
    name: () => file.name,
    contentType: () => file.contentType,
    size: () => file.bytes.length,
    isInline: () => file.isInline,
    // These belong to a derived type, so $select reaches them only through a cast.
    'microsoft.graph.fileAttachment/contentId': () => (isMessage ? undefined : (file.contentId ?? null)),
    'microsoft.graph.fileAttachment/contentBytes': () => (isMessage ? undefined : file.bytes.toString('base64')),
  };
  return selected(fields, select);
}

function expanded({ query, holds }: Call, item: Item): object {
  const clause = query.get('$expand');
  if (clause === null) return {};
  const id = /^singleValueExtendedProperties\(\$filter=id eq '([^']+)'\)$/i.exec(clause)?.[1];
  if (id !== undefined) {
    const value = item.marks.extended?.[id.toLowerCase()];
    return value === undefined ? {} : { singleValueExtendedProperties: [{ id, value }] };
  }
  if (!/^attachments(?:\([^()]*\))?$/i.test(clause)) fail('BadRequest', `Cannot expand '${clause}'.`);
  if (!holds(toRead)) fail('ErrorAccessDenied');
  const select = /\$select=([^;)]+)/.exec(clause)?.[1] ?? null;
  return { attachments: item.content.attachments.map((file) => renderAttachment(item, file, select)) };
}

export function renderMessage(call: Call, item: Item, select = call.query.get('$select')): object {
  const { content, marks } = item;
  // Mail.ReadBasic gets a message without these, and no error.
  const unlessBasic = (field: () => unknown): (() => unknown) => (call.holds(toRead) ? field : () => undefined);
  const fields: Fields = {
    '@odata.etag': () => `W/"${item.version}"`,
    id: () => idOf(call, item),
    createdDateTime: () => timeOf(item.receivedAt),
    lastModifiedDateTime: () => timeOf(item.modifiedAt),
    changeKey: () => String(item.version),
    categories: () => marks.categories,
    receivedDateTime: () => timeOf(item.receivedAt),
    sentDateTime: () => timeOf(content.date),
    hasAttachments: () => hasAttachments(item),
    internetMessageId: () => content.messageId,
    internetMessageHeaders: () => headers(call, item),
    subject: () => content.subject,
    bodyPreview: unlessBasic(() => textOf(content).trim().slice(0, 255)),
    importance: () => content.importance,
    parentFolderId: () => item.folder.id,
    conversationId: () => item.conversationId,
    conversationIndex: () => Buffer.from(item.conversationId).toString('base64'),
    isDeliveryReceiptRequested: () => false,
    isReadReceiptRequested: () => false,
    isRead: () => marks.isRead,
    isDraft: () => item.stage === 'draft',
    webLink: () => `https://outlook.test/owa/?ItemID=${encodeURIComponent(item.id)}`,
    inferenceClassification: () => 'focused',
    body: unlessBasic(() => body(call, content)),
    uniqueBody: unlessBasic(() => body(call, content)),
    sender: () => content.from && recipient(content.from),
    from: () => content.from && recipient(content.from),
    toRecipients: () => content.to.map(recipient),
    ccRecipients: () => content.cc.map(recipient),
    bccRecipients: () => content.bcc.map(recipient),
    replyTo: () => content.replyTo.map(recipient),
    flag: () => ({ flagStatus: marks.flagStatus }),
  };
  return { ...selected(fields, select, ['internetMessageHeaders', 'uniqueBody']), ...expanded(call, item) };
}
