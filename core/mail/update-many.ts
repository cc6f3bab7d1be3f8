import { z } from 'zod';
import { PosthornError } from '../errors/posthorn-error.js';
import type { OperationContext } from '../plugin/context.js';
import type { BackendUpdate, MailBackend } from './backend.js';
import { idField } from './backend-resolver.js';
import type { MailUpdateResult } from './client.js';

export const MAX_UPDATED_IDS = 10_000;

export const updateResult = z.object({
  id: z.string(),
  newId: z.string().optional(),
  error: z
    .object({
      code: z.string(),
      message: z.string(),
      hint: z.string().optional(),
      retryable: z.boolean().optional(),
      retryAfterMs: z.number().optional(),
    })
    .optional(),
}) satisfies z.ZodType<MailUpdateResult>;

/** Gives the transport each id once, and returns a result for each id as it was given. */
export async function updateMany(
  backend: Required<Pick<MailBackend, 'updateMany'>>,
  ids: readonly string[],
  update: BackendUpdate,
  context: OperationContext,
): Promise<MailUpdateResult[]> {
  const valid = new Set(ids.filter((id) => idField.safeParse(id).success));
  const reported = valid.size > 0 ? await backend.updateMany([...valid], update, context) : [];
  const results = new Map(reported.map((result) => [result.id, result]));
  return ids.map((id) => {
    const { newId, error } = results.get(id) ?? {
      error: valid.has(id)
        ? new PosthornError('internal', 'The transport did not report on this message')
        : new PosthornError('invalid-input', "This is not a message's id"),
    };
    if (!error) return update.folder === undefined ? { id } : { id, newId: newId ?? id };
    const { code, message, hint, retryable, retryAfterMs } = error;
    return { id, ...(newId !== undefined && { newId }), error: { code, message, hint, retryable, retryAfterMs } };
  });
}
