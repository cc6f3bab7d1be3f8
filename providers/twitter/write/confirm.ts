import type { OperationContext } from '../../../core/plugin-entry.js';
import { timelinePages, wireTime } from '../read/pages.js';
import { postFields, toPost, type WirePost, writtenText } from '../read/posts.js';
import { ownId } from '../read/users.js';
import { findLinks } from '../text/links.js';
import type { Draft, ThreadDraft } from './draft.js';
import type { Position } from './position.js';

// Our clock may be ahead of X's. Any further back, an earlier post with the same text could be mistaken for this one.
const CLOCK_SKEW_MS = 60_000;

/** Looks up the post that was being sent, on the account's own timeline since search lags. Returns its id. */
export async function findSent(
  thread: ThreadDraft,
  position: Position,
  context: OperationContext,
): Promise<string | undefined> {
  const { posted, uploads, sendingSince } = position;
  const draft = thread.drafts[posted.length];
  if (!draft || sendingSince === undefined) return undefined;
  const parent = posted.at(-1) ?? thread.replyTo;
  const path = `users/${await ownId(context)}/tweets`;
  const since = Math.floor((sendingSince - CLOCK_SKEW_MS) / 1000) * 1000;
  const query = { ...postFields(false), start_time: wireTime(since) };
  const isSent = (wire: WirePost): boolean => {
    const post = toPost(wire);
    const sameMedia = uploads
      ? uploads.every(({ id }) => post.mediaIds.includes(id))
      : post.mediaIds.length === (draft.media?.length ?? 0);
    if (thread.replaces !== undefined) {
      const versions = wire.edit_history_tweet_ids ?? [];
      // X's own record names the version that this one replaced. What the edit left out, X may have carried over.
      return (
        versions[versions.indexOf(wire.id) - 1] === thread.replaces &&
        (sameMedia || !draft.media?.length) &&
        (draft.quote === undefined || post.quote === draft.quote) &&
        sameText({ ...draft, quote: post.quote }, writtenText(wire, draft.text), post.replyTo !== undefined)
      );
    }
    return (
      sameMedia &&
      post.editOf === undefined &&
      (post.createdAt?.getTime() ?? since) >= since &&
      post.replyTo === parent &&
      post.repostOf === undefined &&
      post.hasPoll === (draft.poll !== undefined) &&
      // A link to a post makes a quote too, so a quote that we did not ask for proves nothing.
      (draft.quote === undefined || post.quote === draft.quote) &&
      sameText(draft, writtenText(wire, draft.text), parent !== undefined)
    );
  };
  for await (const { data } of timelinePages(path, query, context)) {
    const found = data.find(isSent);
    if (found) return found.id;
  }
  return undefined;
}

function sameText({ text = '', quote }: Draft, shown: string, isReply: boolean): boolean {
  const sent = comparable(text);
  const quoteLink = new RegExp(String.raw`\s*https://(twitter|x)\.com/\w+/status/${quote}$`);
  return [shown, quote ? shown.replace(quoteLink, '') : shown].map(comparable).some((candidate) => {
    if (candidate === sent) return true;
    const added = candidate.slice(0, candidate.length - sent.length);
    return isReply && candidate.endsWith(sent) && /^(@\w+ )+$/.test(sent === '' ? `${added} ` : added);
  });
}

/** Leaves out what X may change: white space, composition, and a link's scheme, host's case and last slash. */
export function comparable(given: string): string {
  const text = given.normalize();
  let result = '';
  let done = 0;
  for (const { start, end } of findLinks(text)) {
    const link = text.slice(start, end).replace(/^https?:\/\/|\/$/gi, '');
    result += text.slice(done, start) + link.replace(/^[^/?]+/, (host) => host.toLowerCase());
    done = end;
  }
  return (result + text.slice(done)).replace(/\s+/g, ' ').trim();
}
