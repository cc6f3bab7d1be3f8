// A help desk's round through its inbox, on Gmail, Microsoft 365 and IMAP: it sets bounces aside, acknowledges new
// questions, drafts an answer for an agent to review, and files everything at once.
import { createPosthorn, memoryStore } from 'posthorn';
import { google } from 'posthorn/google';
import { mailserver } from 'posthorn/mailserver';
import { microsoft } from 'posthorn/microsoft';
import { sandbox } from 'posthorn/sandbox';

/** @param {import('posthorn').MailClient} mail */
async function workInbox(mail) {
  console.log(`  ${(await mail.folder('inbox')).unread} unread`);
  const tickets = [];
  const reports = [];
  for (const { id, from, preview } of await mail.list({ unread: true, preview: true }).toArray()) {
    // Answering a bounce or an out-of-office notice can start a loop between two machines.
    const { report } = await mail.get(id);
    if (report) {
      console.log(`  ${report.kind}: ${report.recipients.map(({ address }) => address).join(', ')}`);
      reports.push(id);
      continue;
    }
    console.log(`  ${from?.address} asks: ${preview}`);
    const isNew = (await mail.conversation(id)).length === 1;
    if (isNew) await mail.reply(id, { text: 'Thank you. We will answer within a day.', quote: true });
    console.log(`  Thread: ${(await mail.conversation(id)).map(({ subject }) => subject).join(' | ')}`);
    await mail.draftReply(id, { text: 'Please switch it off and on again.', quote: true, all: true });
    tickets.push(id);
  }
  await file(mail, tickets, 'Tickets');
  await file(mail, reports, 'Reports');
  for await (const { subject } of mail.drafts()) console.log(`  Draft to review: ${subject}`);
}

/**
 * @param {import('posthorn').MailClient} mail
 * @param {string[]} ids
 * @param {string} folder
 */
async function file(mail, ids, folder) {
  await mail.createFolder(folder);
  for (const { id, error } of await mail.updateMany(ids, { read: true, folder })) {
    if (error) console.log(`  ${id} was not filed: ${error.message}`);
  }
  console.log(`  ${folder} holds ${(await mail.folder(folder)).total}`);
}

const box = await sandbox();
const horn = createPosthorn({
  store: memoryStore(),
  openBrowser: box.openBrowser,
  plugins: [google(box.google.options), microsoft(box.microsoft.options), mailserver()],
});
await horn.accounts.login('gmail', { provider: 'google', access: ['send', 'manage'] });
await horn.accounts.login('outlook', { provider: 'microsoft', access: ['send', 'manage'] });
const { address, password, smtp, imap } = box.mailserver;
await horn.accounts.add('imap', { provider: 'mailserver', address, password, smtp, imap });
await horn.accounts.add('customer', { provider: 'mailserver', address: 'ada@mail.test', password, smtp });

const bounce = `From: MAILER-DAEMON@example.com
Subject: Undelivered Mail Returned to Sender
Content-Type: multipart/report; report-type=delivery-status; boundary=part

--part
Content-Type: message/delivery-status

Reporting-MTA: dns; mx.example.com

Final-Recipient: rfc822; gone@example.com
Action: failed
Status: 5.1.1

--part--
`;

for (const [name, service] of Object.entries({ gmail: box.google, outlook: box.microsoft, imap: box.mailserver })) {
  const mail = horn.mail(name);
  const { address: to } = await mail.profile();
  await horn.mail('customer').send({ to, subject: 'Printer', html: '<p>Why does it <b>blink</b> all day?</p>' });
  await service.receive(bounce);
  console.log(to);
  await workInbox(mail);
}

await horn.close();
await box.close();
