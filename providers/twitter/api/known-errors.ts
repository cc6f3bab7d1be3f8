import type { Grant } from '../../../core/plugin-entry.js';

/** An error of X's that is recognised by its problem type, its number in the API before v2, or its text. */
export interface KnownError {
  code: string;
  affects: 'message' | 'account';
  hint: string;
  types?: readonly string[];
  numbers?: readonly number[];
  pattern?: RegExp;
}

export const permissionHint = (grant: Grant): string =>
  grant === 'oauth1'
    ? "In X's developer console, give the app Read and write permission, and Direct message if it uses them. Then make new tokens: older ones keep their permission."
    : "Check the scopes that were granted, and that X's plan includes this.";

export const credentialsHint = (grant: Grant): string | undefined => {
  if (grant === 'app') return "Check the API key and its secret in X's developer console.";
  if (grant !== 'oauth1') return undefined;
  return "Check the API key, the access token, their secrets and this machine's clock. Regenerating one invalidates the old one.";
};

/** The first match counts. Most of them come as a 403, which alone does not say whether the post or the account is at fault. */
export const KNOWN_ERRORS: readonly KnownError[] = [
  {
    code: 'monthly-cap',
    affects: 'account',
    hint: "Wait for the next billing cycle, or raise the cap in X's developer console.",
    types: ['usage-capped'],
    pattern: /spend ?cap/i,
  },
  {
    code: 'no-credit',
    affects: 'account',
    hint: "Buy credit in X's developer console. An automatic top-up can take 5 minutes.",
    types: ['credits', 'credits-depleted'],
  },
  {
    code: 'forbidden',
    affects: 'account',
    hint: "In X's developer console, move the app to the Pay-per-use package and the Production environment.",
    types: ['client-forbidden'],
    numbers: [453],
  },
  {
    code: 'forbidden',
    affects: 'account',
    hint: permissionHint('oauth1'),
    types: ['oauth1-permissions'],
    pattern: /read-only application/i,
  },
  {
    code: 'forbidden',
    affects: 'account',
    hint: 'X has locked, limited or suspended the account or the app. Sign in at x.com to see what it asks for.',
    types: ['user-suspended'],
    numbers: [64, 261, 326],
    pattern: /\b(your|this) account\b.{0,30}\b(suspended|locked|limited)|user used for authentication is suspended/i,
  },
  {
    code: 'unsupported',
    affects: 'account',
    hint: "X wants another kind of account for this: a user's to write, an app-only one to stream.",
    types: ['unsupported-authentication'],
  },
  {
    code: 'duplicate-post',
    affects: 'message',
    hint: 'X has this text from this account already. Change it, or delete the earlier post.',
    numbers: [187],
    pattern: /duplicate content/i,
  },
  {
    code: 'reply-refused',
    affects: 'message',
    hint: "Below Enterprise, X allows a reply or a quote only to a post that mentions the account or is the account's own.",
    pattern: /not been mentioned|only reply to or quote posts/i,
  },
  {
    code: 'reply-refused',
    affects: 'message',
    hint: "The post's author has limited who may reply.",
    numbers: [433],
    pattern: /restricted who can reply|reply to this conversation is not allowed/i,
  },
  {
    code: 'edit-refused',
    affects: 'message',
    hint: "An edit needs Premium and the id of the post's latest version. X allows 5, soon after posting, and none of a poll or a reply to someone else.",
    pattern: /\bedit(s|ed|ing|able)?\b/i,
  },
  {
    code: 'dm-refused',
    affects: 'message',
    hint: 'The recipient takes no direct messages from this account.',
    numbers: [150, 349, 476],
    pattern: /permission to DM|cannot send (direct )?messages to|not verified to send message requests/i,
  },
  {
    code: 'conflict',
    affects: 'account',
    hint: 'The filtered stream needs at least one rule: call addRules first.',
    pattern: /RuleConfigurationIssue/,
  },
];

/** What a 403 says when it is about one post: its text, its media, or the post that it answers or quotes. */
export const ABOUT_ONE_POST: KnownError = {
  code: 'forbidden',
  affects: 'message',
  hint: 'X refuses this post as it stands. Change its text or media, or what it answers or quotes.',
  types: ['not-authorized-for-resource', 'resource-not-found', 'resource-unavailable'],
  numbers: [186, 324, 385],
  pattern:
    /too long|longer than|shorter|cashtag|hashtags|mentions|not visible|\bquot(e|ing)|\b(video|gif|image|media|poll|url|link)s?\b|this (tweet|post)\b/i,
};
