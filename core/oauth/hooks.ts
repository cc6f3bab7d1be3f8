import { PosthornError } from '../errors/posthorn-error.js';
import { messageOf } from '../errors/redact.js';
import type { Tokens } from './tokens/tokens.js';

/** `token` is any grant but a refresh. */
export type OAuthStep = 'authorize' | 'token' | 'refresh';

/** Called around each step of OAuth. What `after` and `error` throw is logged, and changes nothing. */
export interface OAuthHooks {
  /** Called before the user is sent to the service. */
  beforeAuthorize?(request: {
    /** The address of the sign-in page, which may be changed in place. */
    url: URL;
  }): unknown;
  /** Called before a token request. If it returns tokens, they are used and nothing is sent. */
  beforeToken?(request: {
    /** Whether this is a refresh or another grant. */
    step: 'token' | 'refresh';
    /** The token endpoint, which may be changed in place. */
    url: URL;
    /** The form, which may be changed in place. It holds the grant's secret. */
    params: URLSearchParams;
  }): Tokens | undefined | Promise<Tokens | undefined>;
  /** Called when a step has succeeded. */
  after?(event: {
    /** The step that succeeded. */
    step: OAuthStep;
  }): unknown;
  /** Called when a step has failed. */
  error?(event: {
    /** The step that failed. */
    step: OAuthStep;
    /** The error that the caller will get. */
    error: PosthornError;
  }): unknown;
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
