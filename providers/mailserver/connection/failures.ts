import { type Delivery, PosthornError, type PosthornErrorOptions } from '../../../core/plugin-entry.js';
import { type Endpoint, nameOf } from './servers.js';

const TLS_CODE = /CERT|CRL|^ERR_O?SSL|^ERR_TLS|SELF_SIGNED|UNABLE_TO_|INVALID_(?:CA|PURPOSE)|PATH_LENGTH|^EPROTO$/;
const SHOWN_LENGTH = 500;

// An ordinary word almost never decodes to text. SASL puts 0x00 and 0x01 between its fields.
const mayBeSecret = (run: string): boolean =>
  run.length >= 40 ||
  (run.length % 4 === 0 &&
    !/[\p{Cc}\ufffd]/u.test(Buffer.from(run, 'base64').toString().replaceAll('\0', '').replaceAll('\x01', '')));

/** A server's words, fit for an error. Base64 goes, since some servers echo the login that they refuse. */
export const quoted = (reply: string): string =>
  reply
    .replace(/[A-Za-z0-9+/]{7,}=*/g, (run) => (mayBeSecret(run) ? '…' : run))
    .replace(/[\p{Cc}\s]+/gu, ' ')
    .trim()
    .slice(0, SHOWN_LENGTH);

/** A copy of the error with some facts changed. */
export const amended = (error: PosthornError, changes: PosthornErrorOptions): PosthornError =>
  new PosthornError(error.code, error.message, { ...error.toJSON(), cause: error.cause, ...changes });

export const withDelivery = (error: PosthornError, delivery: Delivery): PosthornError => amended(error, { delivery });

export const tlsFailure = (endpoint: Endpoint, reason: string): PosthornError =>
  new PosthornError('tls', `No secure connection to the ${nameOf(endpoint)}: ${quoted(reason)}`, {
    hint: `Check that security suits the port: tls for 465, 993 and 995, starttls for 587, 143 and 110. For a private CA, give ${endpoint.protocol}.ca.`,
  });

export const timedOut = (endpoint: Endpoint): PosthornError =>
  new PosthornError('timeout', `The ${nameOf(endpoint)} did not answer in time`, {
    hint: 'A port that expects TLS stays silent unless security is tls.',
    retryable: true,
  });

export const badResponse = (endpoint: Endpoint, problem: string): PosthornError =>
  new PosthornError('bad-response', `The ${nameOf(endpoint)} ${problem}`, {
    hint: `Check that the port is ${endpoint.protocol.toUpperCase()}'s.`,
  });

export const tooLarge = (endpoint: Endpoint, what: string): PosthornError =>
  new PosthornError('too-large', `The ${nameOf(endpoint)} sent ${what}`);

export const loginRefused = (endpoint: Endpoint, reply: string, options?: PosthornErrorOptions): PosthornError =>
  new PosthornError('auth-failed', `The ${nameOf(endpoint)} refused ${endpoint.user}'s login: ${quoted(reply)}`, {
    hint: `Check the address and the password or the token's scopes, and that ${endpoint.protocol.toUpperCase()} is turned on for the mailbox.`,
    ...options,
  });

export const messageNotFound = (id: string): PosthornError =>
  new PosthornError('not-found', `There is no message ${JSON.stringify(id)}`, {
    hint: 'It may have been moved or deleted. On IMAP a message that is moved gets a new id.',
  });

export function connectionLost(endpoint: Endpoint, cause?: Error, code = codeOf(cause)): PosthornError {
  if (cause && TLS_CODE.test(code)) return tlsFailure(endpoint, cause.message);
  const reason = quoted(cause?.message || code || 'the server closed it');
  return new PosthornError('network', `The connection to the ${nameOf(endpoint)} failed: ${reason}`, {
    hint: 'Check the host, the port and the network.',
    retryable: true,
  });
}

/** Names the proxy by its host alone, since its URL may hold a password. */
export function proxyFailure(endpoint: Endpoint, cause: Error): PosthornError {
  const through = `the proxy ${URL.parse(endpoint.proxy ?? '')?.host}`;
  return new PosthornError(
    'proxy',
    `No connection to the ${nameOf(endpoint)} through ${through}: ${quoted(cause.message)}`,
    {
      hint: `Check the address and password in ${endpoint.protocol}.proxy, and that the proxy allows CONNECT to port ${endpoint.port}.`,
      retryable: cause instanceof PosthornError ? cause.retryable : !TLS_CODE.test(codeOf(cause)),
    },
  );
}

const codeOf = (error: Error | undefined): string => (error && 'code' in error ? String(error.code) : '');

export const attachmentNotFound = (id: string): PosthornError =>
  new PosthornError('not-found', `The message has no attachment ${JSON.stringify(id)}`, {
    hint: 'Take the id from attachments().',
  });
