import { createPosthorn, memoryStore } from 'posthorn';
import { mailserver } from 'posthorn/mailserver';
import { outbox } from 'posthorn/outbox';
import { sandbox } from 'posthorn/sandbox';
import { server } from 'posthorn/server';
import { expect, onTestFinished, test } from 'vitest';
import { greet, identity } from './device.js';

test('a message resent after its job was cancelled goes only to those who lack it', async () => {
  const box = await sandbox({ quirks: { mailserver: { greylisted: ['late@example.com'] } } });
  const gateway = server({ hosts: [{ protocol: 'smtp', port: 0 }], worker: false });
  const plugins = [mailserver(), outbox({ retryDelayMs: 60_000 }), gateway] as const;
  const horn = createPosthorn({ store: memoryStore(), plugins });
  onTestFinished(() => horn.close().then(box.close));
  const { address, password, smtp } = box.mailserver;
  await horn.accounts.add('work', { provider: 'mailserver', address, password, smtp });
  const { secret } = await horn.server.keys.create({ name: 'scanner', accounts: ['work'], operations: ['send'] });
  const port = (await horn.server.start()).report.hosts[0]?.endpoints[0]?.port ?? 0;
  const submit = async () => {
    const client = await greet(port, ['work', secret]);
    const commands = ['MAIL FROM:<>', 'RCPT TO:<Ada@example.com>', 'RCPT TO:<late@example.com>', 'DATA'];
    expect(await client.submit(`Subject: Scan\r\n${identity}\r\nText\r\n.`, commands)).toMatch(/^250/);
    await horn.outbox.drain();
  };

  await submit();
  expect(await horn.outbox.cancelMany()).toEqual({ count: 1 });
  await submit();
  await submit();

  const scans = box.mail.filter(({ subject }) => subject === 'Scan');
  expect(scans.map(({ recipients }) => recipients.join().toLowerCase())).toEqual([
    'ada@example.com',
    'late@example.com',
  ]);
});
