import { z } from 'zod';
import { json, type MockResponse } from '../../harness/index.js';
import type { Folder } from '../exchange/mailbox.js';
import { bodyOf, type Call, folderOf, type Method, method, toList, toWrite } from './api.js';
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

function freeName({ box, request }: Call, parent: Folder): string {
  const schema = z.strictObject({ displayName: z.string().min(1), isHidden: z.boolean().optional() });
  const { displayName } = bodyOf(request, schema);
  return box.childNamed(parent, displayName) ? fail('ErrorFolderExists') : displayName;
}

function create(call: Call, parent: Folder): MockResponse {
  return json(201, render(call, call.box.addFolder(freeName(call, parent), parent)));
}

function ownFolder(call: Call): Folder {
  const folder = folderOf(call);
  const isWellKnown = [...call.box.wellKnown.values()].includes(folder);
  return isWellKnown ? fail('ErrorDeleteDistinguishedFolder', 'A well-known folder cannot be changed.') : folder;
}

function remove(call: Call): MockResponse {
  call.box.removeFolder(ownFolder(call));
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
    folder.displayName = freeName(call, folder.parent ?? call.box.root);
    return json(200, render(call, folder));
  }),
  method('DELETE /mailFolders/:folder', 'folders', toWrite, remove),
  method('POST /mailFolders/:folder/permanentDelete', 'folders', toWrite, remove),
];
