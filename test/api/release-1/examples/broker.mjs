// Serves an account and a server object of your own over MidWare, and calls them by hand and with the typed client.
import { createPosthorn, memoryStore } from 'posthorn';
import { connectPosthorn, MidwareClient, MWBuffer, RequestBroker, ServerObject } from 'posthorn/broker';
import { google } from 'posthorn/google';
import { outbox } from 'posthorn/outbox';
import { sandbox } from 'posthorn/sandbox';
import { server } from 'posthorn/server';

class Upper extends ServerObject {
  /** @override */
  execute() {
    this.response.writeRecord([this.request.field(0).toUpperCase()]);
    this.status = 200;
  }
}

const box = await sandbox();
const broker = new RequestBroker().register('UPPER', Upper);
const horn = createPosthorn({
  store: memoryStore(),
  openBrowser: box.openBrowser,
  plugins: [google(box.google.options), outbox(), server({ broker, hosts: [{ protocol: 'midware', port: 0 }] })],
});
await horn.accounts.login('work', { provider: 'google' });
const { secret: key } = await horn.server.keys.create({ name: 'delphi', accounts: ['work'], operations: ['send'] });
const port = (await horn.server.start()).report.hosts[0]?.endpoints[0]?.port;

const client = new MidwareClient({ port });
const word = new MWBuffer();
word.writeFields(true, ['posthorn']);
console.log('UPPER:', (await client.send('UPPER', word)).response.field(0));

// The records that a Delphi client would write.
const request = new MWBuffer();
request.writeFields(true, [key, 'work']);
request.writeFields(true, ['to', 'ada@example.com']);
request.writeFields(true, ['to', 'alan@example.com']);
request.writeFields(true, ['subject', 'By hand']);
request.writeFields(true, ['attachments', 'filename', 'invoice.pdf', 'content', Buffer.from('%PDF-1.7')]);
const { status, response } = await client.send('GOOGLE.SEND', request);
console.log('GOOGLE.SEND:', status, [...response]);

const remote = await connectPosthorn({ port, key });
console.log('Typed:', await remote.mail('work').send({ to: 'ada@example.com', subject: 'Typed', text: 'Hello' }));

for (const { subject, recipients } of box.mail) console.log(`Delivered "${subject}" to ${recipients.join(', ')}`);

await Promise.all([client.close(), remote.close()]);
await horn.close();
await box.close();
