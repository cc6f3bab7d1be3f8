import { PosthornError } from '../errors/posthorn-error.js';
import type { OperationContext } from '../plugin/context.js';
import type { BackendResolver } from './backend-resolver.js';
import { forwardMessage } from './forwards.js';
import type { OutgoingMail } from './outgoing.js';
import { withQuote } from './quotes.js';
import { readMessage } from './reading-operations.js';
import { type Answer, replyMessage } from './replies.js';
import { knownSenders, ownAddress } from './senders.js';

export type AnswerKind = 'reply' | 'replyAll' | 'forward';

export type AnswerFields = OutgoingMail & { id: string; quote?: boolean | undefined };

/** Reads the original, and makes the reply or the forward of it. */
export async function makeAnswer(
  resolver: BackendResolver,
  kind: AnswerKind,
  { id, quote, ...given }: AnswerFields,
  context: OperationContext,
): Promise<Answer> {
  const { message, files } = await readMessage(
    resolver,
    id,
    kind === 'forward' || quote ? 'whole' : 'headers',
    context,
  );
  if (kind === 'forward') return { message: forwardMessage(message, files, given), rejected: [] };
  const backend = resolver.get(context.account);
  const senders = await knownSenders(backend, context);
  const reply = quote ? await withQuote(given, message, files) : given;
  return replyMessage(message, reply, { self: ownAddress(backend, context), senders, all: kind === 'replyAll' });
}

/** The reply has gone out by now, so nothing here may fail the call. */
export async function markAnswered(resolver: BackendResolver, id: string, context: OperationContext): Promise<void> {
  const { account, logger } = context;
  const backend = resolver.get(account);
  try {
    const needed = backend.scopes?.('mark', account) ?? [];
    if (needed.every((scope) => context.hasScope(...[scope].flat()) !== false))
      await backend.markAnswered?.(id, context);
  } catch (error) {
    const code = error instanceof PosthornError ? error.code : 'internal';
    logger.warn({ account: account.name, code }, 'the reply was sent, but the original is not marked as answered');
  }
}
