import { PosthornError } from '../errors/posthorn-error.js';
import { messageOf } from '../errors/redact.js';
import type { Tokens } from './tokens/tokens.js';

/** `token` is any grant but a refresh. */
export type OAuthStep = 'authorize' | 'token' | 'refresh';

/** Called around each step of OAuth. What `after` and `error` throw is logged, and changes nothing. */
export interface OAuthHooks {
  /** May change `url` in place. */
  beforeAuthorize?(request: { url: URL }): unknown;
  /** May change `url` and `params` in place, or give tokens, and then nothing is sent. `params` holds the grant's secret. */
  beforeToken?(request: {
    step: 'token' | 'refresh';
    url: URL;
    params: URLSearchParams;
  }): Tokens | undefined | Promise<Tokens | undefined>;
  after?(event: { step: OAuthStep }): unknown;
  error?(event: { step: OAuthStep; error: PosthornError }): unknown;
}

/** Runs the application's code, and says whose fault it was if that throws. */
export async function invokeCallback<Result>(name: string, run: () => Result | Promise<Result>): Promise<Result> {
  try {
    return await run();
  } catch (cause) {
    if (cause instanceof PosthornError) throw cause;
    throw new PosthornError('callback-failed', `The ${name} callback failed: ${messageOf(cause)}`, {
      hint: 'The cause has its stack.',
      cause,
    });
  }
}
