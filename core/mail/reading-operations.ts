import { z } from 'zod';
import { field, singleLine } from '../content/fields.js';
import { hasErrorCode } from '../errors/posthorn-error.js';
import type { OperationContext } from '../plugin/context.js';
import { defineList, defineOperation, defineStream, type Operation } from '../plugin/operation.js';
import { sameAddress } from './address.js';
import { type BackendResolver, folderField, idField } from './backend-resolver.js';
import {
  fileFacts,
  listedSchema,
  type MailMessage,
  type MailSummary,
  messageSchema,
  summarySchema,
} from './incoming.js';
import type { MimeFile } from './mime/message.js';
import { parseMessage, preloadParser } from './parse.js';
import { knownSenders, ownAddress, ownIdentity } from './senders.js';
import { oldestFirst, withPreview } from './summaries.js';
import { watchMail } from './watch.js';

const term = (description: string): z.ZodOptional<z.ZodString> =>
  singleLine.min(1).max(2000).optional().meta({ description });
const cursor = z.string().min(1).optional();
const folder = folderField.default('inbox');
const paging = {
  limit: z.int().positive().optional().meta({ description: 'The most messages to return' }),
  cursor: cursor.meta({ description: 'From an earlier page of the same query' }),
};
// A plain date is the start of that day in UTC, so that a search means the same on every machine.
const day = z.iso
  .date('must be a Date, a day such as 2027-01-31, or a time with its zone such as 2027-01-31T09:00:00Z')
  .transform((text) => new Date(text));
const dayOrTime = z.union([day, field.date()]);
const query = z.strictObject({
  folder,
  from: term('Text to find in the sender'),
  to: term('Text to find in the recipients'),
  subject: term('Text to find in the subject'),
  text: term('Anywhere in the message'),
  unread: z.boolean().optional().meta({ description: 'Only unread messages' }),
  flagged: z.boolean().optional().meta({ description: 'Only flagged messages' }),
  after: dayOrTime.optional().meta({ description: 'Received at or after' }),
  before: dayOrTime.optional().meta({ description: 'Received before' }),
  native: term("A search in the provider's own syntax"),
  preview: z.boolean().optional().meta({ description: "Add the start of each message's text" }),
  ...paging,
});
const change = z.object({ type: z.enum(['added', 'updated', 'removed']), id: z.string() });
const sinceCursor = cursor.meta({ description: 'From an earlier result; without it, now' });

const mailbox = z.object({ address: z.string(), name: z.string().optional() });

const schemas = {
  profile: { input: z.strictObject({}), output: mailbox },
  senders: { input: z.strictObject({}), output: z.array(mailbox) },
  list: { input: query, output: listedSchema },
  conversation: { input: z.strictObject({ id: idField }), output: z.array(summarySchema) },
  drafts: { input: z.strictObject(paging), output: summarySchema },
  get: {
    input: z.strictObject({
      id: idField,
      format: z
        .enum(['full', 'headers', 'raw'])
        .default('full')
        .meta({ description: 'How much of the message to return' }),
      headers: z
        .array(z.string())
        .readonly()
        .optional()
        .meta({ description: 'Keep only these headers', 'x-flag': 'header' }),
    }),
    output: z.union([field.bytes(), messageSchema]),
  },
  attachments: {
    input: z.strictObject({ id: idField }),
    output: z.array(z.object({ id: z.string(), ...fileFacts, size: z.number().optional() })),
  },
  attachment: {
    input: z.strictObject({ id: idField, attachmentId: idField.meta({ description: 'From the list of attachments' }) }),
    output: z.object({ filename: fileFacts.filename, contentType: z.string(), content: field.stream() }),
  },
  changes: {
    input: z.strictObject({ cursor: sinceCursor, folder }),
    output: z.object({ changes: z.array(change), cursor: z.string(), more: z.boolean() }),
  },
  watch: {
    input: z.strictObject({
      folder,
      cursor: sinceCursor,
      intervalMs: z
        .int()
        .min(10)
        .default(30_000)
        .meta({ description: 'How often to poll, unless the service pushes changes' }),
    }),
    output: change.extend({ cursor: z.string() }),
  },
};

export async function readMessage(
  backend: BackendResolver,
  id: string,
  part: 'headers' | 'whole',
  context: OperationContext,
): Promise<{ message: MailMessage; files: MimeFile[] }> {
  preloadParser();
  const { raw, ...state } = await backend.require(context, 'get').get(id, part, context);
  const { mail, files } = await parseMessage(raw);
  if (part === 'whole') return { message: { ...mail, ...state }, files };
  const noBody = { text: undefined, plainText: undefined, html: undefined, attachments: [] };
  return { message: { ...mail, ...state, ...noBody }, files: [] };
}

/** A transport that gives no previews has its messages read for them. */
async function previewed(
  backend: BackendResolver,
  items: readonly MailSummary[],
  context: OperationContext,
): Promise<MailSummary[]> {
  if (items.some(({ preview }) => preview !== undefined)) return items.map((item) => withPreview(item, item.preview));
  const read: MailSummary[] = [];
  for (const item of items) {
    const whole = await readMessage(backend, item.id, 'whole', context).catch((error: unknown) => {
      if (!hasErrorCode(error, 'not-found', 'too-large')) throw error;
    });
    read.push(withPreview(item, whole?.message.plainText));
  }
  return read;
}

export function readingOperations(backend: BackendResolver): Record<keyof typeof schemas, Operation> {
  const profile = backend.declare('profile', "Show the mailbox's address");
  return {
    profile: defineOperation({
      ...profile,
      ...schemas.profile,
      effect: 'read',
      unsupported(account) {
        const transport = backend.get(account);
        const isKnown = transport.profile !== undefined || ownAddress(transport, { account }) !== undefined;
        return profile.unsupported?.(account) ?? (isKnown ? undefined : 'it was added without an address');
      },
      async run(_, context) {
        const transport = backend.get(context.account);
        const own = ownIdentity(transport, context);
        if (own && !transport.profile) return own;
        const told = await backend.require(context, 'profile').profile(context);
        return own?.name && !told.name ? { ...told, name: own.name } : told;
      },
    }),
    senders: defineOperation({
      summary: 'List the addresses that the mailbox may send as',
      contract: 'mail',
      ...schemas.senders,
      effect: 'read',
      async run(_, context) {
        const transport = backend.get(context.account);
        const known = (await knownSenders(transport, context)).map(({ address, name }) => ({
          address,
          name: name || undefined,
        }));
        const own = ownIdentity(transport, context);
        return own && !known.some(({ address }) => sameAddress(address, own.address)) ? [own, ...known] : known;
      },
    }),
    list: defineList({
      ...backend.declare('list', 'List or search messages, newest first', 'list'),
      ...schemas.list,
      async page(input, context) {
        preloadParser();
        const page = await backend.require(context, 'list').list(input, context);
        return input.preview ? { ...page, items: await previewed(backend, page.items, context) } : page;
      },
    }),
    conversation: defineOperation({
      ...backend.declare(['list', 'folders'], "List the messages of a message's thread, oldest first", 'conversation'),
      ...schemas.conversation,
      effect: 'read',
      argument: 'id',
      async run({ id }, context) {
        preloadParser();
        return oldestFirst(await backend.require(context, 'conversation').conversation(id, context));
      },
    }),
    drafts: defineList({
      ...backend.declare('drafts', 'List drafts', 'drafts'),
      ...schemas.drafts,
      page: (input, context) => backend.require(context, 'drafts').drafts(input, context),
    }),
    get: defineOperation({
      ...backend.declare('get', 'Read a message', 'get'),
      ...schemas.get,
      effect: 'read',
      argument: 'id',
      async run({ id, format, headers }, context) {
        if (format === 'raw') return (await backend.require(context, 'get').get(id, 'whole', context)).raw;
        const { message } = await readMessage(backend, id, format === 'full' ? 'whole' : 'headers', context);
        const wanted = headers?.map((name) => name.toLowerCase());
        return { ...message, headers: message.headers.filter(({ name }) => wanted?.includes(name) ?? true) };
      },
    }),
    attachments: defineOperation({
      ...backend.declare('attachments', "List a message's attachments", 'attachments'),
      ...schemas.attachments,
      effect: 'read',
      argument: 'id',
      run: ({ id }, context) => backend.require(context, 'attachments').attachments(id, context),
    }),
    attachment: defineOperation({
      ...backend.declare('attachment', 'Download one attachment', 'attachment'),
      ...schemas.attachment,
      effect: 'read',
      argument: 'id',
      run: ({ id, attachmentId }, context) =>
        backend.require(context, 'attachment').attachment(id, attachmentId, context),
    }),
    changes: defineOperation({
      ...backend.declare('changes', 'List what has changed in a folder since a cursor', 'changes'),
      ...schemas.changes,
      effect: 'read',
      argument: 'cursor',
      run: (input, context) => backend.require(context, 'changes').changes(input.folder, input.cursor, context),
    }),
    watch: defineStream({
      ...backend.declare('watch', "Follow a folder's changes as they happen", 'changes'),
      ...schemas.watch,
      stream: (input, context) => watchMail(backend.require(context, 'changes'), input, context),
      waitForChange: ({ folder, cursor, intervalMs }, context) =>
        cursor === undefined
          ? undefined
          : backend.require(context, 'changes').waitForChange?.(folder, cursor, intervalMs, context),
    }),
  };
}
