import { PosthornError } from '../core/index.js';

export const badArguments = (message: string, hint = 'Add --help to see the flags.'): PosthornError =>
  new PosthornError('invalid-input', message, { hint });
