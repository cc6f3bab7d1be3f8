import { amend } from '../errors/amend.js';
import { type Delivery, PosthornError } from '../errors/posthorn-error.js';
import { messageOf, systemCodeOf } from '../errors/redact.js';

const TLS_CODE = /CERT|SSL|TLS|SELF_SIGNED|UNABLE_TO_|EPROTO/;

/** Names what went wrong with a connection, and whether the request may have arrived. */
export function connectionFailure(error: unknown, host: string, delivery: Delivery | undefined): PosthornError {
  if (error instanceof PosthornError) return amend(error, { delivery });
  const code = systemCodeOf(error) ?? '';
  const reason = messageOf(error) || code;
  if (code === 'ERR_INVALID_CHAR' || code === 'ERR_INVALID_HTTP_TOKEN') {
    return new PosthornError('invalid-input', reason, { delivery });
  }
  if (TLS_CODE.test(code)) {
    return new PosthornError('tls', `No secure connection to ${host}: ${reason}`, {
      hint: 'Check the clock. If a proxy or the server uses a private CA, pass it as http.ca.',
      delivery,
      cause: error,
    });
  }
  return new PosthornError('network', `The connection to ${host} failed: ${reason}`, {
    hint: 'Check the network, and HTTPS_PROXY if you need a proxy.',
    retryable: true,
    delivery,
    // A parser's error carries the raw response, which may hold tokens.
    cause: code.startsWith('HPE_') ? undefined : error,
  });
}
