import { once } from 'node:events';
import { createServer } from 'node:http';
import { buffer } from 'node:stream/consumers';
import { createPosthorn, memoryStore } from 'posthorn';
import { microsoft } from 'posthorn/microsoft';
import { defineOperation, type PushNotification } from 'posthorn/plugin';
import { onTestFinished } from 'vitest';
import { z } from 'zod';
import { start } from '../../plugins/sandbox/fixtures.js';

export const SECRET = 's'.repeat(43);

/** A server on loopback, closed with the test. It returns the URL for `push`. */
export async function listen(handler) {
  const server = createServer(handler).listen(0, '127.0.0.1');
  await once(server, 'listening');
  onTestFinished(() => void server.close().closeAllConnections());
  return `http://127.0.0.1:${server.address().port}/push/microsoft`;
}

/** The provider's `push` by itself: an account named `work`, and a server that hands requests to `receive`. */
export async function onPush({ quirks = {}, appOnly = false } = {}) {
  const box = await start({ quirks: { microsoft: quirks } });
  const notifications: PushNotification[] = [];
  const bodies: string[] = [];
  const endpoint = { isUp: true };
  const url = await listen(async (request, response) => {
    const body = await buffer(request);
    if (!endpoint.isUp) return response.writeHead(404).end();
    const query = new URL(request.url, url).searchParams;
    const receipt = await provider.push.receive({ method: request.method, query, headers: request.headers, body });
    if (body.length > 0) bodies.push(body.toString());
    notifications.push(...receipt.notifications);
    return response.writeHead(receipt.challenge ? 200 : 202, { 'content-type': 'text/plain' }).end(receipt.challenge);
  });
  const provider = microsoft({ ...box.microsoft[appOnly ? 'appOptions' : 'options'], push: { url } });
  const push = defineOperation({
    summary: 'Call a member of push',
    input: z.any(),
    output: z.any(),
    effect: 'idempotent',
    run: ({ member, argument }, context) => provider.push[member](argument, context),
  });
  const horn = createPosthorn({
    plugins: [{ ...provider, operations: { ...provider.operations, push } }],
    store: memoryStore(),
    retry: { baseDelayMs: 1 },
  });
  onTestFinished(() => horn.close());
  const { address, tenantId } = box.microsoft;
  const credentials = appOnly ? { appOnly, authority: tenantId } : { tokens: box.microsoft.issueTokens() };
  for (const name of ['work', 'other'])
    await horn.accounts.add(name, { provider: 'microsoft', address, ...credentials });
  return {
    box,
    vendor: box.microsoft,
    mail: horn.mail('work'),
    endpoint,
    notifications,
    bodies,
    subscribe: (target = {}, account = 'work') =>
      horn.operations.call(account, 'push', { member: 'subscribe', argument: { secret: SECRET, ...target } }),
    unsubscribe: (argument) => horn.operations.call('work', 'push', { member: 'unsubscribe', argument }),
  };
}
