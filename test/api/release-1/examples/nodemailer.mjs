// An app that uses nodemailer moves to Gmail's REST API, or to Graph, by changing the line that makes its transport.
import { createTransport } from 'nodemailer';
import { createPosthorn, memoryStore } from 'posthorn';
import { google } from 'posthorn/google';
import { nodemailerTransport } from 'posthorn/mailserver';
import { microsoft } from 'posthorn/microsoft';
import { sandbox } from 'posthorn/sandbox';

const box = await sandbox();
const horn = createPosthorn({
  store: memoryStore(),
  openBrowser: box.openBrowser,
  plugins: [google(box.google.options), microsoft(box.microsoft.options)],
});
await horn.accounts.login('gmail', { provider: 'google', access: 'send' });
await horn.accounts.login('outlook', { provider: 'microsoft', access: 'send' });

for (const name of ['gmail', 'outlook']) {
  // Before: createTransport({ host, port, auth })
  const transporter = createTransport(nodemailerTransport(horn.mail(name)));

  const info = await transporter.sendMail({
    to: 'Ada <ada@example.com>',
    bcc: 'archive@example.com',
    subject: 'Welcome',
    html: '<p>Welcome aboard.</p>',
    attachments: [{ filename: 'terms.txt', content: 'Be kind.' }],
  });
  console.log(`${name} accepted ${info.accepted.join(', ')}`);
}
for (const { subject, from, service } of box.mail) console.log(`"${subject}" went from ${from} through ${service}`);

await horn.close();
await box.close();
