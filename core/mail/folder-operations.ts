import { z } from 'zod';
import { singleLine } from '../content/fields.js';
import { defineOperation, type Operation } from '../plugin/operation.js';
import { type BackendResolver, folderField, idField as id, nothing } from './backend-resolver.js';

const folder = z.object({
  id: z.string(),
  name: z.string(),
  role: z.enum(['inbox', 'sent', 'drafts', 'trash', 'junk', 'archive']).optional(),
});
const labels = z.array(singleLine.min(1).max(255)).max(100).readonly().default([]);
const moved = z.object({ id: z.string() });
const change = { effect: 'idempotent', argument: 'id' } as const;

const schemas = {
  folders: { input: z.strictObject({}), output: z.array(folder) },
  createFolder: {
    input: z.strictObject({ name: folderField.meta({ description: 'With / between levels' }) }),
    output: folder,
  },
  mark: {
    input: z
      .strictObject({
        id,
        read: z.boolean().optional().meta({ description: 'Mark as read' }),
        flagged: z.boolean().optional().meta({ description: 'Flag or star it' }),
      })
      .refine(({ read, flagged }) => read !== undefined || flagged !== undefined, 'give read or flagged'),
    output: nothing,
  },
  label: {
    input: z
      .strictObject({
        id,
        add: labels.meta({ description: 'Labels to add' }),
        remove: labels.meta({ description: 'Labels to remove' }),
      })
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
