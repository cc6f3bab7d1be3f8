import { parseOrThrow } from '../../../core/plugin-entry.js';
import { weightedLength } from '../text/length.js';
import type { PostInput } from '../types.js';
import { postInput } from './draft.js';
import { checkMedia } from './media-file.js';

/**
 * Throws what `post` would throw before its first request, and needs no account: the rules for length, media and
 * polls. A stream given as media is used up.
 */
export async function checkPost(input: PostInput): Promise<{
  /** The length of the text, as X counts it. */
  length: number;
}> {
  const { text = '', media = [] } = parseOrThrow(postInput, input, 'invalid-input', 'Cannot post');
  const openings = media.map(({ content }) => content.open());
  try {
    await Promise.all(openings);
    await checkMedia(media, 'media');
  } finally {
    await Promise.allSettled(openings);
    await Promise.all(media.map(({ content }) => content.close()));
  }
  return { length: weightedLength(text) };
}
