import { json, type MockResponse } from '../../harness/index.js';
import type { Item } from '../exchange/mailbox.js';
import { mimeOf } from '../exchange/mime-writer.js';
import {
  bodyOf,
  type Call,
  destinationOf,
  folderOf,
  itemOf,
  itemToChange,
  type Method,
  method,
  toList,
  toRead,
  toWrite,
} from './api.js';
import { arranged, page } from './collections.js';
import { fail } from './errors.js';
import { edited, editsContent, isMime, messageSchema, mimeIn } from './message-input.js';
import { compileMessageSearch, messageModel, modelWithoutColleagues } from './message-query.js';
import { renderMessage } from './render.js';
import { newDraft } from './sending.js';

function searched({ query, holds }: Call, items: Item[]): Item[] {
  const search = query.get('$search');
  if (search === null) return items;
  if (!holds(toRead)) fail('ErrorAccessDenied');
  if (query.has('$orderby'))
    fail('SearchWithOrderBy', "The query parameter '$orderBy' is not supported with '$search'.");
  if (query.has('$filter')) fail('SearchWithFilter', "The query parameter '$filter' is not supported with '$search'.");
  if (query.has('$skip')) fail('SearchWithSkip', "The query parameter '$skip' is not supported with '$search'.");
  return items.filter(compileMessageSearch(search)).slice(0, 1000);
}

function list(call: Call): MockResponse {
  const { box, request, graph } = call;
  if (graph.quirks.refusesConversationFilter && /^conversationId /i.test(call.query.get('$filter') ?? ''))
    fail('InefficientFilter');
  const folder = request.params.folder === undefined ? undefined : folderOf(call);
  const items = [...box.items.values()].filter((item) => !folder || item.folder === folder);
  const newestFirst = items.reverse().sort((a, b) => b.receivedAt.getTime() - a.receivedAt.getTime());
  const found = arranged(
    call,
    graph.quirks.equalsMissesColleagues ? modelWithoutColleagues : messageModel,
    searched(call, newestFirst),
  );
  return page(call, found, (item) => renderMessage(call, item), graph.quirks.emptyFirstPage);
}

function get(call: Call): MockResponse {
  const lingering = call.graph.quirks.sentDraftsLinger && call.box.findInTransit(call.request.params.id ?? '');
  return json(200, renderMessage(call, lingering || itemOf(call)));
}

export function saved(call: Call, item: Item, status = 201): MockResponse {
  return json(status, renderMessage(call, call.box.put(item)));
}

async function create(call: Call): Promise<MockResponse> {
  const draft = isMime(call)
    ? newDraft(call, await mimeIn(call))
    : edited(call, newDraft(call), bodyOf(call.request, messageSchema));
  return saved(call, { ...draft, folder: folderOf(call, call.request.params.folder ?? 'drafts') });
}

function update(call: Call): MockResponse {
  const item = itemToChange(call);
  const input = bodyOf(call.request, messageSchema);
  if (input.internetMessageHeaders || input.attachments) {
    fail('ErrorInvalidPropertySet', 'Headers and attachments can be set only when a message is created.');
  }
  if (item.stage !== 'draft' && editsContent(input)) fail('ErrorAccessDenied', 'Only a draft can be edited.');
  return saved(call, edited(call, item, input), 200);
}

function remove(call: Call, forGood: boolean): MockResponse {
  const item = itemOf(call);
  const trash = call.box.folder('deleteditems');
  if (forGood || item.folder === trash) call.box.remove(item);
  else call.box.put({ ...item, folder: trash });
  return { status: 204 };
}

export const messageMethods: readonly Method[] = [
  method('GET ~/messages', 'list', toList, list),
  method('POST ~/messages', 'draft', toWrite, create),
  method('GET ~/messages/:id', 'get', toList, get),
  method('GET ~/messages/:id/$value', 'get', toRead, (call) => ({
    status: 200,
    headers: { 'content-type': 'text/plain' },
    body: mimeOf(itemOf(call).content),
  })),
  method('PATCH ~/messages/:id', 'modify', toWrite, update),
  method('POST ~/messages/:id/move', 'modify', toWrite, (call) =>
    saved(call, { ...itemToChange(call), folder: destinationOf(call) }),
  ),
  method('POST ~/messages/:id/copy', 'modify', toWrite, (call) =>
    saved(call, call.box.create({ ...itemOf(call), folder: destinationOf(call) })),
  ),
  method('DELETE ~/messages/:id', 'delete', toWrite, (call) => remove(call, call.graph.quirks.deleteSkipsTrash)),
  method('POST ~/messages/:id/permanentDelete', 'delete', toWrite, (call) => remove(call, true)),
];
