// Queues a message, loses the reply to its delivery, and shows that the outbox finds out instead of sending it again.
import { createPosthorn, memoryStore } from 'posthorn';
import { google } from 'posthorn/google';
import { outbox } from 'posthorn/outbox';
import { sandbox } from 'posthorn/sandbox';

const box = await sandbox();
// Leave `store` out in a real program: the default is a SQLite file, in which jobs outlive the process.
const horn = createPosthorn({
  store: memoryStore(),
  openBrowser: box.openBrowser,
  plugins: [google(box.google.options), outbox()],
});
await horn.accounts.login('work', { provider: 'google' });
horn.outbox.on('sent', ({ job }) => console.log(`Sent ${job.key} in ${job.attempts} attempt`));

const invoice = { to: 'ada@example.com', subject: 'Invoice 42', text: 'Thank you.' };
const job = await horn.outbox.add('work', 'send', invoice, { key: 'invoice-42' });
const again = await horn.outbox.add('work', 'send', invoice, { key: 'invoice-42' });
console.log('The same key gave the same job:', again.id === job.id);

const nextWeek = new Date(Date.now() + 7 * 24 * 3_600_000);
const reminder = await horn.outbox.add('work', 'send', { ...invoice, subject: 'Reminder' }, { at: nextWeek });

// Gmail takes the message, and the connection breaks before its reply.
box.fail({ service: 'google', match: 'send', fault: 'accept-then-drop' });
await horn.outbox.drain();
console.log('Messages that arrived:', box.mail.length);

console.log('The reminder waits for its', (await horn.outbox.get(reminder.id)).waitingFor);
await horn.outbox.cancel(reminder.id);
console.log(await horn.outbox.counts());

await horn.close();
await box.close();
