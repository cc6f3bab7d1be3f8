import { type BackendQuery, PosthornError } from '../../../core/plugin-entry.js';
import type { ApiQuery } from './api.js';
import type { Location } from './labels.js';

/** Gmail's search has no escape for a quotation mark, and ignores punctuation anyway. */
function wordsOf(text: string): string[] {
  const words = text.split(/["\\\u201c-\u201f\uff02\s]+/).filter(Boolean);
  if (words.length > 0) return words;
  throw new PosthornError('invalid-input', `Gmail cannot search for ${JSON.stringify(text)}`, {
    hint: 'Give at least one word.',
  });
}

/** Text as one search term. A plain word or address stays bare, which emulators need; capitals may be an operator. */
export function quoted(text: string): string {
  const phrase = wordsOf(text).join(' ');
  return /^(?![A-Z]+$)[\p{L}\p{N}][\p{L}\p{N}@._-]*$/u.test(phrase) ? phrase : `"${phrase}"`;
}

// A date would mean midnight in California. The bounds are wide by a second, and the caller trims what is outside.
const seconds = (date: Date, margin: number): number => Math.max(0, Math.floor(date.getTime() / 1000) + margin);

/** The parameters of `messages.list`. Labels are used where they can be, as the metadata scope allows no `q`. */
export function searchOf(query: BackendQuery, location: Location): ApiQuery {
  const { from, to, subject, text, unread, flagged, after, before, native } = query;
  const terms = [
    location.id === 'archive' && '-in:inbox -in:sent -in:drafts',
    from && `from:${quoted(from)}`,
    to && `to:${quoted(to)}`,
    subject && `subject:${quoted(subject)}`,
    ...(text ? wordsOf(text).map(quoted) : []),
    unread === false && '-is:unread',
    flagged === false && '-is:starred',
    after && `after:${seconds(after, -1)}`,
    before && `before:${seconds(before, 1)}`,
  ].filter(Boolean);
  if (native) terms.push(terms.length > 0 ? `(${native})` : native);
  return {
    q: terms.join(' ') || undefined,
    labelIds: [location.labelId, unread && 'UNREAD', flagged && 'STARRED'].filter((id) => typeof id === 'string'),
    includeSpamTrash: ['all', 'TRASH', 'SPAM'].includes(location.id) || undefined,
  };
}
