import { z } from 'zod';
import type { Account } from '../accounts/account.js';
import { omissible } from '../content/absent.js';
import type { Json } from '../errors/posthorn-error.js';
import type { OperationContext } from '../plugin/context.js';
import { type CallOperation, type Confirmation, defineOperation, type Operation } from '../plugin/operation.js';
import { type AnswerFields, type AnswerKind, makeAnswer, markAnswered } from './answering.js';
import { type BackendResolver, idField, nothing } from './backend-resolver.js';
import { composeMail, requireRecipient } from './compose.js';
import type { MailReceipt } from './contract.js';
import { describeMail } from './description.js';
import { bodyShape, messageShape, type OutgoingMail, refuseRawWithParts } from './outgoing.js';
import type { Answer } from './replies.js';
import { withOwnName } from './senders.js';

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
const forward = z.strictObject({ id: idField, ...bodyShape });
const answer = forward.extend({
  quote: omissible(z.boolean()).meta({ description: 'Quote the original below the reply' }),
});
const draftedReply = answer.extend({
  all: omissible(z.boolean()).meta({ description: 'Address the other recipients too' }),
});
const draft = z.strictObject({ id: draftId });
const savedDraft = z.object({ id: z.string() });

type Names =
  | 'send'
  | 'reply'
  | 'replyAll'
  | 'forward'
  | 'createDraft'
  | 'draftReply'
  | 'updateDraft'
  | 'sendDraft'
  | 'deleteDraft';

export function writingOperations(backend: BackendResolver): Record<Names, Operation> {
  async function check(message: OutgoingMail, account: Account, { isDraft = false } = {}): Promise<void> {
    const composed = await composeMail(message, { recipients: 'headers', from: account.address });
    if (!isDraft) requireRecipient(composed);
    await backend.get(account).check?.(composed, message, account);
  }

  const named = (message: OutgoingMail, context: OperationContext): OutgoingMail =>
    withOwnName(backend.get(context.account), message, context);
  const send = (message: OutgoingMail, context: OperationContext): Promise<MailReceipt> =>
    backend.require(context, 'send').send(named(message, context), context);
  const prepare = async (message: OutgoingMail, context: OperationContext): Promise<Json | undefined> =>
    backend.get(context.account).prepare?.(named(message, context), context);
  const confirm = async (context: OperationContext, since: Date): Promise<Confirmation<MailReceipt>> =>
    backend.get(context.account).confirm?.(context, since) ?? { state: 'unknown', final: true };
  const delivery = {
    effect: 'deliver',
    output: receipt,
    discard: async (context: OperationContext) => backend.get(context.account).discard?.(context),
  } as const;

  function answering(kind: AnswerKind, summary: string): CallOperation<z.ZodType<AnswerFields>, typeof receipt> {
    async function checkedAnswer(given: AnswerFields, context: OperationContext): Promise<Answer> {
      const made = await makeAnswer(backend, kind, given, context);
      await check(made.message, context.account);
      context.describe(await describeMail(made.message));
      return made;
    }
    async function finish(
      id: string,
      sent: MailReceipt,
      rejected: Answer['rejected'],
      context: OperationContext,
    ): Promise<MailReceipt> {
      if (kind !== 'forward') await markAnswered(backend, id, context);
      return { ...sent, rejected: [...sent.rejected, ...rejected] };
    }
    return {
      ...backend.declare(kind, summary, 'send', 'get'),
      ...delivery,
      input: kind === 'forward' ? forward : answer,
      argument: 'id',
      check: (given, account) => check(given, account, { isDraft: kind !== 'forward' }),
      describe: describeMail,
      prepare: async (given, context) =>
        backend.get(context.account).prepare && prepare((await checkedAnswer(given, context)).message, context),
      async run(given, context) {
        const { message, rejected } = await checkedAnswer(given, context);
        return finish(given.id, await send(message, context), rejected, context);
      },
      async confirm(given, context, since) {
        const found = await confirm(context, since);
        if (found.state !== 'sent' || kind === 'forward') return found;
        // The reply is known to be sent, even if the original can no longer be read.
        const made = await makeAnswer(backend, kind, { ...given, quote: false }, context).catch(() => undefined);
        return { ...found, output: await finish(given.id, found.output, made?.rejected ?? [], context) };
      },
    };
  }

  return {
    send: defineOperation({
      ...backend.declare('send', 'Send a message', 'send'),
      ...delivery,
      input: newMessage,
      run: send,
      prepare,
      confirm: (_, context, since) => confirm(context, since),
      check: (message, account) => check(message, account),
      describe: describeMail,
    }),
    reply: answering('reply', "Reply to a message's sender, in its thread"),
    replyAll: answering('replyAll', "Reply to a message's sender and its other recipients"),
    forward: answering('forward', 'Forward a message, with its attachments'),
    createDraft: defineOperation({
      ...backend.declare('createDraft', 'Save a message as a draft', 'createDraft'),
      effect: 'deliver',
      input: newMessage,
      output: savedDraft,
      check: (message, account) => check(message, account, { isDraft: true }),
      run: (message, context) => backend.require(context, 'createDraft').createDraft(named(message, context), context),
    }),
    draftReply: defineOperation({
      ...backend.declare(
        ['get', 'createDraft'],
        "Save a reply as a draft, in the message's thread",
        'get',
        'createDraft',
      ),
      effect: 'deliver',
      argument: 'id',
      input: draftedReply,
      output: savedDraft,
      check: (given, account) => check(given, account, { isDraft: true }),
      async run({ all, ...given }, context) {
        const message = named((await makeAnswer(backend, all ? 'replyAll' : 'reply', given, context)).message, context);
        await check(message, context.account, { isDraft: true });
        const transport = backend.require(context, 'createDraft');
        return transport.draftReply?.(given.id, message, context) ?? transport.createDraft(message, context);
      },
    }),
    updateDraft: defineOperation({
      ...backend.declare('updateDraft', 'Replace a draft', 'updateDraft'),
      effect: 'idempotent',
      argument: 'id',
      input: changedDraft,
      output: savedDraft,
      check: (message, account) => check(message, account, { isDraft: true }),
      run: ({ id, ...message }, context) =>
        backend.require(context, 'updateDraft').updateDraft(id, named(message, context), context),
    }),
    sendDraft: defineOperation({
      ...backend.declare('sendDraft', 'Send a draft', 'sendDraft'),
      effect: 'deliver',
      argument: 'id',
      input: draft,
      output: receipt,
      run: ({ id }, context) => backend.require(context, 'sendDraft').sendDraft(id, context),
      prepare: async ({ id }, context) => backend.get(context.account).prepareDraft?.(id, context),
      confirm: async ({ id }, context, since) =>
        backend.get(context.account).confirmDraft?.(id, context, since) ?? { state: 'unknown', final: true },
    }),
    deleteDraft: defineOperation({
      ...backend.declare('deleteDraft', 'Delete a draft', 'deleteDraft'),
      effect: 'idempotent',
      argument: 'id',
      input: draft,
      output: nothing,
      run: ({ id }, context) => backend.require(context, 'deleteDraft').deleteDraft(id, context),
    }),
  };
}
