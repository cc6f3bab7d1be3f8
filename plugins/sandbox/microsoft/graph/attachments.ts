import { json } from '../../harness/index.js';
import { type Attachment, isCustom } from '../exchange/content.js';
import type { Item, Mailbox } from '../exchange/mailbox.js';
import { bodyOf, type Call, itemOf, type Method, method, toRead, toWrite } from './api.js';
import { notFound } from './errors.js';
import { fileSchema } from './message-input.js';
import { renderAttachment } from './render.js';

export function setAttachments(box: Mailbox, item: Item, attachments: readonly Attachment[]): Item {
  return box.put({ ...item, content: { ...item.content, attachments, raw: undefined } });
}

function withoutMimeParts(item: Item): Item {
  const headers = item.content.headers.filter((one) => !isCustom(one));
  const attachments = item.content.attachments.filter(({ contentType }) => !contentType.startsWith('text/calendar'));
  return { ...item, content: { ...item.content, headers, attachments } };
}

function fileOf(call: Call): Attachment {
  return itemOf(call).content.attachments.find(({ id }) => id === call.request.params.file) ?? notFound();
}

export const attachmentMethods: readonly Method[] = [
  method('GET ~/messages/:id/attachments', 'attachment', toRead, (call) => {
    const item = itemOf(call);
    const value = item.content.attachments.map((file) => renderAttachment(item, file, call.query.get('$select')));
    return json(200, { value });
  }),
  method('GET ~/messages/:id/attachments/:file', 'attachment', toRead, (call) =>
    json(200, renderAttachment(itemOf(call), fileOf(call), call.query.get('$select'))),
  ),
  method('GET ~/messages/:id/attachments/:file/$value', 'attachment', toRead, (call) => {
    const { contentType, bytes } = fileOf(call);
    return { status: 200, headers: { 'content-type': contentType.replace(/[^ -~]/g, '') }, body: bytes };
  }),
  method('POST ~/messages/:id/attachments', 'attach', toWrite, (call) => {
    const item = call.graph.quirks.attachingLosesMimeParts ? withoutMimeParts(itemOf(call)) : itemOf(call);
    const file = bodyOf(call.request, fileSchema);
    return json(201, renderAttachment(setAttachments(call.box, item, [...item.content.attachments, file]), file, null));
  }),
  method('DELETE ~/messages/:id/attachments/:file', 'modify', toWrite, (call) => {
    const [item, file] = [itemOf(call), fileOf(call)];
    setAttachments(
      call.box,
      item,
      item.content.attachments.filter((other) => other !== file),
    );
    return { status: 204 };
  }),
];
