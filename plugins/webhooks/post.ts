import { createHmac } from 'node:crypto';
import { type HttpClient, type HttpStreamResponse, PosthornError } from '../../core/plugin-entry.js';
import type { Webhook } from './sealed.js';
import type { Endpoint } from './settings.js';

const MAX_DISCARDED_BYTES = 65_536;

interface Attempt {
  readonly now: number;
  readonly timeoutMs: number;
  readonly signal: AbortSignal;
}

/** Makes one attempt, signed as Standard Webhooks says, and returns the status of a receiver that took it. */
export async function post(
  http: HttpClient,
  { url, keys }: Endpoint,
  { id, body }: Webhook,
  { now, timeoutMs, signal }: Attempt,
): Promise<number> {
  const timestamp = String(Math.floor(now / 1000));
  const sign = (key: Buffer): string => createHmac('sha256', key).update(`${id}.${timestamp}.${body}`).digest('base64');
  const headers = {
    'content-type': 'application/json',
    'user-agent': 'Posthorn',
    'webhook-id': id,
    'webhook-timestamp': timestamp,
    'webhook-signature': keys.map((key) => `v1,${sign(key)}`).join(' '),
  };
  // A limit on silence alone would let a receiver that trickles its response keep a slot of the outbox.
  const deadline = AbortSignal.timeout(timeoutMs);
  const response = await http
    .stream({ method: 'POST', url, headers, body, timeoutMs, signal: AbortSignal.any([signal, deadline]) })
    .catch((error: unknown) => {
      if (!deadline.aborted) throw error;
      throw new PosthornError('timeout', `${url.host} did not respond to a webhook within ${timeoutMs} ms`, {
        hint: 'Have the receiver respond first, and do slow work afterwards.',
        retryable: true,
        delivery: error instanceof PosthornError ? error.delivery : 'unknown',
      });
    });
  response.body.on('error', () => {});
  // Reading a short body keeps the connection for the next webhook.
  const length = response.status === 204 ? 0 : Number(response.headers['content-length']);
  if (length <= MAX_DISCARDED_BYTES) response.body.resume();
  else response.body.destroy();
  if (response.status >= 200 && response.status < 300) return response.status;
  throw refusal(response, url.host, now);
}

/** Any other status asks for the webhook again. Only its size is the webhook's own fault, so all else waits. */
function refusal({ status, headers }: HttpStreamResponse, host: string, now: number): PosthornError {
  const message = `${host} answered a webhook with ${status}`;
  if (status === 413) {
    const hint = "Raise the receiver's limit on a body, and retry the job.";
    return new PosthornError('too-large', message, { hint, status, delivery: 'not-sent', affects: 'message' });
  }
  const retryAfter = headers['retry-after'] ?? '';
  const waitMs = /^\d+$/.test(retryAfter) ? Number(retryAfter) * 1000 : Date.parse(retryAfter) - now;
  return new PosthornError(status === 429 ? 'rate-limited' : status >= 500 ? 'unavailable' : 'rejected', message, {
    hint:
      status < 400 ? 'Redirects are not followed: configure the final URL.' : "Check the receiver's log and secret.",
    status,
    retryable: true,
    retryAfterMs: waitMs > 0 ? waitMs : undefined,
    // Unlike a mail service's 5xx, this is the receiver's agreed way to say that it has not taken the event.
    delivery: 'not-sent',
    affects: 'account',
  });
}
