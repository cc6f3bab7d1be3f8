import { z } from 'zod';
import { type DeliveryDescription, field } from '../../../core/plugin-entry.js';
import { id } from '../api/responses.js';
import { MAX_LENGTH, weightedLength } from '../text/length.js';
import { splitText } from '../text/split.js';
import { MAX_VIDEO_BYTES } from './media-file.js';

const MAX_LONG_LENGTH = 25_000;
const MAX_TEXT_CHARACTERS = 100_000;
const MAX_THREAD_POSTS = 200;
const SUBJECT_GRAPHEMES = 80;

const characters = (most: number): z.ZodString =>
  z
    .string()
    .refine((text) => text.length <= 2 * most && [...text].length <= most, `must have at most ${most} characters`);

/** A text read from a file is the same whatever its line ends, and with or without a byte order mark. */
const cleanText = (text: string): string => text.replace(/^\uFEFF+/, '').replace(/(?<!\r)\r+\n/g, '\n');

export const text = z
  .string()
  .max(MAX_TEXT_CHARACTERS, { abort: true })
  .overwrite(cleanText)
  // Putting a run of combining marks in order takes time by the square of its length.
  .refine((value) => !/(?<!\p{M})\p{M}{501}/u.test(value), { error: 'has over 500 accents in a row', abort: true })
  .refine((value) => !/[\uFEFF\uFFFE\uFFFF\p{Cs}]/u.test(value), 'holds U+FEFF, U+FFFE, U+FFFF or half a character');

const poll = z.strictObject({
  options: z
    .array(characters(25).regex(/\S/, 'must not be blank'))
    .min(2)
    .max(4)
    .meta({ description: '2 to 4 answers of up to 25 characters', 'x-flag': 'option' }),
  durationMinutes: z.int().min(5).max(10_080).default(1440).meta({ description: 'How long it stays open' }),
});

const alt = characters(1000).optional().meta({ description: 'Alt text for people who cannot see it' });

export const mediaFile = field.file({ alt }, { maxBytes: MAX_VIDEO_BYTES });

const content = {
  text: text.optional().meta({ description: 'What to post', 'x-body': true }),
  media: z
    .array(mediaFile)
    .max(4, 'a post takes at most 4 images')
    .optional()
    .meta({ description: 'Up to 4 images, or 1 GIF, or 1 video' }),
  poll: poll.optional().meta({ description: 'A poll under the text' }),
  quote: id.optional().meta({ description: 'The id of a post to quote' }),
  long: z.boolean().optional().meta({ description: 'Allow up to 25,000 characters, for an account with Premium' }),
};

export const processingTimeoutMs = z
  .int()
  .positive()
  .default(600_000)
  .meta({ description: 'How long X may take to process a video or GIF' });

const replySettings = z.enum(['following', 'mentionedUsers', 'subscribers', 'verified']);

const placement = {
  replyTo: id.optional().meta({ description: 'The id of the post to reply to' }),
  replySettings: replySettings.optional().meta({ description: 'Who may reply (default: everyone)' }),
  processingTimeoutMs,
};

const contentSchema = z.strictObject(content);

/** One post's content, validated. */
export type Draft = z.output<typeof contentSchema>;

function checkDraft(draft: Draft, context: z.RefinementCtx): void {
  const addIssue = (name: keyof Draft, message: string): void =>
    context.addIssue({ code: 'custom', path: [name], message });
  const { text = '', media = [], poll, quote, long } = draft;
  const length = weightedLength(text);
  const limit = long ? MAX_LONG_LENGTH : MAX_LENGTH;
  if (length > limit) addIssue('text', `counts as ${length} characters, and X allows ${limit}; a thread can hold more`);
  if (text.trim() === '' && media.length === 0) addIssue('text', 'is required in a post without media');
  if (poll && media.length > 0) addIssue('poll', 'cannot go with media');
  if (quote && (poll || media.length > 0)) addIssue('quote', 'cannot go with media or a poll');
}

export const postInput = z.strictObject({ ...content, ...placement }).superRefine(checkDraft);

export const editInput = z
  .strictObject({
    id: id.meta({ description: "The id of the post's latest version" }),
    ...contentSchema.omit({ poll: true }).shape,
    processingTimeoutMs,
  })
  .superRefine(checkDraft);

const threadPost = z
  .union([z.string(), contentSchema])
  .transform((given): unknown => (typeof given === 'string' ? { text: given } : given))
  .pipe(contentSchema.superRefine(checkDraft));

export const threadInput = z
  .strictObject({
    text: text.optional().meta({ description: 'A long text, to be split into posts', 'x-body': true }),
    posts: z
      .array(threadPost)
      .min(1)
      .max(MAX_THREAD_POSTS)
      .optional()
      .meta({ description: 'The posts in order, in place of text', 'x-flag': 'post' }),
    ...placement,
    resume: z
      .string()
      .min(1)
      .max(20_000)
      .optional()
      .meta({ description: 'From the error of a thread that failed midway' }),
    resend: z
      .boolean()
      .optional()
      .meta({ description: 'With resume: send a post again although it may have gone out' }),
  })
  .superRefine(({ text, posts }, context) => {
    const addIssue = (message: string): void => context.addIssue({ code: 'custom', path: ['text'], message });
    if (posts) return text === undefined ? undefined : addIssue('cannot go with posts');
    const { length } = splitText(text ?? '');
    if (length === 0) addIssue('is required in a thread without posts');
    if (length > MAX_THREAD_POSTS) addIssue(`makes ${length} posts, and a thread may have ${MAX_THREAD_POSTS}`);
  });

/** Posts to send, each in reply to the one before. A single post is a thread of one. */
export interface ThreadDraft {
  drafts: readonly Draft[];
  replyTo?: string | undefined;
  /** Set on the first post, which decides for its whole conversation. */
  replySettings?: z.output<typeof replySettings> | undefined;
  /** For an edit: the version that the only post replaces. */
  replaces?: string | undefined;
  processingTimeoutMs: number;
}

/** The start of the first post's text, on one line. */
export function describeThread({ drafts: [first] }: Pick<ThreadDraft, 'drafts'>): DeliveryDescription {
  const line = first?.text?.replace(/\s+/g, ' ').trim() ?? '';
  let count = 0;
  for (const { index } of new Intl.Segmenter().segment(line)) {
    if (count++ === SUBJECT_GRAPHEMES) return { subject: `${line.slice(0, index)}…` };
  }
  return { subject: line || undefined };
}

export const singlePostDraft = ({
  replyTo,
  replySettings,
  processingTimeoutMs,
  ...draft
}: z.output<typeof postInput>): ThreadDraft => ({
  drafts: [draft],
  replyTo,
  replySettings,
  processingTimeoutMs,
});

export const editDraft = ({ id, processingTimeoutMs, ...draft }: z.output<typeof editInput>): ThreadDraft => ({
  drafts: [draft],
  replaces: id,
  processingTimeoutMs,
});

export const threadDraft = ({
  text,
  posts,
  replyTo,
  replySettings,
  processingTimeoutMs,
}: z.output<typeof threadInput>): ThreadDraft => ({
  drafts: posts ?? splitText(text ?? '').map((part) => ({ text: part })),
  replyTo,
  replySettings,
  processingTimeoutMs,
});
