import { once } from 'node:events';
import { createServer } from 'node:http';
import { createPosthorn, memoryStore } from 'posthorn';
import { google } from 'posthorn/google';
import { inbox } from 'posthorn/inbox';
import { expect, onTestFinished, vi } from 'vitest';
import { gmailApi, start } from '../../plugins/sandbox/fixtures.js';
import { eml, gmailScope, labelled } from '../mail-apis/fixtures.js';

const HOUR_MS = 3_600_000;
export const until = (check: () => unknown) => vi.waitFor(check, { timeout: 30_000, interval: 10 });

/** An inbox that polls once an hour, so that only a notification can bring it a message. */
export async function withPush(
  mode: 'pull' | 'push',
  { quirks = {}, change = {}, endpoints = {}, address = 'user@gmail.test' } = {},
) {
  const box = await start({ quirks: { google: quirks } });
  const server = createServer((request, response) => horn.inbox.handle(request, response));
  await once(server.listen(0, '127.0.0.1'), 'listening');
  const url = `http://127.0.0.1:${Object(server.address()).port}/push/google`;
  const push = { ...(await box.google.addSubscription(mode === 'push' ? { url } : {})), ...change };
  const horn = createPosthorn({
    plugins: [
      google({
        ...box.google.options,
        endpoints: { ...box.google.options.endpoints, ...endpoints },
        push,
        pacing: false,
      }),
      inbox({ pollMs: HOUR_MS, safetyPollMs: HOUR_MS }),
    ],
    store: memoryStore(),
  });
  onTestFinished(async () => {
    await horn.close();
    server.close().closeAllConnections();
  });
  const tokens = box.google.issueTokens({ address, scopes: [gmailScope('readonly')] });
  await horn.accounts.add('work', { provider: 'google', address, tokens });
  const owner = box.google.issueTokens({ scopes: ['https://www.googleapis.com/auth/pubsub'] });
  const subjects: unknown[] = [];
  return {
    box,
    horn,
    push,
    url,
    subjects,
    gmail: gmailApi(box),
    /** Calls Pub/Sub as the project's owner. */
    pubsub: (method: string, name: string, body: object) =>
      fetch(`${box.google.options.endpoints.api}/v1/${name}`, {
        method,
        headers: { authorization: `Bearer ${owner.accessToken}`, 'content-type': 'application/json' },
        body: JSON.stringify(body),
      }),
    async follow() {
      await horn.inbox.follow('work');
      await horn.inbox.start(({ type, item }) => type === 'added' && subjects.push(item.subject));
      await until(async () => {
        const [followed] = await horn.inbox.list();
        expect(followed?.subscribedUntil ?? followed?.pushError).toBeDefined();
      });
    },
    async arrives(subject: string) {
      await box.google.receive(eml(subject), { address });
      await until(() => expect(subjects).toContain(subject));
    },
    watches: () => labelled(box, 'subscribe').map((request) => request.url.split('/').at(-1)),
    findings: async () => (await horn.accounts.diagnose('work')).filter(({ check }) => check === 'push'),
  };
}
