import { z } from 'zod';
import type { Account } from '../accounts/account.js';
import type { OperationContext } from '../plugin/context.js';
import type { Operation } from '../plugin/operation.js';
import { type CallOperation, defineOperation } from '../plugin/operation.js';
import { type Binding, idField, nothing } from './binding.js';
import { composeMail, requireRecipient } from './compose.js';
import type { MailReceipt } from './contract.js';
import { describeMail } from './description.js';
import { bodyShape, messageShape, type OutgoingMail, refuseRawWithParts } from './outgoing.js';
import { readMessage } from './reading-operations.js';
import { forwardMessage, replyMessage } from './replies.js';

const text = z.string().optional();
const receipt = z.object({
  id: text,
  threadId: text,
  messageId: text,
  accepted: z.array(z.string()),
  rejected: z.array(z.object({ address: z.string(), reason: z.string(), temporary: z.boolean().optional() })),
}) satisfies z.ZodType<MailReceipt>;

const draftId = idField.meta({ description: "The draft's id" });
const newMessage = z.strictObject(messageShape).superRefine(refuseRawWithParts);
const changedDraft = z.strictObject({ id: draftId, ...messageShape }).superRefine(refuseRawWithParts);
const answer = z.strictObject({ id: idField, ...bodyShape });
const draft = z.strictObject({ id: draftId });
const savedDraft = z.object({ id: z.string() });

type Names = 'send' | 'reply' | 'replyAll' | 'forward' | 'createDraft' | 'updateDraft' | 'sendDraft' | 'deleteDraft';

export function writingOperations(backend: Binding): Record<Names, Operation> {
  async function check(message: OutgoingMail, account: Account, { isDraft = false } = {}): Promise<void> {
    const composed = await composeMail(message, { recipients: 'headers', from: account.address });
    if (!isDraft) requireRecipient(composed);
    backend.of(account).check?.(composed, message, account);
  }

  const sending = <Input extends z.ZodType>(
    input: Input,
    messageOf: (input: z.output<Input>, context: OperationContext) => Promise<OutgoingMail>,
  ): Omit<CallOperation<Input, typeof receipt>, 'summary'> => ({
    effect: 'deliver',
    input,
    output: receipt,
    run: async (given, context) => backend.with(context, 'send').send(await messageOf(given, context), context),
    prepare: async (given, context) => backend.of(context.account).prepare?.(await messageOf(given, context), context),
    confirm: async (_, context, since) =>
      backend.of(context.account).confirm?.(context, since) ?? { state: 'unknown', final: true },
    discard: async (context) => backend.of(context.account).discard?.(context),
  });

  const answering = (
    name: 'reply' | 'replyAll' | 'forward',
    summary: string,
  ): CallOperation<typeof answer, typeof receipt> => ({
    ...backend.declare(name, summary, 'send', 'get'),
    argument: 'id',
    check: (given, account) => check(given, account, { isDraft: name !== 'forward' }),
    describe: describeMail,
    ...sending(answer, async ({ id, ...given }, context) => {
      const original = await readMessage(backend, id, name === 'forward' ? 'whole' : 'headers', context);
      const self = backend.of(context.account).addressOf?.(context.account) ?? context.account.address;
      const message =
        name === 'forward' ? forwardMessage(original, given) : replyMessage(original, given, self, name === 'replyAll');
      await check(message, context.account);
      context.describe(await describeMail(message));
      return message;
    }),
  });

  return {
    send: defineOperation({
      ...backend.declare('send', 'Send a message', 'send'),
      ...sending(newMessage, async (message) => message),
      check: (message, account) => check(message, account),
      describe: describeMail,
    }),
    reply: answering('reply', "Answer a message's sender, in its thread"),
    replyAll: answering('replyAll', "Answer a message's sender and its other recipients"),
    forward: answering('forward', 'Send a message on, with its attachments'),
    createDraft: defineOperation({
      ...backend.declare('createDraft', 'Save a message as a draft', 'createDraft'),
      effect: 'deliver',
      input: newMessage,
      output: savedDraft,
      check: (message, account) => check(message, account, { isDraft: true }),
      run: (message, context) => backend.with(context, 'createDraft').createDraft(message, context),
    }),
    updateDraft: defineOperation({
      ...backend.declare('updateDraft', 'Replace a draft', 'updateDraft'),
      effect: 'idempotent',
      argument: 'id',
      input: changedDraft,
      output: savedDraft,
      check: (message, account) => check(message, account, { isDraft: true }),
      run: ({ id, ...message }, context) => backend.with(context, 'updateDraft').updateDraft(id, message, context),
    }),
    sendDraft: defineOperation({
      ...backend.declare('sendDraft', 'Send a draft', 'sendDraft'),
      effect: 'deliver',
      argument: 'id',
      input: draft,
      output: receipt,
      run: ({ id }, context) => backend.with(context, 'sendDraft').sendDraft(id, context),
      confirm: async ({ id }, context, since) =>
        backend.of(context.account).confirmDraft?.(id, context, since) ?? { state: 'unknown', final: true },
    }),
    deleteDraft: defineOperation({
      ...backend.declare('deleteDraft', 'Delete a draft', 'deleteDraft'),
      effect: 'idempotent',
      argument: 'id',
      input: draft,
      output: nothing,
      run: ({ id }, context) => backend.with(context, 'deleteDraft').deleteDraft(id, context),
    }),
  };
}
