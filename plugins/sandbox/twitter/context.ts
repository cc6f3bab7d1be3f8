import type { Harness } from '../harness/index.js';
import type { Network } from './model.js';
import type { TwitterQuirks } from './quirks.js';

export const defaultUsername = 'sandbox_bot';
export const usernameSyntax = /^\w{1,15}$/;

/** What every part of the X mock works on. */
export interface TwitterContext {
  readonly harness: Harness;
  readonly network: Network;
  readonly quirks: TwitterQuirks;
}

/** X takes only https and 127.0.0.1 as a callback, and not the name `localhost`. */
export function isCallback(uri: string): boolean {
  const url = URL.canParse(uri) ? new URL(uri) : undefined;
  if (!url || url.hash || url.hostname === 'localhost') return false;
  return url.protocol === 'https:' || (url.protocol === 'http:' && url.hostname === '127.0.0.1');
}
