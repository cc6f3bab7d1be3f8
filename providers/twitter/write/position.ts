import { createHash } from 'node:crypto';
import { z } from 'zod';
import { type Json, PosthornError } from '../../../core/plugin-entry.js';
import { id } from '../api/responses.js';
import type { ThreadDraft } from './draft.js';

const positionSchema = z.object({
  format: z.literal(1),
  /** The ids of the posts that were published. */
  posted: z.array(id),
  /** The files of the next post, once they are uploaded. */
  uploads: z.array(z.object({ id, expiresAt: z.number() })).optional(),
  /** Set from just before the next post is sent until its outcome is known. */
  sendingSince: z.number().min(0).max(8e15).optional(),
});

/** How far a thread has come: the outbox's handle, and the content of a `resume` token. */
export type Position = z.infer<typeof positionSchema>;

export const START: Position = { format: 1, posted: [] };

export const after = ({ posted }: Position, postId: string): Position => ({ ...START, posted: [...posted, postId] });

/** A refused retry says nothing about the first attempt. */
export const stillInDoubt = (error: unknown): unknown =>
  error instanceof PosthornError
    ? new PosthornError(error.code, error.message, { ...error.toJSON(), delivery: 'unknown', cause: error.cause })
    : error;

export const readHandle = (handle: Json): Position => parseHandle(positionSchema, handle);

export function parseHandle<Handle>(schema: z.ZodType<Handle>, handle: Json): Handle {
  const position = schema.safeParse(handle).data;
  if (position) return position;
  throw new PosthornError('invalid-input', 'This delivery was begun by another version of Posthorn', {
    hint: 'Finish it with that version.',
    delivery: 'unknown',
  });
}

/** Covers the posts that were published or may have been. Those after them can be edited before resuming. */
function fingerprint({ drafts, replyTo }: ThreadDraft, { posted, sendingSince }: Position): string {
  const begun = drafts.slice(0, posted.length + (sendingSince === undefined ? 0 : 1));
  const content = JSON.stringify([replyTo, begun.map(({ text }) => text)]);
  return createHash('sha256').update(content).digest('base64url').slice(0, 12);
}

export function toToken(thread: ThreadDraft, position: Position): string {
  // The files of a post that is known to be unpublished may be replaced, so their uploads are not kept.
  const kept = position.sendingSince === undefined ? { ...START, posted: position.posted } : position;
  return Buffer.from(JSON.stringify({ ...kept, of: fingerprint(thread, kept) })).toString('base64url');
}

export function readToken(thread: ThreadDraft, token: string): Position {
  const { of, ...position } = parseToken(token);
  if (of === fingerprint(thread, position)) return position;
  throw new PosthornError('invalid-input', 'resume: belongs to a thread that began differently', {
    hint: 'Pass the whole thread again. Only the posts that are not published yet may change.',
  });
}

function parseToken(token: string): Position & { of: string } {
  try {
    return positionSchema.extend({ of: z.string() }).parse(JSON.parse(Buffer.from(token, 'base64url').toString()));
  } catch {
    throw new PosthornError('invalid-input', 'resume: is not a token from a failed thread', {
      hint: "Pass the error's details.resume unchanged.",
    });
  }
}
