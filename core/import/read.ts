import { PosthornError } from '../errors/posthorn-error.js';
import { maskOnInspect } from '../oauth/mask-on-inspect.js';
import { decodeText } from '../text/decode.js';
import type { ImportedCredentials, ReadCredentialsOptions } from './credentials.js';
import { readGoogle } from './google.js';
import { readIcs } from './ics.js';

const MAX_BYTES = 16 * 1024 * 1024;

/**
 * Reads an ICS `[RestEmail]` INI file, or Google's client_secret, service-account or authorized-user JSON, into options
 * for `accounts.add` or `accounts.login`. The kind is told from the content. Up to 16 MiB.
 */
export function readCredentials(input: Uint8Array | string, options: ReadCredentialsOptions = {}): ImportedCredentials {
  const { section = 'RestEmail', source = 'The credentials file' } = options;
  if (input.length > MAX_BYTES) {
    throw new PosthornError('too-large', `${source} has more than 16 MiB`, {
      hint: 'Check that this is the right file.',
    });
  }
  // Only ASCII is taken from the file, so a guessed code page is no cause for a warning.
  const text = typeof input === 'string' ? input : decodeText(input, options).text;
  // `trim` takes a byte-order mark too. DOS-era editors end a file with Ctrl-Z.
  const json = (text.endsWith('\x1a') ? text.slice(0, -1) : text).trim();
  if (json === '')
    throw new PosthornError('invalid-config', `${source} is empty`, { hint: 'Save or download it again.' });
  // No INI file has a brace on a line before its first section.
  if (!json.startsWith('{') && /^[ \t]*([[{])/m.exec(json)?.[1] === '{') {
    throw new PosthornError('invalid-config', `${source} has text before its JSON`, {
      hint: 'Remove the comment or code fence around it.',
    });
  }
  const found = json.startsWith('{') ? readGoogle(json, source) : readIcs(text, section, source);
  return { ...found, options: maskOnInspect(found.options) };
}
