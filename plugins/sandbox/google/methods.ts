import { z } from 'zod';
import { type Label, refuse } from '../harness/index.js';
import { type Call, jsonOf, type Method, pageSizeOf, readScopes, unlessEmpty, validated } from './api.js';
import { apiError, invalid, notFound } from './errors.js';
import { type HistoryRecord, type Message, summaryOf, systemLabels } from './mailbox.js';
import { render, renderAttachment, snippetOf } from './payload.js';
import { page, search } from './query.js';

const ids = z.array(z.string()).min(1).max(1000);
const labelChange = z.strictObject({
  addLabelIds: z.array(z.string()).default([]),
  removeLabelIds: z.array(z.string()).default([]),
});

const messageOf = ({ box, request }: Call): Message => box.get(request.params.id);
const draftOf = ({ box, request: { params } }: Call): Message =>
  box.drafts.get(params.id ?? '') ?? box.sentDrafts.get(params.id ?? '') ?? notFound();
const idsOf = ({ id, threadId }: Pick<Message, 'id' | 'threadId'>): object => ({ id, threadId });
const existing = ({ box }: Call, list: string[]): Message[] => list.flatMap((id) => box.messages.get(id) ?? []);
const getUnits =
  (light: number) =>
  (query: URLSearchParams): number =>
    ['minimal', 'metadata'].includes(query.get('format') ?? '') ? light : light * 3;

function relabel(
  { box }: Call,
  messages: Message[],
  { addLabelIds, removeLabelIds }: z.infer<typeof labelChange>,
): void {
  const named = [...addLabelIds, ...removeLabelIds];
  if (named.length === 0) invalid('No label or Classification Label updates provided');
  for (const id of named) if (!box.labels.has(id) || id === 'SENT' || id === 'DRAFT') invalid(`Invalid label: ${id}`);
  if (addLabelIds.some((id) => removeLabelIds.includes(id))) invalid('Cannot both add and remove the same label');
  for (const message of messages) box.relabel(message, addLabelIds, removeLabelIds);
}

function modify(call: Call, change: unknown): object {
  const message = messageOf(call);
  relabel(call, [message], validated(labelChange, change));
  return summaryOf(message);
}

const historyKeys = {
  messageAdded: 'messagesAdded',
  messageDeleted: 'messagesDeleted',
  labelAdded: 'labelsAdded',
  labelRemoved: 'labelsRemoved',
};

function history({ gmail: { quirks }, box, query }: Call): object {
  const start = query.get('startHistoryId') ?? '';
  if (!/^\d+$/.test(start)) invalid('Missing or invalid startHistoryId');
  if (Number(start) < box.oldestHistoryId || Number(start) > box.historyId) notFound();
  const types = query.getAll('historyTypes');
  for (const type of types)
    if (!Object.hasOwn(historyKeys, type)) invalid(`Invalid value at 'history_types': "${type}"`);
  const label = query.get('labelId');
  const after = Number(query.get('pageToken') ?? start);
  const found = box.history.filter(
    ({ id, type, message, labelIds = [] }) =>
      id > after &&
      (types.length === 0 || types.includes(type)) &&
      (!label || message.labelIds.includes(label) || (quirks.historyFilterKeepsRemovals && labelIds.includes(label))),
  );
  const records = found.slice(0, pageSizeOf(query));
  const show = ({ id, type, message, labelIds }: HistoryRecord): object => ({
    id: String(id),
    messages: [idsOf(message)],
    [historyKeys[type]]: [
      {
        message: { ...message, labelIds: quirks.historyOmitsLabels ? undefined : unlessEmpty(message.labelIds) },
        labelIds,
      },
    ],
  });
  return {
    history: unlessEmpty(records.map(show)),
    nextPageToken: found.length > records.length ? String(records.at(-1)?.id) : undefined,
    historyId: String(box.historyId),
  };
}

function label({ box }: Call, id = ''): object {
  return { id, name: box.labels.get(id) ?? notFound(), type: systemLabels.includes(id) ? 'system' : 'user' };
}

function freeLabelName({ box, request }: Call): string {
  const { name } = validated(z.looseObject({ name: z.string().min(1) }), jsonOf(request));
  const holder = box.labelNamed(name);
  if (holder !== undefined && systemLabels.includes(holder)) invalid('Invalid label name');
  if (holder !== undefined && holder !== request.params.id)
    refuse(apiError('aborted', 409, 'Label name exists or conflicts'));
  return name;
}

function ownLabel({ box, request }: Call): string {
  const { id = '' } = request.params;
  if (systemLabels.includes(id)) invalid('Invalid request: a system label cannot be changed');
  return box.labels.has(id) ? id : notFound();
}

function method(
  line: string,
  label: Label<'google'>,
  scopes: string[],
  units: Method['units'],
  run: Method['run'],
): Method {
  const [method = '', path = ''] = line.split(' ');
  return { method, path, label, scopes, units, run };
}

const draftReading = ['readonly', 'compose', 'modify'];
const labelReading = [...readScopes, 'labels'];
const labelWriting = ['labels', 'modify'];

/** Every method that takes no message. */
export const methods: readonly Method[] = [
  method('GET /profile', 'profile', [...readScopes, 'compose'], 1, ({ box }) => ({
    emailAddress: box.address,
    messagesTotal: box.messages.size,
    threadsTotal: new Set([...box.messages.values()].map(({ threadId }) => threadId)).size,
    historyId: String(box.historyId),
  })),
  method('GET /settings/sendAs', 'settings', ['readonly', 'modify', 'settings.basic'], 1, ({ box }) => ({
    sendAs: [...box.senders].map(([sendAsEmail, { name, verified }]) => ({
      sendAsEmail,
      displayName: name || undefined,
      ...(sendAsEmail === box.address
        ? { isPrimary: true, isDefault: true }
        : { treatAsAlias: true, verificationStatus: verified ? 'accepted' : 'pending' }),
    })),
  })),
  method('GET /history', 'changes', readScopes, 2, history),

  method('GET /messages', 'list', readScopes, 5, (call) =>
    page(call, 'messages', search(call, call.box.messages.values()), idsOf),
  ),
  method('GET /messages/:id', 'get', readScopes, getUnits(20), (call) => render(call, messageOf(call))),
  method('GET /messages/:id/attachments/:attachment', 'attachment', ['readonly', 'modify'], 20, (call) =>
    renderAttachment(call, messageOf(call), call.request.params.attachment ?? ''),
  ),
  method('POST /messages/:id/modify', 'modify', ['modify'], 5, (call) => modify(call, jsonOf(call.request))),
  method('POST /messages/:id/trash', 'modify', ['modify'], 20, (call) =>
    modify(call, { addLabelIds: ['TRASH'], removeLabelIds: ['INBOX'] }),
  ),
  method('POST /messages/:id/untrash', 'modify', ['modify'], 5, (call) => modify(call, { removeLabelIds: ['TRASH'] })),
  method('POST /messages/batchModify', 'modify', ['modify'], 50, (call) => {
    const change = validated(labelChange.extend({ ids }), jsonOf(call.request));
    const messages = existing(call, change.ids);
    if (call.gmail.quirks.unknownIdFailsBatch && messages.length < change.ids.length) invalid('Invalid ids value');
    relabel(call, messages, change);
  }),
  method('DELETE /messages/:id', 'delete', [], 10, (call) => call.box.delete(messageOf(call))),
  method('POST /messages/batchDelete', 'delete', [], 50, (call) => {
    for (const message of existing(call, validated(z.strictObject({ ids }), jsonOf(call.request)).ids))
      call.box.delete(message);
  }),

  method('GET /threads', 'list', readScopes, 10, (call) => {
    const newest = new Map<string, Message>();
    for (const message of search(call, call.box.messages.values()))
      if (!newest.has(message.threadId)) newest.set(message.threadId, message);
    return page(call, 'threads', [...newest.values()], (message) => ({
      id: message.threadId,
      snippet: snippetOf(message),
    }));
  }),
  method('GET /threads/:id', 'get', readScopes, getUnits(40), (call) => {
    const { id } = call.request.params;
    if (call.query.get('format')?.toLowerCase() === 'raw') invalid(`Invalid value at 'format': "raw"`);
    const isShown = ({ labelIds }: Message): boolean =>
      !call.gmail.quirks.threadsHideTrash || !(labelIds.has('TRASH') || labelIds.has('DRAFT'));
    const messages = call.box.thread(id).filter(isShown);
    return messages.length > 0 ? { id, messages: messages.map((message) => render(call, message)) } : notFound();
  }),

  method('GET /drafts', 'list', draftReading, 5, (call) => {
    const draftIds = new Map([...call.box.drafts].map(([id, message]) => [message, id]));
    return page(call, 'drafts', search(call, draftIds.keys()), (message) => ({
      id: draftIds.get(message),
      message: idsOf(message),
    }));
  }),
  method('GET /drafts/:id', 'get', draftReading, 20, (call) => ({
    id: call.request.params.id,
    message: render(call, draftOf(call)),
  })),
  method('DELETE /drafts/:id', 'delete', ['compose', 'modify'], 10, (call) => call.box.delete(draftOf(call))),

  method('GET /labels', 'folders', labelReading, 1, (call) => ({
    labels: [...call.box.labels.keys()].map((id) => label(call, id)),
  })),
  method('GET /labels/:id', 'folders', labelReading, 1, (call) => {
    const { id = '' } = call.request.params;
    const held = [...call.box.messages.values()].filter(({ labelIds }) => labelIds.has(id));
    const messagesUnread = held.filter(({ labelIds }) => labelIds.has('UNREAD')).length;
    const shown = (count: number): number | undefined =>
      count === 0 && call.gmail.quirks.omitsZeroCounts ? undefined : count;
    return { ...label(call, id), messagesTotal: shown(held.length), messagesUnread: shown(messagesUnread) };
  }),
  method('POST /labels', 'folders', labelWriting, 5, (call) => label(call, call.box.addLabel(freeLabelName(call)))),
  ...['PUT', 'PATCH'].map((verb) =>
    method(`${verb} /labels/:id`, 'folders', labelWriting, 5, (call) => {
      call.box.labels.set(ownLabel(call), freeLabelName(call));
      return label(call, call.request.params.id);
    }),
  ),
  method('DELETE /labels/:id', 'folders', labelWriting, 5, (call) => {
    const id = ownLabel(call);
    for (const message of call.box.messages.values()) call.box.relabel(message, [], [id]);
    call.box.labels.delete(id);
  }),
];
