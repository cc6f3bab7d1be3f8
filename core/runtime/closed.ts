import { PosthornError } from '../errors/posthorn-error.js';

/** The error for any use of an instance after `close`. */
export const closedError = (): PosthornError =>
  new PosthornError('closed', 'This Posthorn has been closed', { hint: 'Make a new one with createPosthorn.' });
