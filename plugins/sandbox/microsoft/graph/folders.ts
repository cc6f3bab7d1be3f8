import { z } from 'zod';
import { json, type MockResponse } from '../../harness/index.js';
import type { Folder } from '../exchange/mailbox.js';
import { bodyOf, type Call, destinationOf, folderOf, type Method, method, toList, toWrite } from './api.js';
import { arranged, page, selected } from './collections.js';
import { fail } from './errors.js';
import type { Model } from './filter.js';

const folderModel: Model<Folder> = {
  properties: new Map([['displayname', { sample: '', of: ({ displayName }: Folder) => displayName }]]),
};

function render(call: Call, folder: Folder, expand = /^childFolders\b/i.test(call.query.get('$expand') ?? '')): object {
  const { box, query } = call;
  const fields = {
    id: () => folder.id,
    displayName: () => folder.displayName,
    parentFolderId: () => folder.parent?.id ?? null,
    childFolderCount: () => box.childrenOf(folder).length,
    unreadItemCount: () => box.itemsIn(folder).filter(({ marks }) => !marks.isRead).length,
    totalItemCount: () => box.itemsIn(folder).length,
    isHidden: () => false,
  };
  const childFolders = expand ? box.childrenOf(folder).map((child) => render(call, child, false)) : undefined;
  return { ...selected(fields, query.get('$select')), childFolders };
}

/** One level only. */
function list(call: Call, parent: Folder): MockResponse {
  return page(call, arranged(call, folderModel, call.box.childrenOf(parent)), (folder) => render(call, folder));
}

function freeName({ box, request }: Call, parent: Folder, own?: Folder): string {
  const schema = z.strictObject({ displayName: z.string().min(1), isHidden: z.boolean().optional() });
  const { displayName } = bodyOf(request, schema);
  return [undefined, own].includes(box.childNamed(parent, displayName)) ? displayName : fail('ErrorFolderExists');
}

function create(call: Call, parent: Folder): MockResponse {
  return json(201, render(call, call.box.addFolder(freeName(call, parent), parent)));
}

function ownFolder(call: Call): Folder {
  const folder = folderOf(call);
  const isWellKnown = [...call.box.wellKnown.values()].includes(folder);
  return isWellKnown ? fail('ErrorDeleteDistinguishedFolder', 'A well-known folder cannot be changed.') : folder;
}

const isWithin = (inner: Folder | undefined, outer: Folder): boolean =>
  inner !== undefined && (inner === outer || isWithin(inner.parent, outer));

function move(call: Call): MockResponse {
  const folder = ownFolder(call);
  const parent = destinationOf(call);
  if (isWithin(parent, folder)) fail('ErrorMoveCopyFailed', 'A folder cannot be moved into itself.');
  if ((call.box.childNamed(parent, folder.displayName) ?? folder) !== folder) fail('ErrorFolderExists');
  folder.parent = parent;
  return json(200, render(call, folder));
}

function remove(call: Call, forGood: boolean): MockResponse {
  const folder = ownFolder(call);
  const trash = call.box.folder('deleteditems');
  if (forGood || isWithin(folder, trash)) call.box.removeFolder(folder);
  else folder.parent = trash;
  return { status: 204 };
}

export const folderMethods: readonly Method[] = [
  method('GET /mailFolders', 'folders', toList, (call) => list(call, call.box.root)),
  method('POST /mailFolders', 'folders', toWrite, (call) => create(call, call.box.root)),
  method('GET /mailFolders/:folder/childFolders', 'folders', toList, (call) => list(call, folderOf(call))),
  method('POST /mailFolders/:folder/childFolders', 'folders', toWrite, (call) => create(call, folderOf(call))),
  method('GET /mailFolders/:folder', 'folders', toList, (call) => json(200, render(call, folderOf(call)))),
  method('PATCH /mailFolders/:folder', 'folders', toWrite, (call) => {
    const folder = ownFolder(call);
    folder.displayName = freeName(call, folder.parent ?? call.box.root, folder);
    return json(200, render(call, folder));
  }),
  method('POST /mailFolders/:folder/move', 'folders', toWrite, move),
  method('DELETE /mailFolders/:folder', 'folders', toWrite, (call) => remove(call, call.graph.quirks.deleteSkipsTrash)),
  method('POST /mailFolders/:folder/permanentDelete', 'folders', toWrite, (call) => remove(call, true)),
];
