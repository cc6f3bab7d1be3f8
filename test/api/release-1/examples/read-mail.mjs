// One function reads a Gmail, a Microsoft 365 and an IMAP mailbox: search, download, reply, file and watch.
import { buffer } from 'node:stream/consumers';
import { createPosthorn, memoryStore } from 'posthorn';
import { google } from 'posthorn/google';
import { mailserver } from 'posthorn/mailserver';
import { microsoft } from 'posthorn/microsoft';
import { sandbox } from 'posthorn/sandbox';

/** @param {import('posthorn').RestEmail} mail */
async function fileInvoices(mail) {
  await mail.createFolder('Invoices');
  for (const { id, from, subject } of await mail.list({ unread: true, subject: 'Invoice' }).toArray()) {
    console.log(`  "${subject}" from ${from?.address}`);
    for (const file of await mail.attachments(id)) {
      const { content } = await mail.attachment(id, { attachmentId: file.id });
      console.log(`  ${file.filename}: ${(await buffer(content)).length} bytes`);
    }
    await mail.reply(id, { text: 'Received, thank you.' });
    await mail.mark(id, { read: true });
    await mail.move(id, { folder: 'Invoices' });
  }
}

const box = await sandbox();
const horn = createPosthorn({
  store: memoryStore(),
  openBrowser: box.openBrowser,
  plugins: [google(box.google.options), microsoft(box.microsoft.options), mailserver()],
});
await horn.accounts.login('gmail', { provider: 'google', access: ['send', 'manage'] });
await horn.accounts.login('outlook', { provider: 'microsoft', access: ['send', 'manage'] });
const { address, password, starttls } = box.mailserver;
const { smtp, imap } = starttls;
await horn.accounts.add('imap', { provider: 'mailserver', address, password, smtp, imap });
await horn.accounts.add('supplier', { provider: 'mailserver', address: 'billing@mail.test', password, smtp });

for (const name of ['gmail', 'outlook', 'imap']) {
  const mail = horn.mail(name);
  const { address: to } = await mail.profile();
  const { cursor } = await mail.changes();
  const attachments = [{ filename: 'Rechnung März.txt', content: 'Total: 42 €' }];
  await horn.mail('supplier').send({ to, subject: 'Invoice 7', text: 'Attached.', attachments });

  for await (const change of mail.watch({ cursor })) {
    console.log(`${to}: a message was ${change.type}`);
    break;
  }
  await fileInvoices(mail);
  console.log(`  Invoices holds ${(await mail.list({ folder: 'Invoices' }).toArray()).length}`);
}

await horn.close();
await box.close();
