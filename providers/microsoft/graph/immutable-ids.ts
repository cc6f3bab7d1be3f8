import { z } from 'zod';
import type { MailSummary, OperationContext } from '../../../core/plugin-entry.js';
import { fetchJson, hasStatus, literal, otherMailbox } from './api.js';
import { type Found, idSchema, text } from './message.js';
import { allOf } from './paging.js';

// Keeps the URL far below the length that Graph takes.
const NAMES_PER_FILTER = 15;

const translationSchema = z.object({ value: z.array(z.object({ sourceId: text, targetId: text })) });
const namedSchema = idSchema.extend({ internetMessageId: text, changeKey: text });

/** `$search` ignores the request for immutable ids. Where neither way finds one, a message keeps the id that it came with. */
export async function withImmutableIds(context: OperationContext, found: readonly Found[]): Promise<MailSummary[]> {
  if (found.length === 0) return [];
  const ids = (await translated(context, found)) ?? (await lookedUp(context, found));
  return found.map(({ changeKey: _, ...message }) => ({ ...message, id: ids.get(message.id) ?? message.id }));
}

/** One request, but it takes User.Read, which reaches only the user's own mailbox. */
async function translated(
  context: OperationContext,
  found: readonly Found[],
): Promise<Map<string | undefined, string | undefined> | undefined> {
  if (otherMailbox(context.account) || context.hasScope('User.Read') === false) return undefined;
  const json = { inputIds: found.map(({ id }) => id), sourceIdType: 'restId', targetIdType: 'restImmutableEntryId' };
  try {
    const request = { url: '/translateExchangeIds', method: 'POST', json, effect: 'read' } as const;
    const { value } = await fetchJson(context, request, translationSchema);
    return new Map(value.map(({ sourceId, targetId }) => [sourceId, targetId]));
  } catch (error) {
    // 400 is the answer to ids that are immutable already.
    if (hasStatus(error, 400, 403, 404)) return undefined;
    throw error;
  }
}

/** A filter does give immutable ids. Copies of a message share its Message-ID, and differ in their change keys. */
async function lookedUp(context: OperationContext, found: readonly Found[]): Promise<Map<string, string | undefined>> {
  const names = [...new Set(found.flatMap(({ messageId }) => messageId || []))];
  const ids = new Map<string, string | undefined>();
  for (let start = 0; start < names.length; start += NAMES_PER_FILTER) {
    const some = names.slice(start, start + NAMES_PER_FILTER);
    const $filter = some.map((name) => `internetMessageId eq ${literal(name)}`).join(' or ');
    const query = { $filter, $select: 'id,internetMessageId,changeKey', $top: 100 };
    const named = await allOf(context, { url: '/messages', query }, namedSchema).catch((error: unknown) => {
      // A sender can write a Message-ID that no filter takes.
      if (hasStatus(error, 400, 414)) return [];
      throw error;
    });
    for (const { id, messageId, changeKey } of found) {
      const copies = named.filter(({ internetMessageId }) => internetMessageId === messageId);
      const same = copies.length === 1 ? copies[0] : copies.find((copy) => changeKey && copy.changeKey === changeKey);
      if (same) ids.set(id, same.id);
    }
  }
  return ids;
}
