import { z } from 'zod';
import { words } from '../harness/index.js';

export const id = z.string().regex(/^\d{1,19}$/, 'Expected an id of up to 19 digits');

export const whole = (min: number, max: number): z.ZodType<number, string> =>
  z.string().regex(/^\d+$/).transform(Number).pipe(z.int().min(min).max(max));

export const commaList = (item: z.ZodType<string, string>, max = 100): z.ZodType<string[], string> =>
  z
    .string()
    .transform((text) => text.split(','))
    .pipe(z.array(item).max(max));

/** Takes a name in either dialect, and gives it in the older one. */
const names = (allowed: string): z.ZodType<string[]> =>
  commaList(
    z
      .string()
      .transform((name) => name.replace(/_post(s?)(?![a-z])/, '_tweet$1'))
      .refine((name) => words(allowed).includes(name), `Expected one of ${allowed}`),
  ).default([]);

const postFields = names(
  'article attachments author_id card_uri community_id context_annotations conversation_id created_at ' +
    'display_text_range edit_controls edit_history_tweet_ids entities geo id in_reply_to_user_id lang media_metadata ' +
    'non_public_metrics note_tweet organic_metrics possibly_sensitive promoted_metrics public_metrics ' +
    'referenced_tweets reply_settings scopes source text withheld',
);

/** The query parameters that choose what a response holds. */
export const selection = z.strictObject({
  'tweet.fields': postFields,
  'post.fields': postFields,
  'user.fields': names(
    'affiliation confirmed_email connection_status created_at description entities id is_identity_verified location ' +
      'most_recent_tweet_id name parody pinned_tweet_id profile_banner_url profile_image_url protected public_metrics ' +
      'receives_your_dm subscription subscription_type url username verified verified_followers_count verified_type withheld',
  ),
  'media.fields': names(
    'alt_text duration_ms height media_key non_public_metrics organic_metrics preview_image_url promoted_metrics ' +
      'public_metrics type url variants width',
  ),
  'poll.fields': names('duration_minutes end_datetime id options voting_status'),
  'place.fields': names('contained_within country country_code full_name geo id name place_type'),
  expansions: names(
    'attachments.media_keys attachments.poll_ids author_id edit_history_tweet_ids entities.mentions.username ' +
      'entities.note.mentions.username geo.place_id in_reply_to_user_id most_recent_tweet_id pinned_tweet_id ' +
      'referenced_tweets referenced_tweets.id referenced_tweets.id.attachments.media_keys referenced_tweets.id.author_id',
  ),
});

export type Selection = z.infer<typeof selection>;
