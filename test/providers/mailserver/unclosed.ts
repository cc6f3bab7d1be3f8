import { createPosthorn, memoryStore } from 'posthorn';
import { mailserver } from 'posthorn/mailserver';

const { password, smtp, imap, pop3 } = JSON.parse(process.argv[2]);
const horn = createPosthorn({ store: memoryStore(), plugins: [mailserver()], retry: { baseDelayMs: 1, attempts: 8 } });
const address = 'user@mail.test';
await horn.accounts.add('full', { provider: 'mailserver', address, password, smtp, imap });
await horn.accounts.add('plain', { provider: 'mailserver', address, password, pop3 });
const mail = horn.mail('full');

const { cursor } = await mail.changes();
await mail.send({ to: address, text: 'To myself' });
for await (const { type } of mail.watch({ cursor })) {
  console.log(type);
  break;
}
for (const name of ['full', 'plain']) await horn.mail(name).list().toArray();

await new Promise(setImmediate);
const holders = process.getActiveResourcesInfo().filter((kind) => /TCP|TLS|Timeout/.test(kind));
console.log(holders.join() || 'Nothing', 'holds the process');
