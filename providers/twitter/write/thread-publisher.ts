import { z } from 'zod';
import { type OperationContext, PosthornError } from '../../../core/plugin-entry.js';
import { v2 } from '../api/client.js';
import { id, parseResponse, resource } from '../api/responses.js';
import { postUrl } from '../read/posts.js';
import type { PostReceipt } from '../types.js';
import { findSent } from './confirm.js';
import type { Draft, ThreadDraft } from './draft.js';
import { after, type Position } from './position.js';
import { upload } from './upload.js';

const created = z.object({ data: resource({ id }) });

// An upload is used again only if it will outlive the post's wait for the rate limiter.
const UPLOAD_MARGIN_MS = 5 * 60_000;

const bytesOf = (drafts: readonly Draft[]): number =>
  drafts.flatMap(({ media = [] }) => media).reduce((sum, { content }) => sum + content.size, 0);

/**
 * Sends a thread from a position. The position is recorded before and after each post, so one that has no
 * `sendingSince` proves that its next post was never sent.
 */
export class ThreadPublisher {
  readonly #thread: ThreadDraft;
  readonly #context: OperationContext;
  #position: Position;
  #bytesReported = 0;

  constructor(thread: ThreadDraft, position: Position, context: OperationContext) {
    this.#thread = thread;
    this.#position = position;
    this.#context = context;
  }

  get position(): Position {
    return this.#position;
  }

  get receipts(): PostReceipt[] {
    const { drafts } = this.#thread;
    return this.#position.posted.map((id, index) => ({ id, text: drafts[index]?.text ?? '', url: postUrl(id) }));
  }

  get isInDoubt(): boolean {
    return this.#position.sendingSince !== undefined;
  }

  get #next(): Draft | undefined {
    return this.#thread.drafts[this.#position.posted.length];
  }

  get isDone(): boolean {
    return this.#next === undefined;
  }

  /** Looks up the post in doubt, and moves past it if it is there. */
  async confirm(): Promise<boolean> {
    const found = await findSent(this.#thread, this.#position, this.#context);
    if (found !== undefined) await this.#advance(found);
    return found !== undefined;
  }

  /** Sends what is left, a post in doubt included. */
  async send(): Promise<void> {
    for (let draft = this.#next; draft; draft = this.#next) await this.#send(draft);
  }

  async #send(draft: Draft): Promise<void> {
    const api = await v2(this.#context, { effect: 'deliver' });
    const earlier = this.#position;
    const uploads = await this.#upload(draft);
    await this.#record({ ...earlier, uploads, sendingSince: earlier.sendingSince ?? this.#context.clock.now() });
    let response: unknown;
    try {
      response = await api.post('tweets', payload(draft, this.#thread, this.#position));
    } catch (error) {
      if (!(error instanceof PosthornError) || error.delivery !== 'not-sent') throw error;
      if (earlier.sendingSince === undefined) await this.#record({ ...earlier, uploads });
      else if (error.code === 'duplicate-post') return this.#confirmDuplicate(error);
      throw error;
    }
    await this.#advance(parseResponse(created, response).data.id);
  }

  /** A retry refused as a duplicate means that the first attempt probably succeeded, but not under which id. */
  async #confirmDuplicate(error: PosthornError): Promise<void> {
    if (await this.confirm().catch(() => false)) return;
    throw new PosthornError(error.code, error.message, {
      ...error.toJSON(),
      hint: "An earlier attempt probably went out. Check the account's timeline.",
      delivery: 'unknown',
    });
  }

  async #upload({ media = [] }: Draft): Promise<Position['uploads']> {
    const { drafts, processingTimeoutMs } = this.#thread;
    const { uploads: kept, posted } = this.#position;
    if (media.length === 0) return undefined;
    if (kept?.every(({ expiresAt }) => expiresAt - UPLOAD_MARGIN_MS > this.#context.clock.now())) return kept;
    const uploads = [];
    const total = bytesOf(drafts);
    let done = bytesOf(drafts.slice(0, posted.length));
    for (const file of media) {
      const onBytes = (bytes: number): void => this.#report(done + bytes, total);
      uploads.push(await upload(file, { use: 'tweet', processingTimeoutMs, onBytes }, this.#context));
      done += file.content.size;
    }
    return uploads;
  }

  // A segment that is sent again does not take the count back.
  #report(bytes: number, total: number): void {
    if (bytes <= this.#bytesReported) return;
    this.#bytesReported = bytes;
    this.#context.progress({ bytes, total });
  }

  async #advance(postId: string): Promise<void> {
    this.#position = after(this.#position, postId);
    // The result records the last post, and a failure to write here must not hide it.
    if (!this.isDone) await this.#record(this.#position);
  }

  async #record(position: Position): Promise<void> {
    await this.#context.checkpoint(position);
    this.#position = position;
  }
}

function payload({ text, poll, quote }: Draft, thread: ThreadDraft, { posted, uploads }: Position): object {
  const parent = posted.at(-1) ?? thread.replyTo;
  return {
    text: text || undefined,
    reply: parent === undefined ? undefined : { in_reply_to_tweet_id: parent },
    reply_settings: posted.length === 0 ? thread.replySettings : undefined,
    edit_options: thread.replaces && { previous_post_id: thread.replaces },
    quote_tweet_id: quote,
    poll: poll && { options: poll.options, duration_minutes: poll.durationMinutes },
    media: uploads && { media_ids: uploads.map((file) => file.id) },
  };
}
