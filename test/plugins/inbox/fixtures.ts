import { once } from 'node:events';
import { createServer } from 'node:http';
import type { AddressInfo } from 'node:net';
import { createPosthorn, memoryStore, type Store } from 'posthorn';
import { google } from 'posthorn/google';
import { type Inbox, type InboxEvent, type InboxOptions, inbox } from 'posthorn/inbox';
import { mailserver } from 'posthorn/mailserver';
import { microsoft } from 'posthorn/microsoft';
import { outbox } from 'posthorn/outbox';
import { sandbox } from 'posthorn/sandbox';
import { twitter } from 'posthorn/twitter';
import { onTestFinished, vi } from 'vitest';

export const NEVER_MS = 3_600_000;
export const mailAbout = (subject: string) =>
  `From: ada@example.com\r\nMessage-ID: <${subject}@example.com>\r\nSubject: ${subject}\r\n\r\nHello\r\n`;
export const until = <T>(check: () => T | Promise<T>) => vi.waitFor(check, { timeout: 20_000, interval: 10 });

export function recorder() {
  const events: InboxEvent[] = [];
  return {
    events,
    handler: (event: InboxEvent) => void events.push(event),
    subjects: () => events.flatMap((event) => (event.type === 'added' ? [event.item.subject ?? event.item.text] : [])),
  };
}

/** Serves an inbox's notifications on loopback. */
export async function serve(target: () => Inbox) {
  const server = createServer((request, response) => target().handle(request, response)).listen(0, '127.0.0.1');
  await once(server, 'listening');
  onTestFinished(() => void server.close().closeAllConnections());
  return `http://127.0.0.1:${(server.address() as AddressInfo).port}/push`;
}

/** A sandbox, and instances on one store that have an account named after each of its services. */
export async function setUp(options: InboxOptions = {}, store: Store = memoryStore()) {
  const box = await sandbox();
  onTestFinished(() => box.close());
  function open() {
    const horn = createPosthorn({
      store,
      retry: { baseDelayMs: 1 },
      openBrowser: box.openBrowser,
      plugins: [
        google(box.google.options),
        microsoft(box.microsoft.options),
        twitter(box.twitter.options),
        mailserver(),
        outbox(),
        inbox({ pollMs: 20, retryDelayMs: 5, ...options }),
      ],
    });
    onTestFinished(() => horn.close());
    return horn;
  }
  const horn = open();
  for (const provider of ['google', 'microsoft'] as const) {
    await horn.accounts.add(provider, {
      provider,
      address: box[provider].address,
      tokens: box[provider].issueTokens(),
    });
  }
  await horn.accounts.add('twitter', { provider: 'twitter', tokens: box.twitter.issueTokens() });
  const { address, password, smtp, imap } = box.mailserver;
  await horn.accounts.add('mailserver', { provider: 'mailserver', address, password, smtp, imap });
  return { box, horn, open };
}
