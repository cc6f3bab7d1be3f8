import { z } from 'zod';
import { singleLine } from '../content/fields.js';
import { defineOperation, type Operation } from '../plugin/operation.js';
import { type BackendResolver, folderField, idField as id, nothing } from './backend-resolver.js';
import { MAX_UPDATED_IDS, updateMany, updateResult } from './update-many.js';

const ownFolder = folderField.meta({ description: "The folder's name or id" });
const folder = z.object({
  id: z.string(),
  name: z.string(),
  role: z.enum(['inbox', 'sent', 'drafts', 'trash', 'junk', 'archive']).optional(),
});
const labels = z.array(singleLine.min(1).max(255)).max(100).readonly().default([]);
const moved = z.object({ id: z.string() });
const change = { effect: 'idempotent', argument: 'id' } as const;

const marks = {
  read: z.boolean().optional().meta({ description: 'Mark as read' }),
  flagged: z.boolean().optional().meta({ description: 'Flag or star it' }),
};
const labelChanges = {
  add: labels.meta({ description: 'Labels to add' }),
  remove: labels.meta({ description: 'Labels to remove' }),
};

const schemas = {
  folders: { input: z.strictObject({}), output: z.array(folder) },
  createFolder: {
    input: z.strictObject({ name: folderField.meta({ description: 'With / between levels' }) }),
    output: folder,
  },
  folder: {
    input: z.strictObject({ folder: folderField }),
    output: folder.extend({ total: z.number(), unread: z.number() }),
  },
  renameFolder: {
    input: z.strictObject({
      folder: ownFolder,
      name: folderField.meta({ description: 'The new name, with / between levels' }),
    }),
    output: folder,
  },
  deleteFolder: { input: z.strictObject({ folder: ownFolder }), output: nothing },
  updateMany: {
    input: z
      .strictObject({
        ids: z
          .array(z.string())
          .max(MAX_UPDATED_IDS)
          .readonly()
          .meta({ description: "The messages' ids", 'x-flag': 'id' }),
        ...marks,
        ...labelChanges,
        folder: folderField.optional().meta({ description: 'The folder to move them to' }),
      })
      .refine(
        ({ read, flagged, add, remove, folder }) => (read ?? flagged ?? folder ?? add[0] ?? remove[0]) !== undefined,
        'give read, flagged, add, remove or folder',
      ),
    output: z.array(updateResult),
  },
  mark: {
    input: z
      .strictObject({ id, ...marks })
      .refine(({ read, flagged }) => read !== undefined || flagged !== undefined, 'give read or flagged'),
    output: nothing,
  },
  label: {
    input: z
      .strictObject({ id, ...labelChanges })
      .refine(({ add, remove }) => add.length + remove.length > 0, 'give add or remove'),
    output: nothing,
  },
  move: { input: z.strictObject({ id, folder: folderField }), output: moved },
  trash: { input: z.strictObject({ id }), output: moved },
  delete: { input: z.strictObject({ id }), output: nothing },
};

export function folderOperations(backend: BackendResolver): Record<keyof typeof schemas, Operation> {
  return {
    folders: defineOperation({
      ...backend.declare('folders', 'List folders and labels', 'folders'),
      ...schemas.folders,
      effect: 'read',
      run: (_, context) => backend.require(context, 'folders').folders(context),
    }),
    createFolder: defineOperation({
      ...backend.declare('createFolder', 'Create a folder or label', 'createFolder'),
      ...schemas.createFolder,
      effect: 'idempotent',
      argument: 'name',
      run: ({ name }, context) => backend.require(context, 'createFolder').createFolder(name, context),
    }),
    folder: defineOperation({
      ...backend.declare('folders', "Count a folder's messages", 'folder'),
      ...schemas.folder,
      effect: 'read',
      argument: 'folder',
      run: ({ folder }, context) => backend.require(context, 'folder').folder(folder, context),
    }),
    renameFolder: defineOperation({
      ...backend.declare('createFolder', 'Rename a folder or label', 'renameFolder'),
      ...schemas.renameFolder,
      effect: 'idempotent',
      argument: 'folder',
      run: ({ folder, name }, context) => backend.require(context, 'renameFolder').renameFolder(folder, name, context),
    }),
    deleteFolder: defineOperation({
      ...backend.declare('createFolder', 'Delete a folder or label', 'deleteFolder'),
      ...schemas.deleteFolder,
      effect: 'idempotent',
      argument: 'folder',
      run: ({ folder }, context) => backend.require(context, 'deleteFolder').deleteFolder(folder, context),
    }),
    updateMany: defineOperation({
      ...backend.declare('mark', 'Mark, label and move many messages', 'updateMany'),
      ...schemas.updateMany,
      effect: 'idempotent',
      argument: 'ids',
      run: ({ ids, ...update }, context) => updateMany(backend.require(context, 'updateMany'), ids, update, context),
    }),
    mark: defineOperation({
      ...backend.declare('mark', 'Mark a message as read or flagged, or not', 'mark'),
      ...schemas.mark,
      ...change,
      run: ({ id, ...marks }, context) => backend.require(context, 'mark').mark(id, marks, context),
    }),
    label: defineOperation({
      ...backend.declare('label', "Add and remove a message's labels", 'label'),
      ...schemas.label,
      ...change,
      run: ({ id, ...labels }, context) => backend.require(context, 'label').label(id, labels, context),
    }),
    move: defineOperation({
      ...backend.declare('move', 'Move a message to a folder', 'move'),
      ...schemas.move,
      ...change,
      run: ({ id, folder }, context) => backend.require(context, 'move').move(id, folder, context),
    }),
    trash: defineOperation({
      ...backend.declare('trash', 'Move a message to the trash', 'trash'),
      ...schemas.trash,
      ...change,
      run: ({ id }, context) => backend.require(context, 'trash').trash(id, context),
    }),
    delete: defineOperation({
      ...backend.declare('delete', 'Delete a message permanently', 'delete'),
      ...schemas.delete,
      ...change,
      run: ({ id }, context) => backend.require(context, 'delete').delete(id, context),
    }),
  };
}
