import { randomBytes } from 'node:crypto';
import { once } from 'node:events';
import { createServer } from 'node:http';
import { Webhook } from 'standardwebhooks';
import { onTestFinished, vi } from 'vitest';

export const newSecret = () => `whsec_${randomBytes(32).toString('base64')}`;

export const until = (check) => vi.waitFor(check, { timeout: 30_000, interval: 20 });

/**
 * A receiver that verifies with the reference library. `attempts` has each request that passed, and `events` those
 * that got 204. Each entry of `replies` answers one request in place of that.
 */
export async function receiver(secret = newSecret()) {
  const seen = { attempts: [], events: [], replies: [], unverified: 0 };
  const server = createServer(async (request, response) => {
    const body = Buffer.concat(await request.toArray());
    let event: object;
    try {
      const payload = new Webhook(secret).verify(body, request.headers);
      event = { id: request.headers['webhook-id'], path: request.url, ...payload };
    } catch {
      seen.unverified++;
      return void response.writeHead(401).end();
    }
    seen.attempts.push(event);
    const reply = seen.replies.shift();
    if (reply) return void reply(response);
    seen.events.push(event);
    response.writeHead(204).end();
  }).listen(0, '127.0.0.1');
  await once(server, 'listening');
  onTestFinished(() => void server.close().closeAllConnections());
  return Object.assign(seen, { endpoint: { url: `http://127.0.0.1:${server.address().port}/hook`, secret } });
}
