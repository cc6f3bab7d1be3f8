import type { ImapFlowError } from 'imapflow';
import { PosthornError, type PosthornErrorOptions } from '../../../core/plugin-entry.js';
import {
  badResponse,
  connectionLost,
  loginRefused,
  quoted,
  timedOut,
  tlsFailure,
  tooLarge,
} from '../connection/failures.js';
import { type Endpoint, nameOf } from '../connection/servers.js';

type ErrorMapping = Pick<PosthornErrorOptions, 'retryable' | 'affects' | 'hint'> & { code: string };

const UNAVAILABLE: ErrorMapping = { code: 'unavailable', retryable: true, affects: 'account' };
const THROTTLED: ErrorMapping = { code: 'rate-limited', retryable: true };
const FULL: ErrorMapping = { code: 'rejected', affects: 'account', hint: 'Make room in the mailbox.' };
// Rights are given folder by folder.
const NO_RIGHTS: ErrorMapping = { code: 'forbidden', affects: 'message' };

// The response codes of RFC 5530, and Gmail's THROTTLED.
const REFUSALS: Readonly<Record<string, ErrorMapping>> = {
  UNAVAILABLE,
  INUSE: UNAVAILABLE,
  SERVERBUG: UNAVAILABLE,
  THROTTLED,
  NONEXISTENT: { code: 'not-found' },
  TRYCREATE: { code: 'not-found' },
  NOPERM: NO_RIGHTS,
  'READ-ONLY': NO_RIGHTS,
  APPENDLIMIT: { code: 'too-large' },
  TOOBIG: { code: 'too-large' },
  EXPIRED: { code: 'auth-failed' },
  BADCHARSET: {
    code: 'rejected',
    hint: 'This server searches only in ASCII. Use from, to, subject or text for other words.',
  },
};

// These stop any command, unless they refuse a login, which has an error of its own.
const ACCOUNT_REFUSALS = /^(?:LIMIT|CONTACTADMIN|PRIVACYREQUIRED|AUTHORIZATIONFAILED)$/;

/** For servers that give no response code, such as Courier and Exchange. */
function mappingOfText(said: string): ErrorMapping | undefined {
  if (/rate limit|bandwidth limit/i.test(said)) return THROTTLED;
  if (/\b(?:over|mail|exceeded) ?quota|quota exceeded/i.test(said)) return FULL;
  return /server unavailable|temporary (?:error|failure)|retry later/i.test(said) ? UNAVAILABLE : undefined;
}

/**
 * Whether the server refused the command, so that the connection is sound and nothing was done. Only NO and BAD say so
 * (RFC 9051 §7.1); imapflow also refuses by itself a message that is over the server's stated limit.
 */
export const isRefusal = ({ responseStatus, serverResponseCode }: ImapFlowError): boolean =>
  responseStatus === undefined ? serverResponseCode === 'APPENDLIMIT' : /^(?:NO|BAD)$/i.test(responseStatus);

/** Imapflow names the response code of most commands' refusals, but not of FETCH's. */
function codeIn({ response }: ImapFlowError): string {
  const code = typeof response === 'object' ? response.attributes?.[0]?.section?.[0]?.value : undefined;
  return typeof code === 'string' ? code.toUpperCase() : '';
}

export function imapFailure(error: ImapFlowError, endpoint: Endpoint): PosthornError {
  const { code = '', responseText, response, serverResponseCode = codeIn(error) } = error;
  const said = responseText ?? (typeof response === 'string' ? response : error.message);
  const answered = `The ${nameOf(endpoint)} answered: ${quoted(said)}`;
  if (/TIMEOUT$/.test(code)) return timedOut(endpoint);
  if (error.tlsFailed && !/Connect|ECONNRESET|EPIPE/.test(code)) return tlsFailure(endpoint, error.message);
  if (/TooLarge$|^TooMany|NESTING/.test(code)) return tooLarge(endpoint, `too much: ${error.message}`);
  if (code === 'ETHROTTLE' || /too many simultaneous|maximum number of connections/i.test(said)) {
    const retryAfterMs = error.throttleReset && error.throttleReset - (error.throttleWaited ?? 0);
    return new PosthornError('rate-limited', answered, { retryable: true, retryAfterMs });
  }
  const known = Object.hasOwn(REFUSALS, serverResponseCode) ? REFUSALS[serverResponseCode] : undefined;
  if (known) return new PosthornError(known.code, answered, known);
  // Exchange ends a session's rights with its token, and says so only in words.
  const loggedOut = /AccessTokenExpired|authenticated but not connected|^Unsupported authentication/i.test(said);
  if (error.authenticationFailed || loggedOut) return loginRefused(endpoint, said);
  if (error.mailboxMissing) return new PosthornError('not-found', answered, { hint: 'folders() lists the folders.' });
  if (isRefusal(error)) {
    const affects = ACCOUNT_REFUSALS.test(serverResponseCode) ? 'account' : undefined;
    const meaning = mappingOfText(said) ?? (serverResponseCode === 'OVERQUOTA' ? FULL : { code: 'rejected', affects });
    return new PosthornError(meaning.code, answered, meaning);
  }
  if (/^Parser|Tag$|^InvalidResponse|^ResponseProcessing/.test(code)) {
    return badResponse(endpoint, `broke the protocol: ${quoted(error.message)}`);
  }
  if (code.startsWith('Invalid')) return new PosthornError('invalid-input', error.message);
  return connectionLost(endpoint, error);
}
