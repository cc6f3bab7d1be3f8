// Follows two mailboxes and X with one handler, and gets what arrived while it was stopped. Runs against the sandbox.
import { createPosthorn, memoryStore } from 'posthorn';
import { google } from 'posthorn/google';
import { inbox } from 'posthorn/inbox';
import { microsoft } from 'posthorn/microsoft';
import { sandbox } from 'posthorn/sandbox';
import { twitter } from 'posthorn/twitter';

const box = await sandbox();
const horn = createPosthorn({
  plugins: [
    google(box.google.options),
    microsoft(box.microsoft.options),
    twitter(box.twitter.options),
    inbox({ pollMs: 100 }),
  ],
  // The default store, a SQLite file, also keeps the inbox's place when the process ends.
  store: memoryStore(),
  openBrowser: box.openBrowser,
});
for (const provider of /** @type {const} */ (['google', 'microsoft', 'twitter'])) {
  await horn.accounts.login(provider, { provider });
  await horn.inbox.follow(provider);
}

// Nothing is listening yet.
await box.google.receive('From: ada@example.com\r\nSubject: Order 7\r\n\r\nTwo, please.\r\n');
await box.microsoft.receive('From: alan@example.com\r\nSubject: Order 8\r\n\r\nOne, please.\r\n');
box.twitter.receive('@sandbox_bot where is my order?', { username: 'grace' });

const seen = new Set();
await new Promise((resolve, reject) => {
  horn.inbox
    .start((event) => {
      // An event can come again after a crash. A real application keeps these ids in its database.
      if (event.type !== 'added' || seen.has(event.id)) return;
      console.log(`${event.account}: ${event.item.subject ?? event.item.text}`);
      if (seen.add(event.id).size === 3) resolve(undefined);
    })
    .catch(reject);
});

await horn.close();
await box.close();
