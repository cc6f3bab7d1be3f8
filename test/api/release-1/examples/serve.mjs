// Serves one account over HTTP and SMTP, and sends a message through each with nothing but an API key.
import { createTransport } from 'nodemailer';
import { createPosthorn, memoryStore } from 'posthorn';
import { google } from 'posthorn/google';
import { outbox } from 'posthorn/outbox';
import { sandbox } from 'posthorn/sandbox';
import { server } from 'posthorn/server';

const box = await sandbox();
const horn = createPosthorn({
  store: memoryStore(),
  openBrowser: box.openBrowser,
  plugins: [
    google(box.google.options),
    outbox(),
    server({
      hosts: [
        { protocol: 'http', port: 0 },
        { protocol: 'smtp', port: 0, account: 'work' },
      ],
    }),
  ],
});
await horn.accounts.login('work', { provider: 'google' });
const { secret } = await horn.server.keys.create({ name: 'office', accounts: ['work'], operations: ['send'] });

const running = await horn.server.start();
const [httpPort, smtpPort] = running.report.hosts.map((host) => host.endpoints[0]?.port);

const response = await fetch(`http://127.0.0.1:${httpPort}/v1/google/work/send`, {
  method: 'POST',
  headers: { authorization: `Bearer ${secret}`, 'idempotency-key': 'invoice-7' },
  body: JSON.stringify({ to: 'ada@example.com', subject: 'Invoice 7', text: 'Sent over HTTP.' }),
});
console.log('HTTP:', response.status, await response.text());

const scanner = createTransport({ host: '127.0.0.1', port: smtpPort, auth: { user: 'scanner', pass: secret } });
const receipt = await scanner.sendMail({
  from: box.google.address,
  to: 'ada@example.com',
  bcc: 'archive@example.com',
  subject: 'Scan',
  text: 'Sent over SMTP.',
});
console.log('SMTP:', receipt.response);

await horn.outbox.drain();
for (const { subject, recipients } of box.mail) console.log(`Delivered "${subject}" to ${recipients.join(', ')}`);

await horn.close();
await box.close();
